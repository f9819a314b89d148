"""Recall, bytes and speed of one index on the user's vectors."""

import math
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from .. import _native
from ..console import note, progress, settings_text, status
from ..readers import Dataset, Floats, InputError, Integers
from ..readers.index_file import stages
from .factories import training_rows
from .recall import centre_of, recalls
from .recipe import Recipe, train
from .rows import choose_rows, read_rows
from .settings import (
    MOST_TARGET_STEP,
    TARGET,
    Settings,
    apply_settings,
    read_settings,
    setting_at,
    step_of,
    steps_to_goal,
)

_TIMED_MS = 100
_FEWEST_VECTORS = 100
_DEFAULT_VECTORS = 200_000
_DEFAULT_BYTES = 400 << 20
_ROWS_AT_ONCE = 16384


@dataclass(frozen=True)
class Goals:
    """What an index should reach, and how that is measured."""

    recall: float | None = None
    memory: int | None = None  # in bytes
    bits: Sequence[int] | None = None  # the code sizes to choose from, ascending
    k: int = 10
    queries: Floats | None = None  # without them, some of the vectors stand in
    max_vectors: int | None = None
    max_queries: int = 1000


@dataclass(frozen=True)
class Measurement:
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
def threads(count: int) -> Iterator[None]:
    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(count)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


def parse_size(text: str) -> int:
    match = re.fullmatch(r"(?i)(\d+\.?\d*|\.\d+) ?(?:([kmgt])(i?))?b?", text)
    if not match or float(match[1]) == 0:
        raise InputError(f"{text} is not a size such as 500MB, 1.5GB or 2GiB")
    power = " kmgt".index((match[2] or " ").lower())
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def saved_size(index: Any) -> int:
    sizes = []

    def count(data: bytes) -> int:
        sizes.append(len(data))
        return len(data)

    faiss.write_index(index, faiss.PyCallbackIOWriter(count))
    return sum(sizes)


