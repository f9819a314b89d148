"""The true neighbors of some queries, and the share of them that a search finds."""

from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from ..readers import Floats, Integers
from .factories import metric_type


def recalls(found: Integers, truth: Integers) -> NDArray[np.float64]:
    """For each query, the share of its k results in `found` that are in its row of `truth`.

    A row of `truth` is padded with -1, and may list more than k neighbors if they tie. If it lists
    fewer, to find those is a recall of 1.
    """
    shares = np.empty(len(found))
    for query, (result, row) in enumerate(zip(found, truth, strict=True)):
        true = row[row >= 0]
        hits = min(np.isin(result, true).sum(), np.isin(true, result).sum())  # ids may repeat
        shares[query] = hits / min(len(result), len(true))
    return shares


def recall(found: Integers, truth: Integers) -> float:
    return float(recalls(found, truth).mean())


def centre_of(vectors: Floats) -> Floats:
    """What to subtract before an exact L2 search, from rows in random order.

    FAISS expands the square in float32, which fails far from the origin. One absurd cell would
    move a mean far from the other rows.
    """
    centre: Floats = np.median(vectors[:1024], axis=0)
    return centre


class GroundTruth:
    """Gathers the true neighbors while more vectors than fit in memory pass by.

    A query that is itself stored, at its entry in `own_rows`, does not count as a neighbor.
    """

    def __init__(self, queries: Floats, own_rows: Integers | None, metric: str, k: int) -> None:
        self._queries, self._own_rows, self._metric, self._k = queries, own_rows, metric, k
        self._centre = centre_of(queries)
        self._prepared = self._prepare(queries)
        # The further places show which vectors tie with the k-th.
        self._best = faiss.ResultHeap(len(queries), 4 * k + 8)
        self._is_final = False

    def _prepare(self, vectors: Floats) -> Floats:
        if self._metric == "ip":
            return vectors
        prepared: Floats = vectors - (self._centre if self._metric == "l2" else np.float32(0))
        if self._metric == "cosine":
            faiss.normalize_L2(prepared)
        return prepared

    def look_at(self, vectors: Floats, first: int) -> None:
        depth, metric = min(self._best.k, len(vectors)), metric_type(self._metric)
        scores, rows = faiss.knn(self._prepared, self._prepare(vectors), depth, metric)
        losses, rows = scores if self._metric == "l2" else -scores, rows + first
        if self._own_rows is not None:
            losses[rows == self._own_rows[:, None]] = np.inf
        self._best.add_result(losses, rows)

    def recall(self, index: Any, labels: Integers | None) -> float:
        """Of `index`, which holds the vectors under `labels`, or else under their row numbers."""
        if not self._is_final:
            self._best.finalize()
            self._is_final = True
        losses, rows, k = self._best.D, self._best.I, self._k
        kth = losses[:, k - 1 : k]
        is_true = (losses <= kth + 1e-6 * np.abs(kth)) & (rows >= 0)
        # A query is left out if more vectors tie than were kept.
        counted = is_true.any(axis=1) & ~is_true[:, -1]
        _, found = index.search(self._queries, k + (self._own_rows is not None))
        if self._own_rows is not None:
            own = self._own_rows if labels is None else labels[self._own_rows]
            is_own = found == own[:, None]
            is_own[:, -1] = True
            found = found[np.arange(k + 1) != is_own.argmax(axis=1)[:, None]].reshape(-1, k)
        truth = np.where(is_true, rows if labels is None else labels[rows], -1)
        return recall(found[counted], truth[counted]) if counted.any() else 1
