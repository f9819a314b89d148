"""The time to remove ids, beside that of stock SQ4 codes of the same size, and upserts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import faiss
import numpy as np

import faiss_bebr

from ..results import Figure, Result
from ..settings import Settings
from ..timing import best_of, seconds

_ROWS = 200_000
_D = 384
_LISTS = 1024
_OURS, _PEER = f"RBE{4 * _D}", "SQ4"
_DISTINCT_ROWS = 20_000
# How many ids a call removes, and how many such calls are timed together.
_CALLS = {1: 20, 20_000: 1}
_SHAPES = {"flat under IDMap": None, "lists": "NoMap", "lists, hashed direct map": "Hashtable"}
_MOST_RATIO = 1.5

_UPSERT_ROWS, _UPSERT_IDS, _UPSERT_CALLS = 1_000_000, 100, 10
_MOST_UPSERT_RATIO = 0.1
_GRAPH, _GRAPH_ROWS, _GRAPH_D, _EF = "HNSW16,RBE256", 20_000, 32, 32


class _Subject:
    """An index of _ROWS vectors, which gets back what is removed from it."""

    def __init__(self, encoding: str, direct_map: str | None, x: Any) -> None:
        self._random = np.random.default_rng(1)
        if direct_map is None:
            self._index = faiss.index_factory(_D, f"IDMap,{encoding}")
        else:
            self._index = faiss.index_factory(_D, f"IVF{_LISTS},{encoding}")
            self._index.quantizer.add(x[-_LISTS:] / np.linalg.norm(x[-_LISTS:], axis=1)[:, None])
            self._index.set_direct_map_type(getattr(faiss.DirectMap, direct_map))
        self._index.train(x[:2000])
        coder = self._index.index if direct_map is None else self._index
        self._codes = coder.sa_encode(x)
        self._add(np.arange(_ROWS))

    def _add(self, ids: Any) -> None:
        self._index.add_sa_codes(self._codes[ids % _DISTINCT_ROWS], ids)

    def removal_ms(self, count: int) -> float:
        calls = self._random.choice(_ROWS, (_CALLS[count], count), replace=False)
        elapsed = seconds(lambda: [self._index.remove_ids(ids) for ids in calls])
        assert self._index.ntotal == _ROWS - calls.size
        self._add(calls.ravel())
        return 1e3 * elapsed / len(calls)


def _upsert_ms(rounds: int, description: str, x: Any) -> dict[str, float]:
    """The time to replace some vectors by each of the two ways, and that of encoding them."""
    random, index = np.random.default_rng(2), faiss.index_factory(_D, description)
    index.train(x)
    ids = random.permutation(_UPSERT_ROWS)
    index.add_sa_codes(index.index.sa_encode(x)[ids % len(x)], ids)

    def remove_and_add(rows: Any, some: Any) -> None:
        index.remove_ids(some)
        index.add_with_ids(rows, some)

    def timer(replace: Callable[[Any, Any], object]) -> float:
        calls = random.choice(ids, (_UPSERT_CALLS, _UPSERT_IDS), replace=False)
        elapsed = seconds(lambda: [replace(x[some % len(x)], some) for some in calls])
        assert index.ntotal == _UPSERT_ROWS
        return 1e3 * elapsed / _UPSERT_CALLS

    ways: dict[str, Callable[[Any, Any], object]] = {
        "upsert": partial(faiss_bebr.upsert, index),
        "remove and add": remove_and_add,
        "encoding": lambda rows, _: index.index.sa_encode(rows),
    }
    return best_of(rounds, {name: partial(timer, way) for name, way in ways.items()})


def _recall_gain(share: float, calls: int) -> float:
    """Against exact search, after a share of a graph's vectors were replaced by unrelated ones."""
    random, index = np.random.default_rng(3), faiss.index_factory(_GRAPH_D, _GRAPH)
    x, others, queries = random.standard_normal((3, _GRAPH_ROWS, _GRAPH_D), "float32")
    index.hnsw.efSearch = _EF
    index.train(x)
    fresh = faiss.clone_index(index)
    index.add(x)
    for ids in np.split(random.permutation(_GRAPH_ROWS)[: int(share * _GRAPH_ROWS)], calls):
        x[ids] = others[ids]
        faiss_bebr.upsert(index, x[ids], ids)
    fresh.add(x)
    truth = faiss.knn(queries[:2000], x, 10)[1]
    after, new = (each.search(queries[:2000], 10)[1] for each in (index, fresh))
    gain = faiss.eval_intersection(after, truth) - faiss.eval_intersection(new, truth)
    return float(gain / truth.size)


def run(settings: Settings) -> Result:
    x = np.random.default_rng(0).standard_normal((_DISTINCT_ROWS, _D), "float32")
    note = (
        f"Milliseconds for one remove_ids of random ids among {_ROWS:,} vectors of d = {_D}, on "
        f"one thread. There are {_LISTS} lists. Then the same to replace vectors among "
        f"{_UPSERT_ROWS:,}."
    )
    result = Result("Removing and replacing ids", note)
    for shape, direct_map in _SHAPES.items():
        subjects = {name: _Subject(name, direct_map, x) for name in (_OURS, _PEER)}
        for count in _CALLS:
            timers = {name: partial(each.removal_ms, count) for name, each in subjects.items()}
            ms = best_of(settings.rounds, timers)
            result.rows.append({"index": shape, "ids": count, **ms})
            label = f"{shape}, removing {count:,}: time over that of {_PEER}"
            result.figures.append(Figure(label, ms[_OURS] / ms[_PEER], at_most=_MOST_RATIO))
    for description in ("IDMap,RBE256", "IDMap2,RBE256"):
        ms = _upsert_ms(settings.rounds, description, x)
        result.rows.append({"index": description, "ids": _UPSERT_IDS, **ms})
        label = f"{description}, an upsert of {_UPSERT_IDS}: time over that of a removal and an add"
        ratio = ms["upsert"] / ms["remove and add"]
        result.figures.append(Figure(label, ratio, at_most=_MOST_UPSERT_RATIO))
    for share in (0.1, 1):
        for calls in (1, 10):
            label = f"{_GRAPH}, {share:.0%} replaced in {calls} upserts: recall less a new graph's"
            result.figures.append(Figure(label, _recall_gain(share, calls), at_least=-0.01))
    return result
