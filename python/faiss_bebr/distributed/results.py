"""Merging the leaves' answers, and saying which are missing."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

Arrays = tuple[NDArray[Any], ...]

_REASONS_SHOWN = 3


class ShardUnavailable(RuntimeError):
    """No replica of some shard answered in time. `reasons` says why, by shard."""

    def __init__(self, reasons: Mapping[int, str]) -> None:
        super().__init__(dict(reasons))
        self.reasons = dict(sorted(reasons.items()))

    def __str__(self) -> str:
        lines = [f"shard {shard}: {reason}" for shard, reason in self.reasons.items()]
        more = len(lines) - _REASONS_SHOWN
        return "; ".join(lines[:_REASONS_SHOWN]) + (f"; and {more} more" if more > 0 else "")


class SearchResult(Arrays):
    """The tuple that FAISS returns, (D, I) or (lims, D, I), which also knows what it lacks."""

    missing: tuple[int, ...]
    """The shards that did not answer. Empty unless the search allowed a partial result."""

    def __new__(cls, arrays: Iterable[NDArray[Any]], missing: Iterable[int] = ()) -> "SearchResult":
        result = super().__new__(cls, arrays)
        result.missing = tuple(sorted(missing))
        return result

    @property
    def partial(self) -> bool:
        return bool(self.missing)


@dataclass(frozen=True)
class Added:
    """What a bulk load added."""

    rows: int
    first_id: int | None = None

    @property
    def ids(self) -> range | None:
        """Those that the rows of .npy files were given. None for rows that brought their own."""
        return None if self.first_id is None else range(self.first_id, self.first_id + self.rows)


def concatenate(answers: list[Arrays]) -> Arrays:
    """One shard's answer to a batch, from its answers to the batch's slices."""
    if len(answers) == 1:
        return answers[0]
    *lims, distances, labels = zip(*answers, strict=True)
    arrays = (np.concatenate(distances), np.concatenate(labels))
    if not lims:
        return arrays
    sizes = np.concatenate([np.zeros(1, np.uint64), *map(np.diff, lims[0])], dtype=np.uint64)
    return (np.cumsum(sizes), *arrays)


def merge_nearest(answers: list[Arrays], n: int, k: int, larger_is_better: bool) -> Arrays:
    """The best k of each query, padded with -1 as in FAISS."""
    nothing = (np.zeros((n, k), np.float32), np.full((n, k), -1, np.int64))
    distances, labels = (np.stack(part) for part in zip(*answers or [nothing], strict=True))
    return tuple(faiss.merge_knn_results(distances, labels, keep_max=larger_is_better))


def merge_ranges(answers: list[Arrays], n: int, larger_is_better: bool) -> Arrays:
    """All the matches of each query, best first."""
    nothing = (np.zeros(n + 1, np.uint64), np.empty(0, np.float32), np.empty(0, np.int64))
    lims, *parts = zip(*answers or [nothing], strict=True)
    distances, labels = map(np.concatenate, parts)
    queries = np.concatenate([np.repeat(np.arange(n), np.diff(ends).astype(int)) for ends in lims])
    order = np.lexsort((-distances if larger_is_better else distances, queries))
    return np.sum(lims, axis=0), distances[order], labels[order]
