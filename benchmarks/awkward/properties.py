"""What must hold on any data, as recall that is lost against a reference."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_bebr

from .families import FAMILIES, rotation

Floats = NDArray[np.float32]
Labels = NDArray[np.int64]

K = 10
EF_SEARCH = 96
WIDE_EF_SEARCH = 400
_QUERIES = 800
_DIMENSIONS = (1, 2, 3, 7, 16, 16, 24, 32, 32, 48, 64, 64, 100, 128, 128, 300, 384, 768, 1536)

LIMITS = {
    "scan": 0.015,  # against floats among the reconstructions
    "two-stage": 0.01,  # against two_stage=False
    "full probe": 0.025,  # against the flat index
    "graph": 0.025,  # against a scan of its codes, beyond what HNSW,Flat loses
    "graph against flat": 0.025,  # the same against the flat index
    "wide walk": 0.025,  # at WIDE_EF_SEARCH against a scan of its codes, whatever HNSW,Flat loses
    "out of reach": 0.0,  # the share of a graph's nodes to which no path leads
    "edge codes": 0.025,  # against the same graph without them
    "moved": 0.03,  # scaled, and for L2 moved too
    "rotated": 0.03,  # against the same vectors rotated; columns that mean something may do better
    "SQ4": 0.02,  # at 4 bits a dimension
}


@dataclass(frozen=True)
class Case:
    seed: int
    family: str
    d: int
    n: int
    bits_per_dimension: int
    metric: int
    is_sorted: bool = False

    @staticmethod
    def draw(seed: int, most_d: int = 1536) -> "Case":
        """Consecutive seeds go through the families in turn, in both metrics."""
        random = np.random.default_rng([seed, 0])
        d = int(random.choice([d for d in _DIMENSIONS if d <= most_d]))
        return Case(
            seed=seed,
            family=list(FAMILIES)[seed // 2 % len(FAMILIES)],
            d=d,
            # From 4,097 rows on, the two-stage scan takes its risks.
            n=int(random.choice([1500, 4500] if d <= 384 else [1500])),
            bits_per_dimension=int(random.choice([1, 2, 3, 4, 4, 4, 6, 8, 12])),
            metric=(faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2)[seed % 2],
            is_sorted=bool(random.random() < 0.25),
        )

    @property
    def code(self) -> str:
        return f"RBE{-(-self.d * self.bits_per_dimension // 8) * 8}"

    @property
    def edge_bits(self) -> int:
        return max(-(-self.d // 16) * 8, 64)

    def data(self) -> tuple[Floats, Floats]:
        """The vectors and the queries."""
        random = np.random.default_rng([self.seed, 1])
        rows = FAMILIES[self.family](random, self.n + _QUERIES, self.d).astype(np.float32)
        x = rows[_QUERIES:]
        return x[np.argsort(x[:, 0])] if self.is_sorted else x, rows[:_QUERIES]


class Truth:
    """Exact scores. A result is right if it ties with the k-th best, as far as floats can tell."""

    def __init__(self, x: Floats, queries: Floats, metric: int) -> None:
        wide_x, wide_queries = x.astype(np.float64), queries.astype(np.float64)
        if metric == faiss.METRIC_L2:
            middle = np.median(wide_x, axis=0)
            wide_x, wide_queries = wide_x - middle, wide_queries - middle
            squares = np.square(wide_queries).sum(1, keepdims=True)
            self._scores = 2 * wide_queries @ wide_x.T - np.square(wide_x).sum(1) - squares
        else:
            squares = np.zeros((len(queries), 1))
            self._scores = wide_queries @ wide_x.T
        kth = np.partition(self._scores, -K, axis=1)[:, [-K]]
        self._least = kth - 2**-21 * np.abs(kth) - 2**-44 * squares

    def recall(self, labels: Labels) -> float:
        right = np.take_along_axis(self._scores, labels, axis=1) >= self._least
        return float(np.mean(right & (labels >= 0)))


def build(description: str, x: Floats, metric: int) -> Any:
    """An index that probes every list, or searches with EF_SEARCH."""
    index = faiss.index_factory(x.shape[1], description, metric)
    if isinstance(index, faiss.IndexIVF):
        index.nprobe = index.nlist
    if isinstance(index, faiss.IndexHNSW):
        index.hnsw.efSearch = EF_SEARCH
    index.train(x)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "add: ")
        index.add(x)
    return index


def out_of_reach(index: Any) -> float:
    """The share of a graph's nodes that lack a path from or to its entry on the lowest level."""
    graph = index.hnsw
    starts = faiss.vector_to_array(graph.offsets)[:-1].astype(np.int64)
    lists = faiss.vector_to_array(graph.neighbors)[starts[:, None] + range(graph.nb_neighbors(0))]
    ends = np.nonzero(lists >= 0)[0], lists[lists >= 0]
    connected = np.ones(index.ntotal, bool)
    for sources, targets in (ends, ends[::-1]):
        reached = np.arange(index.ntotal) == graph.entry_point
        while (fresh := targets[reached[sources] & ~reached[targets]]).size:
            reached[fresh] = True
        connected &= reached
    return float(np.mean(~connected))


