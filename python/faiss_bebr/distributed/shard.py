"""One ordinary index, as a leaf uses it: filled with codes, and searched with plain data."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_bebr
from faiss_bebr import _native
from faiss_bebr._indexes import grows, list_ids

from .request import TARGET, Codes, Ids, IdSet, Query, Rows, Settings, Vectors, overridden
from .results import Arrays

_IDS_AT_ONCE = 1 << 22
# In codes scanned, roughly: preparing a query, keeping one result, and one step through a graph.
_QUERY_WORK, _RESULT_WORK, _HOP_WORK = 2000, 50, 300
# What a search to a recall takes, roughly: a share of the lists, or an efSearch.
_USUAL_SHARE, _USUAL_EF = 1 / 16, 32
_LISTS_A_ROOT = 3
"""A growing index has about so many lists for the square root of its size."""
_STAND_IN_ROWS = 256
_LARGEST_VALUE = np.float32(1e15)
"""That an RBE index takes."""


class Shard:
    """An index that keeps the caller's ids: inverted lists, or anything else under IndexIDMap.

    A transform may come before the index that holds the codes. One thread at a time may search.
    """

    def __init__(self, index: Any) -> None:
        self.index = index
        self.mapped = isinstance(index, faiss.IndexIDMap)
        self._layers = [index]
        while isinstance(self._layers[-1], faiss.IndexIDMap | faiss.IndexPreTransform):
            self._layers.append(faiss.downcast_index(self._layers[-1].index))
        self.inner = self._layers[-1]
        self.is_rbe = _native.kind_of(self.inner) is not None
        self.grows = grows(self.inner)

    @classmethod
    def like(cls, trained_index: Any) -> "Shard":
        """An empty shard with the structure, the training and the options of the caller's index."""
        if not isinstance(trained_index, faiss.Index):
            raise TypeError(f"expected a FAISS index, not {type(trained_index).__name__}")
        given = cls(faiss.downcast_index(trained_index))
        trains_itself = given.grows and all(each.is_trained for each in given.transforms)
        if not (trained_index.is_trained or trains_itself):
            raise ValueError("train the index first: the shards must share one binarizer")
        if trained_index.ntotal:
            raise ValueError(
                f"the index holds {trained_index.ntotal} vectors; give a trained index that is "
                "empty (see reset), and add the vectors to the sharded one"
            )
        bare = trained_index
        if isinstance(bare, faiss.IndexIDMap):
            bare = faiss.downcast_index(bare.index)
        shard = cls(copy_index(bare))
        if any(isinstance(layer, faiss.IndexIDMap) for layer in shard._layers):
            raise ValueError("IDMap must be the outermost layer of an index to be sharded")
        if shard.grows and shard.inner.binarizer is not None and not shard.inner.is_trained:
            # It keeps a binarizer that it was given, and only draws its first list.
            shard.index.train(np.ones((1, shard.index.d), np.float32))
        if isinstance(shard.inner, faiss.IndexIVF):
            shard.inner.set_direct_map_type(faiss.DirectMap.NoMap)
        else:
            shard = cls(faiss.IndexIDMap(shard.index))
        shard._check_that_writes_replay()
        return shard

    @classmethod
    def read(cls, path: Path) -> "Shard":
        return cls(faiss.read_index(str(path)))

    def write(self, path: Path) -> None:
        faiss.write_index(self.index, str(path))

    def upgraded(self, binarizer: faiss_bebr.Binarizer) -> "Shard":
        """A second index over the same codes, for another embedding model."""
        if not self.inner.is_trained:
            raise RuntimeError(
                "upgrade: these shards train themselves, so they share no binarizer; to be "
                "upgraded, an index must be trained before it is sharded"
            )
        return Shard(faiss_bebr.upgrade(self.index, binarizer))

    @property
    def settings(self) -> tuple[str, ...]:
        """The names of the numbers that a search of this kind of index may set."""
        target = (TARGET,) if self.is_rbe else ()
        if isinstance(self.inner, faiss.IndexIVF):
            return (*target, "nprobe", "max_codes")
        return (*target, "efSearch") if isinstance(self.inner, faiss.IndexHNSW) else target

    @property
    def defaults(self) -> Settings:
        """The settings that are in effect."""
        fixed: Settings = {name: self.setting(name) for name in self.settings if name != TARGET}
        target = faiss_bebr.options(self.inner).target_recall if self.is_rbe else None
        return overridden(fixed, {TARGET: target} if target else {})

    def setting(self, name: str) -> int:
        return int(getattr(self._settings_holder, name))

    @property
    def transforms(self) -> list[Any]:
        """In the order in which they apply."""
        chains = [w.chain for w in self._layers if isinstance(w, faiss.IndexPreTransform)]
        return [chain.at(i) for chain in chains for i in range(chain.size())]

    def transformed(self, x: Vectors) -> Vectors:
        for transform in self.transforms:
            x = transform.apply(x)
        return x

    def id_map(self) -> Ids:
        """IndexIDMap's table as a writable view, valid until the index changes."""
        table = self.index.id_map
        if table.size() == 0:
            return np.empty(0, np.int64)
        view: Ids = faiss.rev_swig_ptr(table.data(), table.size())
        return view

    @property
    def flat(self) -> Any:
        """The index that holds the codes, without a graph's links."""
        is_graph = isinstance(self.inner, faiss.IndexHNSW)
        return faiss.downcast_index(self.inner.storage) if is_graph else self.inner

    def flat_codes(self) -> Codes:
        """A copy of the codes of a mapped shard, in the order of `id_map`."""
        codes: Codes = faiss.vector_to_array(self.flat.codes)
        return codes.reshape(self.index.ntotal, self.flat.sa_code_size())

    def encode(self, x: Vectors) -> Rows:
        """What `add` takes, and cannot refuse.

        A shard that grows has centres and codecs of its own. So it gets the floats, after the
        transforms.
        """
        if not self.grows:
            codes: Codes = self._layers[1 if self.mapped else 0].sa_encode(x)
            return codes
        x = self.transformed(x)
        if not (fits := np.abs(x) <= _LARGEST_VALUE).all():
            row, column = np.argwhere(~fits)[0]
            raise ValueError(
                f"row {row} has {x[row, column]:g} in column {column}, and a code holds no value "
                f"beyond {_LARGEST_VALUE:g}"
            )
        return x

    def add(self, rows: Rows, ids: Ids) -> None:
        if rows.dtype == np.float32:
            self._add_floats(rows, ids)
        else:
            # IndexPreTransform does not forward add_sa_codes.
            self.inner.add_sa_codes(rows, None if self.mapped else ids)
        self.register(ids)

    def _add_floats(self, x: Rows, ids: Ids) -> None:
        try:
            self.inner.add_with_ids(x, ids)
        except RuntimeError:
            if self.inner.is_trained:
                raise
            # These rows lie too close together to train on, but their write is committed. Any
            # codec will hold them, and later rows get a further one.
            waves = np.sin(np.arange(_STAND_IN_ROWS * self.inner.d, dtype=np.float64) ** 2)
            self.inner.train(waves.reshape(_STAND_IN_ROWS, -1))
            self.inner.add_with_ids(x, ids)

    def register(self, ids: Ids) -> None:
        """Tells the wrappers about rows that have been put straight into `inner`."""
        if self.mapped:
            self.index.id_map.resize(self.inner.ntotal)
            self.id_map()[self.index.ntotal :] = ids
        for wrapper in self._layers[:-1]:
            wrapper.ntotal, wrapper.is_trained = self.inner.ntotal, self.inner.is_trained

    def remove(self, ids: Ids) -> None:
        self.index.remove_ids(_selector(ids, None))

    def stored_ids(self) -> Iterator[Ids]:
        """Views, each valid until the next is asked for."""
        if self.mapped:
            table = self.id_map()
            for start in range(0, len(table), _IDS_AT_ONCE):
                yield table[start : start + _IDS_AT_ONCE]
        else:
            yield from list_ids(self.inner)

    def find(self, wanted: IdSet) -> Ids:
        """The stored ids that are in `wanted`, once for each vector."""
        if not isinstance(wanted, range):
            wanted = np.unique(wanted)
        found = [ids[is_in(ids, wanted)] for ids in self.stored_ids()]
        return np.concatenate([np.empty(0, np.int64), *found])

    def work(self, query: Query, rows: float) -> float:
        """About how many codes the query would scan if this shard held `rows`."""
        settings = overridden(self.defaults, query.settings)
        if isinstance(self.inner, faiss.IndexIVF):
            nlist = _LISTS_A_ROOT * math.sqrt(rows + 1) if self.grows else self.inner.nlist
            rows *= min(1, settings.get("nprobe", _USUAL_SHARE * nlist) / nlist)
        elif isinstance(self.inner, faiss.IndexHNSW):
            rows = _HOP_WORK * min(rows, max(settings.get("efSearch", _USUAL_EF), query.k))
        return max(len(query.x), 1) * (rows + _QUERY_WORK + _RESULT_WORK * query.k)

    def search(self, query: Query) -> Arrays:
        """What FAISS's search or range_search returns."""
        with self._settings_of(query):
            if query.lists is not None:
                return _search_preassigned(self.inner, query, self._parameters(query))
            if query.radius is not None:
                params = self._parameters(query)
                return tuple(self.index.range_search(query.x, query.radius, params=params))
            if query.selectors is not None:
                return faiss_bebr.search(
                    self.index, query.x, query.k, None, _selectors(query), query.distinct
                )
            if query.distinct:
                return faiss_bebr.search(
                    self.index, query.x, query.k, self._parameters(query), distinct=True
                )
            return tuple(self.index.search(query.x, query.k, params=self._parameters(query)))

    def _check_that_writes_replay(self) -> None:
        """A write is committed before any leaf sees it, so no leaf may then refuse it."""
        copy, ids = Shard(copy_index(self.index)), np.zeros(1, np.int64)
        try:
            copy.add(copy.encode(np.ones((1, self.index.d), np.float32)), ids)
            counts = copy.index.ntotal, len(copy.find(ids))
            copy.remove(ids)
        except RuntimeError as error:
            raise ValueError(
                f"{type(self.inner).__name__} cannot be sharded: it needs sa_encode, add_sa_codes "
                "and remove_ids, as flat, IVF and HNSW indexes of RBE codes have"
            ) from error
        if counts != (1, 1):
            raise ValueError(
                f"this {type(self.inner).__name__} cannot be sharded: it does not list each "
                "vector exactly once"
            )

    @property
    def _settings_holder(self) -> Any:
        return self.inner.hnsw if isinstance(self.inner, faiss.IndexHNSW) else self.inner

    @contextmanager
    def _settings_of(self, query: Query) -> Iterator[None]:
        """They go on the index: given a selector, IndexIDMap.range_search drops all else."""
        own = self.defaults if query.settings else {}
        self._set(query.settings)
        try:
            yield
        finally:
            self._set(own)

    def _parameters(self, query: Query) -> Any:
        """For the query's selector, with the settings that the index has now."""
        selector = _selector(query.include, query.exclude)
        if selector is None:
            return None
        settings = self.defaults
        if "nprobe" in settings:
            return faiss.SearchParametersIVF(sel=selector, **settings)
        if "efSearch" in settings:
            return faiss.SearchParametersHNSW(sel=selector, **settings)
        return faiss.SearchParameters(sel=selector)

    def _set(self, settings: Settings) -> None:
        for name, value in settings.items():
            if name == TARGET:
                faiss_bebr.configure(self.inner, target_recall=value)
            else:
                setattr(self._settings_holder, name, value)


