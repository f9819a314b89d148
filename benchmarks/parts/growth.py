"""An index that grows with its data, beside one that is built from the floats at the end."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import faiss
import numpy as np

import faiss_bebr
from faiss_bebr.tuning.factories import metric_type
from faiss_bebr.tuning.recall import recall

from .. import datasets
from ..contenders import Vectors
from ..curves import Point
from ..datasets import Dataset, exact_neighbors
from ..results import Figure, Result, Row
from ..settings import Settings
from ..sweep import bracket
from ..timing import BATCH, MODES, best_of, search_ms, seconds
from .recall import Labels, fixed, found, full_scan

DATA = ("wordnet", "contextual", "gradients")

_CODES = "RBE768"
_GROWING = f"IVF,{_CODES}"
_RESTRUCTURED = "IVF1024"
_STRUCTURES = (_CODES, _GROWING, f"IVF256,{_CODES}", f"HNSW16,{_CODES}")
_K = 10
_STEP = 1000
_REPLACEMENTS = 3
_SINGLE_QUERIES = 300
_ROWS_SCANNED = "rows scanned"


@dataclass(frozen=True)
class Stream:
    """The seconds that each step of a stream took."""

    adds: list[float]
    removals: list[float]

    def seconds(self, share: float = 1) -> float:
        """Of that share of the steps, from the first on. The last of them may count in part."""
        elapsed = np.cumsum([0, *np.add(self.adds, self.removals)])
        return float(np.interp(share * len(self.adds), range(len(elapsed)), elapsed))


def stream(index: Any, x: Vectors, window: int) -> Stream:
    """Adds the rows under their numbers, a step at a time, and keeps only the last `window`."""
    adds, removals = [], []
    for first in range(0, len(x), _STEP):
        ids = np.arange(first, min(first + _STEP, len(x)))
        old = ids[ids >= window] - window
        removals.append(seconds(partial(index.remove_ids, old)) if len(old) else 0)
        adds.append(seconds(partial(index.add_with_ids, x[first : first + _STEP], ids)))
    return Stream(adds, removals)


def cost_at(level: float, recalls: Sequence[float], costs: Sequence[float]) -> float:
    """On a straight line of log cost against rising recall."""
    return math.exp(np.interp(level, recalls, np.log(costs)))


def list_counts(n: int) -> list[int]:
    """The power of 2 that usually suits n rows, and the one on either side of it."""
    usual = 1 << round(math.log2(3 * math.sqrt(n)))
    return [usual // 2, usual, 2 * usual]


class _Subject:
    """A filled IVF index, and what its searches find and cost."""

    def __init__(self, index: Any, seconds_to_fill: float, queries: Vectors, truth: Labels) -> None:
        self.index, self.seconds_to_fill = index, seconds_to_fill
        self._queries, self._truth = queries, truth
        self.bytes = faiss.serialize_index(index).size / index.ntotal
        by_default, whole = found(index, queries, _K), full_scan(index, queries, _K)
        self.full_recall = recall(whole, truth)
        self.default_recall = recall(by_default, truth)
        self.default_share = recall(by_default, whole)
        self._points: list[Point] = []
        self._rows_scanned: dict[int | None, float] = {}

    def _measure(self, nprobe: int) -> Point:
        faiss.cvar.indexIVF_stats.reset()
        labels = found(self.index, self._queries, _K, fixed(self.index, nprobe))
        self._rows_scanned[nprobe] = faiss.cvar.indexIVF_stats.ndis / len(labels)
        return Point(nprobe, recall(labels, self._truth))

    def sweep(self, levels: Sequence[float]) -> list[Point]:
        """The points around those recalls, which the caller is to time."""
        self._points = bracket([self._measure], 1, self.index.nlist, levels)
        return self._points

    def ms(self, point: Point, mode: str) -> float:
        search = partial(found, self.index, params=fixed(self.index, point.breadth or 1))
        count = min(BATCH if mode == "batch" else _SINGLE_QUERIES, len(self._queries))
        return search_ms(search, self._queries, mode, count)

    def costs(self, level: float) -> dict[str, float]:
        """Of a query at that recall; none if it is out of reach."""
        recalls = [point.recall for point in self._points]
        if recalls[-1] < level:
            return {}
        costs = {_ROWS_SCANNED: [self._rows_scanned[point.breadth] for point in self._points]}
        costs |= {f"{mode} ms": [point.ms[mode] for point in self._points] for mode in MODES}
        return {name: cost_at(level, recalls, each) for name, each in costs.items()}

    def slowness(self, levels: Sequence[float]) -> float:
        """The product of its times at those recalls."""
        costs = [self.costs(level) for level in levels]
        return math.prod(each.get(f"{mode} ms", math.inf) for each in costs for mode in MODES)

    def row(self, level: float) -> Row:
        return {
            "lists": int(self.index.nlist),
            "s to fill": self.seconds_to_fill,
            "bytes": f"{self.bytes:.1f}",
            "full probe": self.full_recall,
            "by default": self.default_recall,
            "at recall": level,
            **self.costs(level),
        }


def _race(subjects: Sequence[_Subject], levels: Sequence[float], rounds: int) -> None:
    points = [subject.sweep(levels) for subject in subjects]
    # In this order the other indexes run between any two timings of one.
    timers: dict[tuple[int, int, str], Callable[[], float]] = {
        (i, step, mode): partial(subject.ms, points[i][step], mode)
        for step in range(max(map(len, points)))
        for mode in MODES
        for i, subject in enumerate(subjects)
        if step < len(points[i])
    }
    for (i, step, mode), ms in best_of(rounds, timers).items():
        points[i][step].ms[mode] = ms


def _new(name: str, data: Dataset) -> Any:
    return faiss.index_factory(data.d, name, metric_type(data.metric))


def _compare(case: str, data: Dataset, x: Vectors, window: int, settings: Settings) -> Result:
    """Streams x into a growing index, and sets that beside fresh builds of the last `window`."""
    ids = np.arange(len(x) - window, len(x))
    kept = x[-window:]
    truth = ids[exact_neighbors(data.queries, kept, _K, data.metric)]

    def fresh(lists: int) -> _Subject:
        index = _new(f"IVF{lists},{_CODES}", data)
        elapsed = seconds(lambda: index.train(kept)) + seconds(
            lambda: index.add_with_ids(kept, ids)
        )
        return _Subject(index, elapsed, data.queries, truth)

    index = _new(_GROWING, data)
    steps = stream(index, x, window)
    grown = _Subject(index, steps.seconds() * window / len(x), data.queries, truth)
    builds = [fresh(lists) for lists in settings.lists or list_counts(window)]
    ceiling = min(subject.full_recall for subject in (grown, *builds))
    levels = [share * ceiling for share in settings.recalls]
    _race([grown, *builds], levels, settings.rounds)
    best = min(builds, key=lambda build: build.slowness(levels))

    result = Result(case, "")
    for level in levels:
        for subject in (grown, *builds):
            name = "grown" if subject is grown else "fresh, fastest" if subject is best else "fresh"
            result.rows.append({"case": case, "index": name, **subject.row(level)})

    def figure(label: str, value: float | None, **bound: float) -> None:
        result.figures.append(Figure(f"{case}: {label}", value, **bound))

    for level in levels:
        own = grown.costs(level)
        for cost, theirs in best.costs(level).items():
            label = f"{cost} at recall {level:.3f}, over fresh"
            figure(label, own[cost] / theirs if own else None, at_most=1.3)
    figure("recall lost at a full probe", best.full_recall - grown.full_recall, at_most=0.025)
    figure("share of a full probe's results found by default", grown.default_share, at_least=0.92)
    figure("time to fill, over fresh", grown.seconds_to_fill / best.seconds_to_fill, at_most=4)
    figure("more bytes a vector than fresh", grown.bytes - best.bytes, at_most=8)
    # While a window fills nothing is removed, so those steps are no measure for the later ones.
    first = window // _STEP if window < len(x) else 0
    alike = Stream(steps.adds[first:], steps.removals[first:])
    figure("time over that of the first tenth", alike.seconds() / alike.seconds(0.1), at_most=13)
    figure("seconds of the slowest add", max(steps.adds))
    return result


def _kept_by_restructure(data: Dataset, x: Vectors) -> Figure:
    flat = _new(_CODES, data)
    flat.train(x)
    flat.add(x)
    lists = faiss_bebr.restructure(flat, _RESTRUCTURED)
    share = recall(full_scan(lists, data.queries, _K), found(flat, data.queries, _K))
    return Figure(f"flat to {_RESTRUCTURED}: results kept at a full probe", share, at_least=0.99)


def run(data: Dataset, settings: Settings) -> Result:
    x = data.vectors[: settings.rows]
    window = len(x) // (1 + _REPLACEMENTS)
    cases = {"growth": len(x), "window": window}
    result = Result(
        f"Growing on {data.name}",
        f"{len(x):,} rows go into {_GROWING} in their own order, {_STEP:,} at a time. In the case "
        f"of the window only the last {window:,} stay, and the time to fill is that for so many. "
        f"Recall is of the true neighbors at k = {_K}. Indexes are compared at "
        f"{' and '.join(map(str, settings.recalls))} of the lowest recall of a full probe.",
    )
    for case in settings.select(cases):
        part = _compare(case, data, x, cases[case], settings)
        result.rows += part.rows
        result.figures += part.figures
    result.figures.append(_kept_by_restructure(data, x))
    return result


def _two_sources(most_rows: int | None) -> Dataset:
    """As many of WordNet's MiniLM rows as it has different e5 rows, and then those."""
    minilm, folder = datasets.load("wordnet"), datasets.wordnet_folder()
    e5 = np.load(folder / "e5_train_docs.npy")
    e5 = e5[np.sort(np.unique(e5, axis=0, return_index=True)[1])][: most_rows and most_rows // 2]
    chosen = np.random.default_rng(0).choice(len(minilm.vectors), len(e5), replace=False)
    vectors = np.concatenate([minilm.vectors[chosen], e5], dtype=np.float32)
    e5_queries = np.load(folder / "e5_test_queries.npy")
    queries = np.concatenate([minilm.queries, e5_queries], dtype=np.float32)
    return Dataset("two sources", "WordNet by two models", minilm.metric, vectors, queries)


def _found_after(name: str, data: Dataset, order: Labels) -> Labels:
    """By an index that gets the rows in that order, and is trained on the first half if it must."""
    index, x = _new(name, data), data.vectors[order]
    if name != _GROWING:
        index.train(x[: len(x) // 2])
    for first in range(0, len(x), _STEP):
        index.add(x[first : first + _STEP])
    labels = found(index, data.queries, _K)
    return np.where(labels < 0, -1, order[labels])


def run_second_source(settings: Settings) -> Result:
    data = _two_sources(settings.rows)
    n, half = len(data.vectors), len(data.queries) // 2
    truth = exact_neighbors(data.queries, data.vectors, _K, data.metric)
    orders = {"in turn": np.arange(n), "fair": np.random.default_rng(0).permutation(n)}
    sources = {"MiniLM": slice(half), "e5": slice(half, None), "both": slice(None)}
    result = Result(
        "A second source",
        f"Recall at k = {_K} of a default search, by the source of the queries. {n // 2:,} rows of "
        f"WordNet by MiniLM and as many by e5 come in turn, or mixed for a fair sample, {_STEP:,} "
        "at a time. An index that needs training is trained on the first half.",
    )
    for name in settings.select(_STRUCTURES):
        overall = {}
        for arrival, order in orders.items():
            labels = _found_after(name, data, order)
            recalls = {key: recall(labels[some], truth[some]) for key, some in sources.items()}
            result.rows.append({"index": name, "rows": arrival, **recalls})
            overall[arrival] = recalls["both"]
        lost = overall["fair"] - overall["in turn"]
        result.figures.append(Figure(f"{name}: recall lost to a fair sample", lost, at_most=0.03))
    return result
