"""How well a threshold on the scores finds the pairs that it finds on the floats."""

from collections.abc import Iterator
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_bebr

from ..datasets import Dataset
from ..results import Result, Row
from ..settings import Settings

_INDEXES = ("RBE256", "RBE256 unbiased", "RBE768", "IVF256,RBE768", "HNSW16,RBE768", "RBE256,RFlat")
_ROWS = 40_000
_QUERIES = 1000
# The most noise in a near-copy, as a share of the vectors' distance from their mean.
_MOST_NOISE = 0.35

Floats = NDArray[np.float32]
Pairs = set[tuple[int, int]]


def _pairs(index: Any, queries: Floats, radius: float) -> Pairs:
    limits, _, labels = index.range_search(queries, radius)
    rows = np.repeat(np.arange(len(queries)), np.diff(limits).astype(int))
    return set(zip(rows.tolist(), labels.tolist(), strict=True))


def _cases(data: Dataset, x: Floats, exact: Any) -> Iterator[tuple[str, Floats, float]]:
    """Each kind of query, and its radius."""
    random = np.random.default_rng(0)
    copies = x[random.choice(len(x), _QUERIES, replace=False)]
    noise = random.uniform(0, _MOST_NOISE, (_QUERIES, 1)) * random.standard_normal(copies.shape)
    near = (copies + noise * np.sqrt(x.var(0).mean())).astype(np.float32)
    if np.ptp(np.linalg.norm(x, axis=1)) < 0.02:
        faiss.normalize_L2(near)
    sign = -1 if data.metric == "ip" else 1

    def radius(queries: Floats, pairs_per_query: float) -> float:
        distances = np.sort(sign * exact.search(queries, 100)[0], axis=None)
        return float(sign * distances[int(pairs_per_query * len(queries))])

    yield "queries", data.queries[:_QUERIES], radius(data.queries[:_QUERIES], 3)
    yield "near-copies", near, radius(near, 0.5)
    yield "copies", copies, radius(near, 0.1)


def run(data: Dataset, settings: Settings) -> Result:
    note = f"F1 of a range search against that of the floats, among {_ROWS:,} vectors."
    result = Result(f"Thresholds on {data.name}", note)
    metric = faiss.METRIC_INNER_PRODUCT if data.metric == "ip" else faiss.METRIC_L2
    x = data.vectors[:_ROWS]
    exact = faiss.IndexFlat(data.d, metric)
    exact.add(x)
    cases = [(*case, _pairs(exact, *case[1:])) for case in _cases(data, x, exact)]
    for name in settings.select(_INDEXES):
        index = faiss.index_factory(data.d, name.split()[0], metric)
        faiss_bebr.configure(index, unbiased=name.endswith("unbiased"))
        index.train(x)
        index.add(x)
        if isinstance(index, faiss.IndexIVF):
            index.nprobe = 64
        row: Row = {"index": name}
        for label, queries, radius, wanted in cases:
            found = _pairs(index, queries, radius)
            row[label] = 2 * len(found & wanted) / (len(found) + len(wanted))
        result.rows.append(row)
    return result
