"""Passes over vectors that need not fit in memory."""

from collections.abc import Iterator

import numpy as np

from ..console import progress
from ..readers import Batch, Dataset, Floats, Ids, Integers


def tracked(label: str, data: Dataset) -> Iterator[tuple[slice, Batch]]:
    """The batches of `data` and the rows that each covers, with a bar."""
    first = 0
    with progress(label, len(data), "vectors", unit_scale=True) as bar:
        for batch in data.batches():
            yield slice(first, first + len(batch.vectors)), batch
            first += len(batch.vectors)
            bar.update(len(batch.vectors))


def choose_rows(total: int, n: int) -> Integers:
    """At most n different row numbers, at random and in random order."""
    return np.random.default_rng(0).choice(total, min(n, total), replace=False)


def split_queries(queries: Floats, most_measured: int) -> tuple[Floats, Floats]:
    """Those to train on, and the last ones, to measure with."""
    kept = len(queries) - max(min(most_measured, len(queries) // 4), 1)
    return queries[:kept], queries[kept:]


def read_rows(data: Dataset, rows: Integers) -> tuple[Floats, Ids | None]:
    """One pass that checks every row. Gives the vectors of `rows`, and the ids of all rows."""
    order = np.argsort(rows, kind="stable")
    ascending = rows[order]
    vectors = np.empty((len(rows), data.d), np.float32)
    ids = Ids() if data.has_ids else None
    for span, batch in tracked(f"reading {data.name}", data):
        low, high = np.searchsorted(ascending, (span.start, span.stop))
        vectors[order[low:high]] = batch.vectors[ascending[low:high] - span.start]
        if ids is not None and batch.ids is not None:
            ids.extend(batch.ids)
    return vectors, ids