class Evaluator:
    """Measures variants of `recipe` on vectors in memory, against exact search.

    For cosine, the vectors and the queries come with unit length, so no index needs an L2norm.
    """

    def __init__(self, vectors: Floats, queries: Floats, recipe: Recipe, k: int) -> None:
        self.vectors, self.queries, self.recipe, self.k = vectors, queries, recipe, k
        self.metric = recipe.metric
        if self.metric == "l2":
            centre = centre_of(vectors)
            _, self._truth = faiss.knn(queries - centre, vectors - centre, k)
        else:
            _, self._truth = faiss.knn(queries, vectors, k, faiss.METRIC_INNER_PRODUCT)
        self._worst_true_loss = self._losses(self._truth).max(axis=1, keepdims=True)

    def _losses(self, labels: Integers) -> NDArray[np.float64]:
        """Exact, and lower is better."""
        losses = np.empty(labels.shape)
        for loss, query, row in zip(losses, self.queries, labels, strict=True):
            found = self.vectors[row].astype(np.float64)
            loss[:] = ((found - query) ** 2 if self.metric == "l2" else -found * query).sum(axis=1)
        return np.where(labels < 0, np.inf, losses)

    def _recalls(self, labels: Integers) -> NDArray[np.float64]:
        """Of each query. A result that ties with a true neighbor counts as one."""
        ties = np.where(self._losses(labels) <= self._worst_true_loss, labels, -1)
        return recalls(labels, np.hstack([self._truth, ties]))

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

    def _fill(self, index: Any, factory: str) -> None:
        with progress(f"encoding {factory}", len(self.vectors), "vectors", unit_scale=True) as bar:
            for first in range(0, len(self.vectors), _ROWS_AT_ONCE):
                some = self.vectors[first : first + _ROWS_AT_ONCE]
                if isinstance(stages(index)[0], faiss.IndexIDMap):
                    index.add_with_ids(some, np.arange(first, first + len(some)))
                else:
                    index.add(some)
                bar.update(len(some))

    def _settings_to_try(self, index: Any, goal: float) -> Iterator[Settings]:
        settings = read_settings(index)
        values: Sequence[int]
        if TARGET in settings:
            name, values = (
                TARGET,
                [5, 10, 20, 100]
                if goal == 1
                else [max(step_of(TARGET, goal), 2), MOST_TARGET_STEP],
            )
        elif "nprobe" in settings:
            name, values = "nprobe", [min(4 << i, stages(index)[-1].nlist) for i in range(7)]
        elif "efSearch" in settings:
            name, values = "efSearch", [16 << i for i in range(6)]
        else:
            return iter([{}])
        values = range(values[0], values[-1] + 1) if goal < 1 else sorted(set(values))

        def recall_at(value: int) -> float:
            apply_settings(index, setting_at(name, value))
            return round(float(self._recalls(index.search(self.queries, self.k)[1]).mean()), 6)

        steps = steps_to_goal(recall_at, goal, values, values[0])
        return (setting_at(name, value) for value in steps)

    def measure(
        self, factory: str, metric: str | None = None, goal: float = 1, **options: int
    ) -> list[Measurement]:
        """Builds an index, and measures it at a growing search setting, up to recall `goal`."""
        recipe = Recipe(self.recipe.d, factory, metric or self.metric, self.recipe.effort)
        recipe.unbiased, recipe.options = self.recipe.unbiased, options
        start, index = time.perf_counter(), recipe.make()
        kind = "exact" if factory == "Flat" else "rbe" if _native.holds_rbe(index) else "stock"
        # The vectors are in random order, so the first ones are a fair sample.
        queries = self.recipe.training_queries if kind == "rbe" else None
        train(index, self.vectors[: training_rows(index)], queries)
        model_size = saved_size(index)
        self._fill(index, factory)
        seconds, size = time.perf_counter() - start, saved_size(index)

        def measure_at(settings: Settings) -> Measurement:
            apply_settings(index, settings)
            with threads(1):
                single = self._single_query_ms(index)
                labels, batch = self._search(index, self.queries)
            shares = self._recalls(labels)
            return Measurement(
                factory=factory,
                kind=kind,
                metric=recipe.metric,
                settings=read_settings(index),
                bytes=size,
                bytes_per_vector=size / len(self.vectors),
                model_bytes=model_size,
                recall=round(float(shares.mean()), 6),
                recall_error=float(shares.std()) / math.sqrt(len(shares)),
                single_ms=single,
                batch_ms=batch,
                build_seconds=seconds,
                options=options,
            )

        return [measure_at(settings) for settings in self._settings_to_try(index, goal)]


def sample_evaluator(data: Dataset, recipe: Recipe, goals: Goals) -> Evaluator:
    """Over a random sample of `data`."""
    held_out = min(goals.max_queries, len(data) // 10) if goals.queries is None else 0
    most = goals.max_vectors or min(_DEFAULT_VECTORS, _DEFAULT_BYTES // (4 * data.d))
    sample, _ = read_rows(data, choose_rows(len(data), most + held_out))
    n = len(sample) - held_out
    if min(most, len(data)) < _FEWEST_VECTORS or n < goals.k:
        raise InputError(
            f"{data.name}: {n:,} vectors are too few to measure; it takes {_FEWEST_VECTORS}, "
            f"and no fewer than k ({goals.k})"
        )
    if len(sample) < len(data):
        note(
            f"measuring on {n:,} of {len(data):,} vectors; the whole set will be slower, and "
            "usually has a lower recall (--max-vectors sets the sample)"
        )
    xb, xq = sample[:n], sample[n:] if goals.queries is None else goals.queries.copy()
    training = None if recipe.training_queries is None else recipe.training_queries.copy()
    for some in (xb, xq, training):
        if recipe.metric == "cosine" and some is not None:
            faiss.normalize_L2(some)
    with status("searching exactly"):
        return Evaluator(xb, xq, replace(recipe, training_queries=training), goals.k)