def _search_preassigned(index: Any, query: Query, params: Any) -> Arrays:
    """FAISS's Python wrappers of these two calls take no parameters, and so no selector."""
    n, pointer = len(query.x), faiss.swig_ptr
    lists = np.ascontiguousarray(query.lists, np.int64)
    unused = np.zeros(lists.shape, np.float32)
    assert lists.shape == (n, index.nprobe) and query.x.shape == (n, index.d)
    x, probes = pointer(query.x), (pointer(lists), pointer(unused))
    if query.radius is None:
        found = np.empty((n, query.k), np.float32), np.empty((n, query.k), np.int64)
        index.search_preassigned_c(n, x, query.k, *probes, *map(pointer, found), False, params)
        return found
    result = faiss.RangeSearchResult(n)
    index.range_search_preassigned_c(n, x, query.radius, *probes, result, False, params)
    lims = faiss.rev_swig_ptr(result.lims, n + 1).copy()
    arrays = (result.distances, result.labels)
    return (lims, *(faiss.rev_swig_ptr(array, int(lims[-1])).copy() for array in arrays))


def copy_index(empty_index: Any) -> Any:
    """FAISS's clone_index refuses some transforms, among them L2norm."""
    return faiss.deserialize_index(faiss.serialize_index(empty_index))


