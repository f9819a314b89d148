"""The time to remove ids, beside that of stock SQ4 codes of the same size."""

from functools import partial
from typing import Any

import faiss
import numpy as np

import faiss_bebr  # noqa: F401 (teaches faiss.index_factory the RBE strings)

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


def run(settings: Settings) -> Result:
    x = np.random.default_rng(0).standard_normal((_DISTINCT_ROWS, _D), "float32")
    note = (
        f"Milliseconds for one remove_ids of random ids among {_ROWS:,} vectors of d = {_D}, on "
        f"one thread. There are {_LISTS} lists."
    )
    result = Result("Removing ids", note)
    for shape, direct_map in _SHAPES.items():
        subjects = {name: _Subject(name, direct_map, x) for name in (_OURS, _PEER)}
        for count in _CALLS:
            timers = {name: partial(each.removal_ms, count) for name, each in subjects.items()}
            ms = best_of(settings.rounds, timers)
            result.rows.append({"index": shape, "ids": count, **ms})
            label = f"{shape}, removing {count:,}: time over that of {_PEER}"
            result.figures.append(Figure(label, ms[_OURS] / ms[_PEER], at_most=_MOST_RATIO))
    return result
