"""Teaches FAISS's own functions about RBE indexes.

FAISS's Python functions look up their extension module's function at every call. Replacing it there
also reaches names that were imported earlier, serialize_index and faiss.contrib. Each replacement
takes the stock function first, and leaves to it whatever is not about an RBE index.
"""

import functools
import inspect
import os
import stat
from collections.abc import Callable
from types import ModuleType
from typing import Any

import faiss

from faiss_bebr import _functions, _indexes, _native, _pickling

_Stock = Callable[..., Any]
_WRAPPERS = ("IndexIDMap", "IndexIDMap2", "IndexPreTransform", "IndexRefine", "IndexRefineFlat")


def install(extension: ModuleType) -> None:
    replacements: dict[str, Callable[..., Any]] = {
        "index_factory": _index_factory,
        "write_index": _write_index,
        "read_index": _read_index,
        "clone_index": _clone_index,
        "downcast_index": _downcast_index,
        "extract_index_ivf": _downcast_index,
        "try_extract_index_ivf": _downcast_index,
        "downcast_InvertedLists": _downcast_inverted_lists,
        "Index_merge_from": _merge_from,
        "IndexIDMap_merge_from": _merge_from,
        "IndexIDMap2_merge_from": _merge_from,
        "IndexPreTransform_merge_from": _merge_from,
        "merge_into": _merge_into,
        "IndexIDMap_add_with_ids": _add_with_ids,
        "IndexIDMap_add_with_ids_ex": _add_with_ids,
        "IndexIDMap2_add_with_ids": _add_with_ids,
        "IndexIDMap2_add_with_ids_ex": _add_with_ids,
        "InvertedLists_merge_from": _merge_inverted_lists,
        "search_centroid": _refuse_towers,
        "search_and_return_centroids": _refuse_towers,
        "search_with_distance_to_code": _refuse_towers,
        "search_with_parameters": _refuse_towers,
        "range_search_with_parameters": _refuse_towers,
    }
    for name in dir(extension):
        if name.startswith(("IndexIVF", "IndexRefine", "IndexPreTransform")) and name.endswith(
            "_swiginit"
        ):
            replacements[name] = _construct_around
    for name, replacement in replacements.items():
        if hasattr(extension, name):
            setattr(extension, name, functools.partial(replacement, getattr(extension, name)))
    faiss.Index.__reduce_ex__ = _pickling.reduce_index
    for name in _WRAPPERS:
        _quicken_search(getattr(faiss, name))
    if "xq_train" in inspect.signature(faiss.Index.train).parameters:
        for cls in {value for value in vars(faiss).values() if isinstance(value, type)}:
            if issubclass(cls, faiss.Index) and "train" in vars(cls):
                _route_training_queries(cls)


def _quicken_search(cls: type[faiss.Index]) -> None:
    """A plain search of a wrapper around an RBE index goes straight to the C++ method."""
    stock = cls.search

    @functools.wraps(stock)
    def search(index: faiss.Index, *args: Any, **kwargs: Any) -> Any:
        is_plain = len(args) == 2 and not kwargs
        found = _native.quick_search(index, args[0], args[1], None) if is_plain else None
        return found or stock(index, *args, **kwargs)

    cls.search = search


def _route_training_queries(cls: type[faiss.Index]) -> None:
    """Given `xq_train`, FAISS's wrappers train nothing, and its `train` frees converted queries
    before they are read."""
    stock = cls.train

    @functools.wraps(stock)
    def train(index: faiss.Index, x: Any, *args: Any, **kwargs: Any) -> Any:
        queries = kwargs.get("xq_train")
        in_floats = kwargs.get("numeric_type", faiss.Float32) == faiss.Float32
        if queries is not None and in_floats and not args and _holds_rbe(index):
            return _functions.train_with_queries(index, x, queries)
        return stock(index, x, *args, **kwargs)

    cls.train = train


def _holds_rbe(index: Any) -> bool:
    return isinstance(index, faiss.Index) and _native.holds_rbe(index)


def _construct_around(stock: _Stock, made: Any, address: Any) -> None:
    stock(made, address)
    if isinstance(made, faiss.IndexIVF | faiss.IndexRefine | faiss.IndexPreTransform):
        _native.link_children(made)


def _is_pipe(path: str) -> bool:
    try:
        return stat.S_ISFIFO(os.stat(path).st_mode)
    except (OSError, ValueError):
        return False  # FAISS says what is wrong with the path


def _fspath(target: Any) -> Any:
    return os.fsdecode(target) if isinstance(target, os.PathLike) else target


def _index_factory(stock: _Stock, d: int, description: str, *rest: Any) -> faiss.Index:
    if not isinstance(description, str) or not _native.names_rbe(description):
        return stock(d, description, *rest)
    return _build(d, description, *rest)


