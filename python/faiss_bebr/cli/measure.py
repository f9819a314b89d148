"""Recall, bytes and speed of one index on the user's vectors."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from ..readers import Dataset, Floats, InputError, Integers
from ..readers.index_file import stages
from .console import note, progress, status
from .factories import has_rbe, training_rows
from .inputs import choose_rows, read_rows
from .queries import Queries
from .recipe import Recipe, train
from .settings import Settings, apply_settings, read_settings, settings_text
from .truth import centre_of

_TIMED_MS = 100
_FEWEST_VECTORS = 100
_DEFAULT_VECTORS = 200_000
_DEFAULT_BYTES = 400 << 20
_ROWS_AT_ONCE = 16384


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
    options: dict[str, int] = field(default_factory=dict)

    @property
    def index_name(self) -> str:
        return f"{self.factory} {settings_text(self.options)}".rstrip()

    def __str__(self) -> str:
        return f"{self.index_name} {settings_text(self.settings)}".rstrip()


@contextmanager
def _one_thread() -> Iterator[None]:
    threads = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(threads)


def saved_size(index: Any) -> int:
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
        self,
        vectors: Floats,
        queries: Floats,
        metric: str,
        k: int,
        effort: int | None,
        unbiased: bool = False,
    ) -> None:
        self.vectors, self.queries, self.metric = vectors, queries, metric
        self.k, self._effort, self._unbiased = k, effort, unbiased
        self.training_queries: Floats | None = None
        if metric == "l2":
            centre = centre_of(vectors)
            _, truth = faiss.knn(queries - centre, vectors - centre, k)
        else:
            _, truth = faiss.knn(queries, vectors, k, faiss.METRIC_INNER_PRODUCT)
        self._worst_true_loss = self._losses(truth).max(axis=1, keepdims=True)

    def with_queries(self, queries: Floats) -> Trial:
        return Trial(self.vectors, queries, self.metric, self.k, self._effort, self._unbiased)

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

    def measure(
        self,
        factory: str,
        metric: str | None = None,
        goal: float = 1,
        options: dict[str, int] | None = None,
    ) -> list[Result]:
        """Builds an index, and measures it at growing nprobe or efSearch, up to recall `goal`."""
        recipe = Recipe(self.vectors.shape[1], factory, metric or self.metric, self._effort)
        recipe.unbiased, recipe.options = self._unbiased, options or {}
        start = time.perf_counter()
        index = recipe.make()
        # The vectors are in random order, so the first ones are a fair sample.
        queries = self.training_queries if has_rbe(index) else None
        train(index, self.vectors[: training_rows(index)], queries)
        model_size = saved_size(index)
        with progress(f"encoding {factory}", len(self.vectors), "vectors", unit_scale=True) as bar:
            for first in range(0, len(self.vectors), _ROWS_AT_ONCE):
                some = self.vectors[first : first + _ROWS_AT_ONCE]
                if isinstance(stages(index)[0], faiss.IndexIDMap):
                    index.add_with_ids(some, np.arange(first, first + len(some)))
                else:
                    index.add(some)
                bar.update(len(some))
        seconds = time.perf_counter() - start
        size = saved_size(index)
        kind = "exact" if factory == "Flat" else "rbe" if has_rbe(index) else "stock"

        results: list[Result] = []

        def recall_at(settings: Settings) -> float:
            apply_settings(index, settings)
            return float(self._recalls(index.search(self.queries, self.k)[1]).mean())

        for settings in _settings_to_try(index):
            if results and goal < 1 and recall_at(settings) >= goal:
                ((name, enough),) = settings.items()
                settings = {
                    name: least_setting(recall_at, goal, name, results[-1].settings[name], enough)
                }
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
                    options=recipe.options,
                )
            )
            if results[-1].recall >= goal:
                break
        return results


def least_setting(
    recall_at: Callable[[Settings], float], goal: float, name: str, short: int, enough: int
) -> int:
    """To within an eighth, between a value that falls short of `goal` and one that reaches it."""
    while enough - short > max(enough // 8, 1):
        middle = (short + enough) // 2
        short, enough = (short, middle) if recall_at({name: middle}) >= goal else (middle, enough)
    return enough


def make_trial(args: argparse.Namespace, data: Dataset, queries: Queries, metric: str) -> Trial:
    held_out = min(args.max_queries, len(data) // 10) if queries.measured is None else 0
    most = args.max_vectors or min(_DEFAULT_VECTORS, _DEFAULT_BYTES // (4 * data.d))
    rows = choose_rows(len(data), most + held_out)
    n = len(rows) - held_out
    sample, _ = read_rows(data, rows)
    if min(most, len(data)) < _FEWEST_VECTORS or n < args.k:
        raise InputError(
            f"{data.name}: {n:,} vectors are too few to measure; it takes {_FEWEST_VECTORS}, "
            f"and no fewer than k ({args.k})"
        )
    if len(rows) < len(data):
        note(
            f"measuring on {n:,} of {len(data):,} vectors; the whole set will be slower, and "
            "usually has a lower recall (--max-vectors sets the sample)"
        )
    xb = sample[:n]
    xq = sample[n:] if queries.measured is None else queries.measured.copy()
    training = None if queries.training is None else queries.training.copy()
    for some in (xb, xq, training):
        if metric == "cosine" and some is not None:
            faiss.normalize_L2(some)
    with status("searching exactly"):
        trial = Trial(xb, xq, metric, args.k, args.effort, getattr(args, "unbiased", False))
    trial.training_queries = training
    return trial


def _settings_to_try(index: Any) -> list[Settings]:
    settings = read_settings(index)
    if "nprobe" in settings:
        nlist = stages(index)[-1].nlist
        return [{"nprobe": n} for n in sorted({min(4 << i, nlist) for i in range(7)})]
    if "efSearch" in settings:
        return [{"efSearch": 16 << i} for i in range(6)]
    return [{}]
