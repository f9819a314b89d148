"""`faiss_bebr.build`: the Builder over vectors that are in memory."""

import numbers
import operator
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike

from ..readers import Batch, Dataset, Floats, InputError, Integers, ReadOptions, Source
from .builder import Builder
from .measure import Goals, parse_size
from .recipe import Recipe
from .rows import split_queries

_METRICS = {faiss.METRIC_L2: "l2", faiss.METRIC_INNER_PRODUCT: "ip"}
_USUAL_RECALL = 0.95
# Training takes 64 different queries, and a quarter are kept to measure with.
_LEAST_TRAINING_QUERIES = 128


class _ArraySource(Source):
    """Converts a batch at a time, so that an array of another type is never copied whole."""

    def __init__(self, name: str, rows: ArrayLike) -> None:
        super().__init__(Path(name), ReadOptions())
        self._rows = np.asarray(rows)
        if self._rows.ndim != 2 or self._rows.size == 0:
            raise self.error(f"it has the shape {self._rows.shape}, but must be (n, d)")
        if self._rows.dtype.kind not in "fiub":
            raise self.error(f"it holds {self._rows.dtype}, but must hold real numbers")
        self.d = self._rows.shape[1]

    def count(self) -> int:
        return len(self._rows)

    def batches(self) -> Iterator[Batch]:
        for first in range(0, len(self._rows), self.batch_rows):
            yield Batch(self.some(first, self.batch_rows))

    def some(self, first: int, count: int) -> Floats:
        return self.floats(self._rows[first : first + count], lambda row: f"row {first + row}")


def _labels(ids: ArrayLike, n: int) -> Integers:
    labels = np.asarray(ids)
    if labels.shape != (n,):
        raise InputError(f"ids: it has the shape {labels.shape}, but there are {n} vectors")
    if labels.dtype.kind not in "iu" or labels.min() < 0 or labels.max() >= 2**63:
        raise InputError("ids: they must be integers from 0 up that fit int64")
    return labels.astype(np.int64, copy=False)


def _goals(recall: float | None, memory: int | str | None, k: int) -> Goals:
    if recall is not None and not (isinstance(recall, numbers.Real) and 0 < recall <= 1):
        raise InputError(f"recall must be above 0 and at most 1, such as 0.95, not {recall!r}")
    if operator.index(k) < 1:
        raise InputError(f"k must be at least 1, not {k}")
    size = parse_size(memory) if isinstance(memory, str) else memory
    if size is not None and not size >= 1:
        raise InputError(f"memory must be a number of bytes above 0, not {memory!r}")
    if recall is None and size is None:
        recall = _USUAL_RECALL
    return Goals(recall, None if size is None else int(size), k=k)


def build(
    x: ArrayLike,
    ids: ArrayLike | None,
    metric: int | str,
    recall: float | None,
    memory: int | str | None,
    queries: ArrayLike | None,
    k: int,
) -> Any:
    source, goals = _ArraySource("x", x), _goals(recall, memory, k)
    name = _METRICS.get(metric, metric)
    if name not in ("l2", "ip", "cosine"):
        raise InputError(
            f"metric must be METRIC_L2, METRIC_INNER_PRODUCT or 'cosine', not {metric!r}"
        )
    labels = None if ids is None else _labels(ids, source.count())
    recipe = Recipe(source.d, "", str(name))
    if queries is not None:
        asked = _ArraySource("queries", queries)
        if asked.d != source.d:
            raise asked.error(f"they have d = {asked.d}, but x has {source.d}")
        measured = asked.some(0, asked.count())
        if len(measured) >= _LEAST_TRAINING_QUERIES:
            recipe.training_queries = measured
            if goals.recall:
                recipe.training_queries, measured = split_queries(measured, goals.max_queries)
        goals = Goals(goals.recall, goals.memory, k=k, queries=measured)
    try:
        return Builder(Dataset([source]), recipe, goals, labels).build()
    except InputError as error:
        # The Builder names the options of the command.
        raise InputError(str(error).replace("--memory", "memory")) from None