def _build(
    d: int, description: str, metric: int = faiss.METRIC_L2, own_invlists: bool = True
) -> faiss.Index:
    if not own_invlists:
        raise RuntimeError("own_invlists=False is not supported by RBE indexes")
    return _native.index_factory(d, description, metric, None)


def _write_index(stock: _Stock, index: faiss.Index, target: Any, io_flags: int = 0) -> None:
    if not _holds_rbe(index):
        stock(index, _fspath(target), io_flags)
    elif io_flags & faiss.IO_FLAG_SKIP_STORAGE:
        raise RuntimeError("IO_FLAG_SKIP_STORAGE is not supported by RBE indexes")
    elif isinstance(target, faiss.IOWriter):
        _native.write_stream(index, target)
    else:
        _native.write_file(index, target, None)


def _read_index(stock: _Stock, source: Any, io_flags: int = 0) -> faiss.Index:
    source = _fspath(source)
    if isinstance(source, str) and _is_pipe(source):
        source = faiss.FileIOReader(source)
    if isinstance(source, str) and os.path.isfile(source) and _native.file_has_magic(source):
        return _native.read_file(source, io_flags)
    # A reader cannot be rewound, and FAISS maps stock indexes only from its own classes of reader,
    # so FAISS gets the first look.
    try:
        return stock(source, io_flags)
    except RuntimeError as error:
        if not (isinstance(source, faiss.IOReader) and _native.stock_reader_met_magic(str(error))):
            raise
    return _native.read_after_magic(source, io_flags)


def _clone_index(stock: _Stock, index: faiss.Index) -> faiss.Index:
    return _native.clone(index) if _holds_rbe(index) else stock(index)


def _downcast_index(stock: _Stock, index: faiss.Index) -> faiss.Index:
    result = _indexes.specialize(stock(index))
    if isinstance(result, _indexes.CLASSES):
        result.referenced_objects = [index]
    return result


class _InvertedLists(faiss.InvertedLists):
    # contrib.ivf_tools permutes the quantizer first, so a refusal here would break the index.
    def permute_invlists(self, order: Any) -> None:
        _native.permute_lists(self, faiss.rev_swig_ptr(order, self.nlist).tolist())


class MappedInvertedLists(faiss.ArrayInvertedLists):
    """Stock lists that are used in place in a file. Each is copied when it is first changed."""


def _downcast_inverted_lists(stock: _Stock, lists: faiss.InvertedLists) -> faiss.InvertedLists:
    result = stock(lists)
    if _native.are_rbe_lists(result):
        result.__class__ = _InvertedLists
    elif _native.are_mapped_lists(result):
        result.__class__ = MappedInvertedLists
    return result


def _merge_inverted_lists(
    stock: _Stock, lists: faiss.InvertedLists, other: faiss.InvertedLists, *rest: Any
) -> None:
    # FAISS merges inside an OpenMP loop, where a refusal would end the process.
    if isinstance(other, faiss.InvertedLists) and any(map(_native.are_rbe_lists, (lists, other))):
        if (lists.nlist, lists.code_size) != (other.nlist, other.code_size):
            raise RuntimeError("merge_from: the inverted lists differ in nlist or code_size")
        other.list_size(0)
        lists.add_entries(0, 0, None, None)
    stock(lists, other, *rest)


def _merge_from(stock: _Stock, index: faiss.Index, other: faiss.Index, add_id: int = 0) -> None:
    if _holds_rbe(index) and isinstance(other, faiss.Index):
        _native.merge_from(index, other, add_id)
    else:
        stock(index, other, add_id)


def _merge_into(stock: _Stock, index: faiss.Index, other: faiss.Index, *rest: Any) -> None:
    for tree in filter(_holds_rbe, (index, other)):
        inner = faiss.downcast_index(tree)
        while isinstance(inner, faiss.IndexPreTransform):
            inner = faiss.downcast_index(inner.index)
        if isinstance(inner, faiss.IndexIDMap | faiss.IndexRefine):
            raise RuntimeError(
                f"merge_into is not supported under {type(inner).__name__}, because it merges the "
                "inverted lists alone; under IDMap, call merge_from"
            )
    stock(index, other, *rest)


def _add_with_ids(stock: _Stock, index: faiss.Index, *rest: Any) -> None:
    stock(index, *rest)
    # An RBE index can train itself in an add, which IndexIDMap does not expect.
    if not index.is_trained and index.index.is_trained and _holds_rbe(index):
        index.is_trained = True


def _refuse_towers(stock: _Stock, index: faiss.Index, *rest: Any) -> Any:
    lists = faiss.try_extract_index_ivf(index)
    if isinstance(lists, _indexes.IndexIVFRBE):
        _indexes.refuse_towers(lists, stock.__name__)
    return stock(index, *rest)
