"""Which indexes are measured, and which of them is best."""

import math
from collections.abc import Sequence

import numpy as np

from ..console import progress, size_text
from ..readers import Floats
from . import factories
from .factories import EDGE_CODE_M, code_bits, most_bits, round_bits
from .measure import Evaluator, Measurement

_IVF_FROM = 20_000
_REFINED_FROM = 768  # dimensions
# The scale and length stored beside an RBE code, which the peer may spend on its own code.
_RBE_EXTRA_BYTES = 4

Options = dict[str, int]


def default_sizes(d: int) -> list[int]:
    return sorted({round_bits(d * share) for share in (0.5, 1, 2, 4)})


def with_slack(bits: int) -> list[int]:
    """Lists and graphs lose the neighbors that they do not visit, so their codes need more."""
    return sorted({round_bits(bits * share) for share in (1.125, 1.5)})


def stock_peer(d: int, bits: int, may_centre: bool) -> str:
    """The stock FastScan index, or for long codes the scalar quantizer, nearest RBE<bits> in size.

    PCA centres the vectors, which keeps distances but not inner products.
    """
    if bits > 5 * d:
        return "SQ6" if bits <= 6 * d else "SQ8"
    parts = min((bits + 8 * _RBE_EXTRA_BYTES) // 4, d)  # of 4 bits each
    if bits // 4 <= d / 2 <= parts and d % 2 == 0:
        parts = d // 2  # between two dimensions a part and one, more parts would drop dimensions
    if parts * 2 >= d and d % parts == 0:
        return f"PQ{parts}x4fs"
    if may_centre and parts * 2 <= d:
        return f"PCAR{parts * (3 if parts * 4 <= d else 2)},PQ{parts}x4fs"
    return f"RR{parts * math.ceil(d / parts)},PQ{parts}x4fs"


def _have_one_length(vectors: Floats) -> bool:
    squares = np.einsum("ij,ij->i", vectors, vectors)
    return bool(squares.max() - squares.min() <= 0.002 * squares.max())


class Sweep:
    """The evaluator's sample stands for `total` vectors, whose index may take `budget` bytes."""

    def __init__(self, evaluator: Evaluator, total: int, budget: int | None = None) -> None:
        self._evaluator, self._total, self._budget = evaluator, total, budget
        self._n, self._d = evaluator.vectors.shape
        self.results: list[Measurement] = []

    def _measure(
        self, factory: str, metric: str | None = None, goal: float = 1, **options: int
    ) -> list[Measurement]:
        found = [r for r in self.results if (r.factory, r.options) == (factory, options)]
        if not found:
            found = self._evaluator.measure(factory, metric, goal, **options)
            self.results += found
        return found

    def compare(
        self, sizes: Sequence[int], others: Sequence[tuple[str, Options]], goal: float
    ) -> None:
        """Exact search, each size of RBE with its peer, and the user's own factory strings."""
        evaluator = self._evaluator
        # Vectors of one length rank alike under both metrics, and L2 suits the peers better.
        as_l2 = evaluator.metric == "l2" or _have_one_length(evaluator.vectors)
        plan: list[tuple[str, str | None, Options]] = [("Flat", None, {})]
        for bits in sizes:
            peer = stock_peer(self._d, bits, may_centre=as_l2 and self._n >= self._d)
            plan += [(f"RBE{bits}", None, {}), (peer, "l2" if as_l2 else None, {})]
        plan += [(factory, None, options) for factory, options in others]
        with progress("comparing", len(plan), "indexes") as bar:
            for factory, metric, options in plan:
                self._measure(factory, metric, goal, **options)
                bar.update()

    def narrow(self, goal: float, sizes: Sequence[int] | None = None) -> int | None:
        """The fewest bits with which a flat index reaches `goal`, of `sizes` or of any."""
        if sizes is not None:
            return next((n for n in sizes if self._measure(f"RBE{n}")[0].recall >= goal), None)
        if not self.results:
            self._measure(f"RBE{factories.default_bits(self._d)}")
        while True:
            sized = ((code_bits(result.factory), result) for result in self.results)
            flat = {bits: r.recall for bits, r in sized if r.factory == f"RBE{bits}"}
            enough = min((bits for bits in flat if flat[bits] >= goal), default=None)
            short = max((bits for bits in flat if enough is None or bits < enough), default=0)
            bits = self._next_size(flat, short, enough, goal)
            if bits in flat or bits > most_bits(self._d):
                return enough
            self._measure(f"RBE{bits}")

    def try_structures(
        self, goal: float, sizes: Sequence[int], asked: Options, *, every: bool
    ) -> None:
        """Measures the structure that `asked` calls for, or IVF, or `every` kind.

        Each is measured at the first of `sizes` that reaches `goal`, unless it cannot fit.
        """
        lists, graph = factories.ivf_factory(self._n, self._d, "RBE8"), f"HNSW{EDGE_CODE_M},RBE8"
        if not asked and self._total < _IVF_FROM:
            return
        structures = [(graph if "edge_bits" in asked else lists, asked)]
        if every and not asked:
            structures += self._quickest_structures()
        self._try_each(goal, structures, sizes)

    def try_refined(self, goal: float) -> None:
        """A short code with the floats. Of long vectors, a few are read sooner than the matrix of a
        long code is."""
        if self._d >= _REFINED_FROM and self._total >= _IVF_FROM:
            refined = [(f"{name},RFlat", options) for name, options in self._quickest_structures()]
            self._try_each(goal, refined, [factories.refined_bits(self._d)])

    def _quickest_structures(self) -> list[tuple[str, Options]]:
        return [
            (factories.ivf_factory(self._n, self._d, "RBE8"), {"lists_per_vector": 2}),
            (f"HNSW{EDGE_CODE_M},RBE8", {"edge_bits": factories.edge_bits(self._d)}),
        ]

    def _try_each(
        self, goal: float, structures: Sequence[tuple[str, Options]], sizes: Sequence[int]
    ) -> None:
        with progress("trying lists and graphs", len(structures), "indexes") as bar:
            for structure, options in structures:
                for factory in (factories.with_bits(structure, bits) for bits in sizes):
                    # The estimate is rough, and the measured size decides.
                    size = 0.9 * factories.estimated_bytes(self._total, self._d, factory, options)
                    if size > (self._budget or math.inf):
                        break
                    if self._measure(factory, None, goal, **options)[-1].recall >= goal:
                        break
                bar.update()

    def _next_size(
        self, flat: dict[int, float], short: int, enough: int | None, goal: float
    ) -> int:
        """A size to try between one that falls short and one that is enough."""
        if enough is None:
            return min(round_bits(max(1.5 * short, short + 8)), most_bits(self._d))
        step = max(round_bits(enough / 24), 32 if enough > 256 else 8)
        if enough - short <= step:
            return enough
        # The misses fall about exponentially with the bits.
        low, high, aim = (-math.log(1.001 - r) for r in (flat.get(short, 0), flat[enough], goal))
        guess = short + (enough - short) * (aim - low) / (high - low)
        return int(min(max(math.ceil(guess / step) * step, short + step), enough - step))

    def whole_bytes(self, result: Measurement) -> int:
        """The size of such an index of all the vectors."""
        return int(result.model_bytes + (result.bytes - result.model_bytes) * self._total / self._n)

    def _whole_ms(self, result: Measurement) -> float:
        """A scan grows with the vectors, lists about with their root, and a graph more slowly."""
        codes = factories.codes_of(result.factory)
        power = 0.5 if codes and codes.nlist else 0.25 if codes and codes.M else 1
        return float(result.single_ms * (self._total / self._n) ** power)

    def choose(self, goal: float) -> dict[str, Measurement | None]:
        """Of those that reach `goal` and fit: RBE's smallest and fastest, and stock's smallest."""
        reached = [
            result
            for result in self.results
            if result.recall >= goal and self.whole_bytes(result) <= (self._budget or math.inf)
        ]
        ours = [result for result in reached if result.kind == "rbe"]
        others = [result for result in reached if result.kind != "rbe"]
        return {
            "smallest": min(ours, key=lambda r: (r.bytes, r.single_ms), default=None),
            "fastest": min(ours, key=self._whole_ms, default=None),
            "smallest_stock": min(others, key=lambda r: r.bytes, default=None),
        }

    def shortfall(self, goal: float) -> str:
        """Why `choose` found no RBE index."""
        ours = [result for result in self.results if result.kind == "rbe"]
        if reached := [result for result in ours if result.recall >= goal]:
            best = min(reached, key=self.whole_bytes)
            return f"That takes {size_text(self.whole_bytes(best))}, as {best}; raise --memory."
        if not ours:
            return "This structure cannot fit in --memory."
        best = max(ours, key=lambda result: result.recall)
        return (
            f"The best was {best}, with {best.recall:.3f}. Rescoring with the floats can do "
            "better: try --factory with a string that ends in ,RFlat."
        )
