"""Recall, bytes and speed of one index on the user's vectors."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from ..readers import Floats, Integers
from ..readers.index_file import stages
from .factories import has_rbe, training_rows
from .recipe import Recipe, train
from .settings import Settings, apply_settings, read_settings

_TIMED_MS = 100


@dataclass(frozen=True)
class Result:
    factory: str
    kind: str  # exact, rbe or stock
    metric: str  # what the index was made with
    settings: Settings
    bytes: int  # of the saved index
    bytes_per_vector: float
    model_bytes: int  # the part of `bytes` that does not grow with the vectors
    recall: float
    recall_error: float  # the standard error, over the queries
    single_ms: float
    batch_ms: float  # for each query, when all are searched at once
    build_seconds: float


@contextmanager
def _one_thread() -> Iterator[None]:
    threads = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(threads)


def _saved_size(index: Any) -> int:
    sizes = []

    def count(data: bytes) -> int:
        sizes.append(len(data))
        return len(data)

    faiss.write_index(index, faiss.PyCallbackIOWriter(count))
    return sum(sizes)


class Trial:
    """The vectors, the queries and their true neighbours.

    For cosine, both come with unit length, so no index needs an L2norm stage here.
    """

    def __init__(
        self, vectors: Floats, queries: Floats, metric: str, k: int, effort: int | None
    ) -> None:
        self.vectors, self.queries, self.metric = vectors, queries, metric
        self.k, self._effort = k, effort
        if metric == "l2":
            # FAISS expands the square in float32, which fails far from the origin.
            centre = vectors.mean(axis=0)
            _, truth = faiss.knn(queries - centre, vectors - centre, k)
        else:
            _, truth = faiss.knn(queries, vectors, k, faiss.METRIC_INNER_PRODUCT)
        self._worst_true_loss = self._losses(truth).max(axis=1, keepdims=True)

    def _losses(self, labels: Integers) -> NDArray[np.float64]:
        """Exact, and lower is better."""
        losses = np.empty(labels.shape)
        for loss, query, row in zip(losses, self.queries, labels, strict=True):
            found = self.vectors[row].astype(np.float64)
            loss[:] = ((found - query) ** 2 if self.metric == "l2" else -found * query).sum(axis=1)
        return np.where(labels < 0, np.inf, losses)

    def _recalls(self, labels: Integers) -> NDArray[np.float64]:
        """Of each query. A result that ties with a true neighbour counts as one."""
        recalls: NDArray[np.float64] = (self._losses(labels) <= self._worst_true_loss).mean(axis=1)
        return recalls

    def _search(self, index: Any, queries: Floats) -> tuple[Integers, float]:
        """The labels found, and the milliseconds for each query."""
        wall, cpu = time.perf_counter(), time.thread_time()
        _, labels = index.search(queries, self.k)
        wall, cpu = time.perf_counter() - wall, time.thread_time() - cpu
        # CPU time leaves out other programs, but on some systems its clock is coarse.
        return labels, min(wall, cpu or wall) * 1000 / len(queries)

    def _single_query_ms(self, index: Any) -> float:
        times: list[float] = []
        for query in self.queries:
            times.append(self._search(index, query[None])[1])
            if sum(times) > _TIMED_MS:
                break
        return float(np.median(times))

    def measure(self, factory: str, metric: str | None = None, goal: float = 1) -> list[Result]:
        """Builds an index, and measures it at growing nprobe or efSearch, up to recall `goal`."""
        recipe = Recipe(self.vectors.shape[1], factory, metric or self.metric, self._effort)
        start = time.perf_counter()
        index = recipe.make()
        # The vectors are in random order, so the first ones are a fair sample.
        train(index, self.vectors[: training_rows(index)])
        model_size = _saved_size(index)
        if isinstance(stages(index)[0], faiss.IndexIDMap):
            index.add_with_ids(self.vectors, np.arange(len(self.vectors)))
        else:
            index.add(self.vectors)
        seconds = time.perf_counter() - start
        size = _saved_size(index)
        kind = "exact" if factory == "Flat" else "rbe" if has_rbe(index) else "stock"

        results: list[Result] = []
        for settings in _settings_to_try(index):
            apply_settings(index, settings)
            with _one_thread():
                single = self._single_query_ms(index)
                labels, batch = self._search(index, self.queries)
            recalls = self._recalls(labels)
            results.append(
                Result(
                    factory=factory,
                    kind=kind,
                    metric=recipe.metric,
                    settings=read_settings(index),
                    bytes=size,
                    bytes_per_vector=size / len(self.vectors),
                    model_bytes=model_size,
                    recall=round(float(recalls.mean()), 6),
                    recall_error=float(recalls.std()) / math.sqrt(len(recalls)),
                    single_ms=single,
                    batch_ms=batch,
                    build_seconds=seconds,
                )
            )
            if results[-1].recall >= goal:
                break
        return results


def _settings_to_try(index: Any) -> list[Settings]:
    settings = read_settings(index)
    if "nprobe" in settings:
        nlist = stages(index)[-1].nlist
        return [{"nprobe": n} for n in sorted({min(4 << i, nlist) for i in range(7)})]
    if "efSearch" in settings:
        return [{"efSearch": 16 << i} for i in range(5)]
    return [{}]
