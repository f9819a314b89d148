"""Which indexes `bebr eval` measures."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from ..readers import Floats
from .console import progress, status
from .factories import list_count, round_bits
from .measure import Result, Trial

_MOST_BITS_A_DIMENSION = 10
_IVF_FROM = 20_000
# The scale and length stored beside an RBE code, which the peer may spend on its own code.
_RBE_EXTRA_BYTES = 4


def default_sizes(d: int) -> list[int]:
    return sorted({round_bits(d * share) for share in (0.5, 1, 2, 4)})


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


def _flat_bits(result: Result) -> int | None:
    match = re.fullmatch(r"RBE(\d+)", result.factory)
    return int(match[1]) if match else None


class Sweep:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._n, self._d = trial.vectors.shape
        self.results: list[Result] = []

    def _measure(self, factory: str, metric: str | None = None, goal: float = 1) -> None:
        if all(result.factory != factory for result in self.results):
            with status(f"measuring {factory}"):
                self.results += self._trial.measure(factory, metric, goal)

    def compare(self, sizes: Sequence[int], factories: Sequence[str], goal: float) -> None:
        """Exact search, each size of RBE with its peer, and the user's own factory strings."""
        trial = self._trial
        # Vectors of one length rank alike under both metrics, and L2 suits the peers better.
        as_l2 = trial.metric == "l2" or _have_one_length(trial.vectors)
        plan: list[tuple[str, str | None]] = [("Flat", None)]
        for bits in sizes:
            peer = stock_peer(self._d, bits, may_centre=as_l2 and self._n >= self._d)
            plan += [(f"RBE{bits}", None), (peer, "l2" if as_l2 else None)]
        plan += [(factory, None) for factory in factories]
        with progress("comparing", len(plan), "indexes") as bar:
            for factory, metric in plan:
                self._measure(factory, metric, goal)
                bar.update()

    def narrow(self, goal: float) -> None:
        """Measures more sizes around the smallest that reaches `goal`, and IVF at that size."""
        most = round_bits(_MOST_BITS_A_DIMENSION * self._d)
        while True:
            flat = {bits: r.recall for r in self.results if (bits := _flat_bits(r))}
            enough = min((bits for bits in flat if flat[bits] >= goal), default=None)
            short = max((bits for bits in flat if enough is None or bits < enough), default=0)
            bits = self._next_size(flat, short, enough, goal)
            if bits in flat or bits > most:
                break
            self._measure(f"RBE{bits}")
        if enough is not None and self._n >= _IVF_FROM:
            # Lists lose the neighbours that they do not probe, so the codes need some slack.
            nlist = list_count(self._n, self._d)
            self._measure(f"IVF{nlist},RBE{round_bits(enough * 1.125)}", goal=goal)

    def _next_size(
        self, flat: dict[int, float], short: int, enough: int | None, goal: float
    ) -> int:
        """A size to try between one that falls short and one that is enough."""
        if enough is None:
            most = round_bits(_MOST_BITS_A_DIMENSION * self._d)
            return min(round_bits(max(1.5 * short, short + 8)), most)
        step = max(round_bits(enough / 24), 32 if enough > 256 else 8)
        if enough - short <= step:
            return enough
        # The misses fall about exponentially with the bits.
        low, high, aim = (-math.log(1.001 - r) for r in (flat.get(short, 0), flat[enough], goal))
        guess = short + (enough - short) * (aim - low) / (high - low)
        return int(min(max(math.ceil(guess / step) * step, short + step), enough - step))

    def choose(self, goal: float) -> dict[str, Result | None]:
        """Of the results that reach `goal`: RBE's smallest and fastest, and the smallest other."""
        reached = [result for result in self.results if result.recall >= goal]
        ours = [result for result in reached if result.kind == "rbe"]
        others = [result for result in reached if result.kind != "rbe"]
        return {
            "smallest": min(ours, key=lambda r: (r.bytes, r.single_ms), default=None),
            "fastest": min(ours, key=lambda r: r.single_ms, default=None),
            "smallest_stock": min(others, key=lambda r: r.bytes, default=None),
        }