class Indexes:
    """The indexes of one case."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.x, self.queries = case.data()
        self.truth = Truth(self.x, self.queries, case.metric)

    def search(self, index: Any) -> Labels:
        labels: Labels = index.search(self.queries, K)[1]
        return labels

    def recall(self, index: Any) -> float:
        return self.truth.recall(self.search(index))

    def recall_of(self, description: str) -> float:
        return self.recall(build(description, self.x, self.case.metric))

    @cached_property
    def flat(self) -> Any:
        return build(self.case.code, self.x, self.case.metric)

    def _recall_after(self, x: Any, queries: Any) -> float:
        """Of a flat index over changed vectors, whose rounding may have changed the truth."""
        x, queries = x.astype(np.float32), queries.astype(np.float32)
        labels = build(self.case.code, x, self.case.metric).search(queries, K)[1]
        return Truth(x, queries, self.case.metric).recall(labels)

    def _whole_scan(self, index: Any) -> Labels:
        whole = faiss.clone_index(index)
        faiss_bebr.configure(whole, two_stage=False)
        return self.search(whole)

    def losses(self) -> dict[str, float]:
        """For each property of LIMITS that applies, the recall that is lost."""
        case = self.case
        flat = self.recall(self.flat)
        whole = self._whole_scan(self.flat)
        decoded = Truth(self.flat.reconstruct_n(0, case.n), self.queries, case.metric)
        ivf = build(f"IVF16,{case.code}", self.x, case.metric)
        probed = self.recall(ivf)
        graph = build(f"HNSW16,{case.code}", self.x, case.metric)
        unguided = self.recall(graph)
        walked = unguided + 1 - self.recall_of("HNSW16,Flat")
        scanned = self.recall(graph.storage)
        wide = graph.search(
            self.queries, K, params=faiss.SearchParametersHNSW(efSearch=WIDE_EF_SEARCH)
        )
        faiss_bebr.configure(graph, edge_bits=case.edge_bits)
        losses = {
            "scan": 1 - decoded.recall(whole),
            "two-stage": max(
                self.truth.recall(whole) - flat, self.truth.recall(self._whole_scan(ivf)) - probed
            ),
            "full probe": flat - probed,
            "graph": scanned - walked,
            "graph against flat": flat - walked,
            "wide walk": scanned - self.truth.recall(wide[1]),
            "out of reach": out_of_reach(graph),
            "edge codes": unguided - self.recall(graph),
        }
        random = np.random.default_rng([case.seed, 2])
        if random.random() < 0.5:
            spread = np.median(np.abs(self.x - np.median(self.x, axis=0)))
            shift = (case.metric == faiss.METRIC_L2) * spread * random.standard_normal(case.d)
            scale = 10 ** random.uniform(-9, 5)
            moved = self._recall_after((self.x + shift) * scale, (self.queries + shift) * scale)
            losses["moved"] = abs(flat - moved)
        else:
            turn = rotation(random, case.d)
            losses["rotated"] = self._recall_after(self.x @ turn, self.queries @ turn) - flat
        if case.bits_per_dimension == 4:
            losses["SQ4"] = self.recall_of("SQ4") - flat
        return losses
