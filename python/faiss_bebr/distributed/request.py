"""The caller's arguments, checked and turned into plain data that can be sent to a leaf."""

import numbers
import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike, NDArray

Vectors = NDArray[np.float32]
Codes = NDArray[np.uint8]
Rows = NDArray[np.uint8 | np.float32]
"""What the log holds of new vectors: their codes, or for shards that encode them, the floats."""
Ids = NDArray[np.int64]
IdSet = Ids | range
"""A range stays one, so that a filter over a billion ids takes a few bytes."""

MAX_ID = np.iinfo(np.int64).max
SETTINGS = {"nprobe": 1, "max_codes": 0, "efSearch": 1}
"""The whole numbers that a search may set, each with its least value."""
TARGET = "target_recall"
_BREADTHS = {TARGET, "nprobe", "efSearch"}
"""Each takes the place of the others."""

Settings = dict[str, float]


@dataclass(frozen=True)
class Query:
    """A search for the `k` nearest or, if `radius` is set, a range search."""

    model: int
    x: Vectors
    settings: Settings
    include: IdSet | None
    exclude: IdSet | None
    k: int = 0
    radius: float | None = None
    lists: NDArray[np.int32] | None = None
    """The inverted lists to scan for each row of `x`, which has then been transformed already."""
    selectors: tuple[IdSet | None, ...] | None = None
    """The ids that each row of `x` may find. Rows with the same object are searched together."""
    distinct: bool = False

    @property
    def is_filtered(self) -> bool:
        return any(part is not None for part in (self.include, self.exclude, self.selectors))

    @property
    def nbytes(self) -> int:
        parts = (self.x, self.include, self.exclude, self.lists, *(self.selectors or ()))
        return sum(getattr(part, "nbytes", 0) for part in parts)

    def rows(self, part: slice) -> "Query":
        lists = None if self.lists is None else self.lists[part]
        selectors = None if self.selectors is None else self.selectors[part]
        return replace(self, x=self.x[part], lists=lists, selectors=selectors)


def overridden(settings: Settings, others: Settings) -> Settings:
    replaced = _BREADTHS if _BREADTHS & others.keys() else set()
    return {name: value for name, value in settings.items() if name not in replaced} | others


def target(value: Any) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{TARGET} must be a number, not {value!r}")
    if not 0 < float(value) <= 1:
        raise ValueError(f"{TARGET} must be above 0 and at most 1, such as 0.95, not {value}")
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    """`value` as an integer from `least` up that fits FAISS's narrowest fields."""
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if not least <= number < 2**31:
        raise ValueError(f"{name} must be from {least} to {2**31 - 1}, not {number}")
    return number


def seconds(name: str, value: float) -> float:
    # ray.wait counts milliseconds in an integer, and cannot wait for ever.
    if not 0 < value <= 1e6:
        raise ValueError(f"{name} must be above 0 and at most 1e6 seconds, not {value}")
    return float(value)


def vectors(x: ArrayLike, d: int, first_row: int = 0) -> Vectors:
    """`x` as finite rows of `d` floats. Messages number the rows from `first_row`."""
    with np.errstate(over="ignore"):
        rows = np.ascontiguousarray(x, dtype=np.float32)
    if rows.ndim != 2 or rows.shape[1] != d:
        raise ValueError(f"the index takes vectors of shape (n, {d}), not {rows.shape}")
    finite = np.isfinite(rows)
    if not finite.all():
        row, column = np.argwhere(~finite)[0]
        raise ValueError(f"row {first_row + row} has {rows[row, column]} in column {column}")
    return rows


def row_ids(ids: ArrayLike, n: int) -> Ids:
    """The ids of `n` new rows."""
    labels = _integers(ids)
    if len(labels) != n:
        raise ValueError(f"there are {n} vectors but {len(labels)} ids")
    if n and labels.min() < 0:
        raise ValueError(f"id {labels.min()} is negative, which in a result means no neighbor")
    return labels


def id_set(ids: Any) -> IdSet:
    """A filter, from a range or any collection of integers."""
    if isinstance(ids, faiss.IDSelector):
        raise TypeError("an IDSelector cannot be sent to a leaf; give an array of ids or a range")
    if isinstance(ids, range) and ids.step == 1:
        return range(*(min(max(end, 0), MAX_ID) for end in (ids.start, ids.stop)))
    return _integers(list(ids) if isinstance(ids, set | frozenset) else ids)


def id_sets(selectors: Any, n: int) -> tuple[IdSet | None, ...]:
    """A filter for each of `n` queries. Those that are one object stay so, and are sent once."""
    given = list(selectors)
    if len(given) != n:
        raise ValueError(f"there are {len(given)} selectors for {n} queries; give one for each")
    different = {id(ids): ids for ids in given if ids is not None}
    made = {key: id_set(ids) for key, ids in different.items()}
    return tuple(made.get(id(ids)) for ids in given)


def parameters(params: Any) -> tuple[Settings, IdSet | None, IdSet | None]:
    """The settings in `params`, the ids to search among, and the ids to leave out."""
    if isinstance(params, faiss.SearchParameters):
        params = _plain(params)
    elif not isinstance(params, Mapping | None):
        raise TypeError(f"params must be a dict, not {type(params).__name__}")
    given = {name: value for name, value in (params or {}).items() if value is not None}
    include, exclude = (
        id_set(given.pop(name)) if name in given else None for name in ("sel", "exclude")
    )
    for name in given.keys() - {TARGET, *SETTINGS}:
        raise ValueError(
            f"params has {name!r}; it takes {TARGET}, {', '.join(SETTINGS)}, sel and exclude"
        )
    if TARGET in given and len(both := _BREADTHS & given.keys()) > 1:
        raise ValueError(f"params has {' and '.join(sorted(both))}; give one of them")
    settings = {
        name: target(value) if name == TARGET else count(name, value, SETTINGS[name])
        for name, value in given.items()
    }
    return settings, include, exclude


def _plain(params: Any) -> dict[str, Any]:
    kinds = (faiss.SearchParameters, faiss.SearchParametersIVF, faiss.SearchParametersHNSW)
    if type(params) not in kinds or params.sel or getattr(params, "quantizer_params", None):
        raise TypeError(
            "selectors and nested parameters cannot be sent to a leaf; "
            "give a dict, such as {'nprobe': 64, 'sel': ids}"
        )
    return {name: getattr(params, name, None) for name in SETTINGS}


def _integers(ids: ArrayLike) -> Ids:
    array = np.asarray(ids)
    if array.ndim != 1:
        raise ValueError(f"ids must have one dimension, not the shape {array.shape}")
    if array.size and (array.dtype.kind not in "iu" or array.max() > MAX_ID):
        raise TypeError(f"ids must be integers that fit int64, not {array.dtype}")
    return np.ascontiguousarray(array, dtype=np.int64)