def is_in(ids: Ids, wanted: IdSet) -> NDArray[np.bool_]:
    """An array `wanted` must be sorted, which np.isin would do again for every list."""
    if isinstance(wanted, range):
        return (ids >= wanted.start) & (ids < wanted.stop)
    return np.searchsorted(wanted, ids, "left") < np.searchsorted(wanted, ids, "right")


def _selectors(query: Query) -> list[Any]:
    """One for each row of the query, which its common filter narrows."""
    common, each = _selector(query.include, query.exclude), query.selectors or ()

    def narrowed(own: Any) -> Any:
        return own if common is None else faiss.IDSelectorAnd(own, common)

    different = {id(ids): ids for ids in each if ids is not None}
    made = {key: narrowed(_selector(ids, None)) for key, ids in different.items()}
    return [made.get(id(ids), common) for ids in each]


def _selector(include: IdSet | None, exclude: IdSet | None) -> Any:
    def among(ids: IdSet) -> Any:
        if isinstance(ids, range):
            return faiss.IDSelectorRange(ids.start, ids.stop)
        return faiss.IDSelectorBatch(ids)

    if exclude is None:
        return None if include is None else among(include)
    others = faiss.IDSelectorNot(among(exclude))
    return others if include is None else faiss.IDSelectorAnd(among(include), others)
