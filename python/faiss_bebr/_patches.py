"""Teaches FAISS's own functions about RBE indexes.

FAISS's Python functions look up their extension module's function at every call. Replacing it there
also reaches names that were imported earlier, serialize_index and faiss.contrib. Each replacement
takes the stock function first, and leaves to it whatever is not about an RBE index.
"""

import functools
import os
import pathlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import faiss
import numpy as np
from faiss.contrib import ivf_tools

from faiss_bebr import _indexes, _native, _pickling

_Stock = Callable[..., Any]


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
        "IndexIDMap_merge_from": _merge_id_maps,
        "IndexIDMap2_merge_from": _merge_id_maps,
        "InvertedLists_merge_from": _merge_inverted_lists,
        "search_centroid": _refuse_towers,
        "search_and_return_centroids": _refuse_towers,
        "search_with_distance_to_code": _refuse_towers,
        "search_with_parameters": _refuse_towers,
        "range_search_with_parameters": _refuse_towers,
    }
    for name, replacement in replacements.items():
        if hasattr(extension, name):
            setattr(extension, name, functools.partial(replacement, getattr(extension, name)))
    if hasattr(ivf_tools, "_coarse_distances"):
        ivf_tools._coarse_distances = functools.partial(_coarse_zeros, ivf_tools._coarse_distances)
    faiss.Index.__reduce_ex__ = _pickling.reduce_index


def _holds_rbe(index: Any) -> bool:
    return isinstance(index, faiss.Index) and _native.holds_rbe(index)


def _is_rbe(index: Any) -> bool:
    return isinstance(index, faiss.Index) and _native.kind_of(index) is not None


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
    if isinstance(source, str) and pathlib.Path(source).is_fifo():
        source = faiss.FileIOReader(source)
    if isinstance(source, str) and _native.file_has_magic(source):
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


def _downcast_inverted_lists(stock: _Stock, lists: faiss.InvertedLists) -> faiss.InvertedLists:
    result = stock(lists)
    if _native.are_rbe_lists(result):
        result.__class__ = _InvertedLists
    return result


def _merge_inverted_lists(stock: _Stock, lists: faiss.InvertedLists, *rest: Any) -> None:
    # FAISS adds inside an OpenMP loop, where an untrained index's refusal would end the process.
    if _native.are_rbe_lists(lists):
        lists.add_entries(0, 0, None, None)
    stock(lists, *rest)


def _merge_id_maps(stock: _Stock, index: faiss.Index, other: faiss.Index, *rest: Any) -> None:
    # FAISS leaves the inner ids of inverted lists as they are, and they would collide.
    if isinstance(faiss.try_extract_index_ivf(index), _indexes.IndexIVFRBE):
        index.check_compatible_for_merge(other)
        index.index.merge_from(faiss.downcast_index(other).index, index.ntotal)
    stock(index, other, *rest)


def _coarse_zeros(stock: _Stock, index: Any, x: Any, lists: Any) -> Any:
    # RBE lists ignore coarse distances, and their centroids may be narrower than x.
    return np.zeros(lists.shape, "float32") if _is_rbe(index) else stock(index, x, lists)


def _refuse_towers(stock: _Stock, index: faiss.Index, *rest: Any) -> Any:
    lists = faiss.try_extract_index_ivf(index)
    if isinstance(lists, _indexes.IndexIVFRBE):
        _indexes.refuse_towers(lists, stock.__name__)
    return stock(index, *rest)
