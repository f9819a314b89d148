"""Teaches the helpers of faiss.contrib about RBE indexes.

Each replacement takes the stock function first, and leaves to it whatever is not about RBE.
"""

import copy
import functools
import importlib
import types
from collections.abc import Callable
from typing import Any

import faiss
import numpy as np

from faiss_bebr import _indexes, _native

_Stock = Callable[..., Any]


def install() -> None:
    replacements: dict[str, Callable[..., Any]] = {
        "ivf_tools._coarse_distances": _coarse_zeros,
        "factory_tools.get_code_size": _get_code_size,
        "factory_tools.reverse_index_factory": _reverse_index_factory,
        "big_batch_search.BlockComputer.__init__": _init_block_computer,
        "big_batch_search.BigBatchSearcher.prepare_bucket": _prepare_bucket,
    }
    for path, replacement in replacements.items():
        module, *names = path.split(".")
        try:
            function = functools.reduce(
                getattr, names, importlib.import_module(f"faiss.contrib.{module}")
            )
        except (ImportError, AttributeError):
            continue  # not in this release
        if isinstance(function, types.FunctionType) and function.__closure__ is None:
            _redirect(function, replacement)


def _redirect(function: types.FunctionType, replacement: Callable[..., Any]) -> None:
    """Change `function` itself, since a program may have imported it by name already."""

    def forward(*args: Any, _replacement: Any, **kwargs: Any) -> Any:
        return _replacement(*args, **kwargs)

    stock = types.FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    stock.__kwdefaults__ = function.__kwdefaults__
    function.__code__, function.__defaults__ = forward.__code__, None
    function.__kwdefaults__ = {"_replacement": functools.partial(replacement, stock)}
    vars(function)["__wrapped__"] = stock


def _lists_of(index: Any) -> _indexes.IndexIVFRBE | None:
    lists = faiss.downcast_index(index) if isinstance(index, faiss.IndexIVF) else None
    return lists if isinstance(lists, _indexes.IndexIVFRBE) else None


def _coarse_zeros(stock: _Stock, index: Any, x: Any, lists: Any) -> Any:
    # RBE lists ignore coarse distances, and their centroids may be narrower than x.
    return stock(index, x, lists) if _lists_of(index) is None else np.zeros(lists.shape, "float32")


def _get_code_size(stock: _Stock, d: int, indexkey: str) -> int:
    """As for stock strings: without ids and list numbers, for the default metric."""
    if not _native.names_rbe(indexkey):
        return int(stock(d, indexkey))
    return _code_size(stock, d, _native.parse_factory_string(indexkey))


def _code_size(stock: _Stock, d: int, plan: _native.Plan) -> int:
    if plan.nbits:
        codes = f"IVF1,RBE{plan.nbits}" if plan.nlist else f"RBE{plan.nbits}"
        return int(_native.index_factory(d, codes, faiss.METRIC_L2, None).code_size) + 8 * plan.M
    size = int(stock(d, plan.text))
    if plan.nlist:  # the child is the quantizer
        return size
    # Each child takes the place of a "Flat" in the text.
    d = size // 4 if plan.is_transform else d
    return size + sum(_code_size(stock, d, child) - 4 * d for child in plan.children)


def _reverse_index_factory(stock: _Stock, index: faiss.Index) -> str:
    index = faiss.downcast_index(index)
    if _indexes.grows(index):
        return f"IVF,{_name_of_codes(index)}"
    if isinstance(index, faiss.IndexIVF) and _native.holds_rbe(index.quantizer):
        # FAISS would name an RBE graph as IVF<nlist>_HNSW<M>, whose storage is flat.
        quantizer = f"IVF{index.nlist}({_reverse_index_factory(stock, index.quantizer)})"
        if not isinstance(index, _indexes.IndexIVFRBE):
            return f"{quantizer},{stock(index).rsplit(',', 1)[1]}"
        return f"{quantizer},{_name_of_codes(index)}"
    if isinstance(index, _indexes.IndexIVFRBE):
        twin = faiss.IndexIVFFlat(index.quantizer, index.quantizer.d, index.nlist)
        return str(stock(twin)).removesuffix("Flat") + _name_of_codes(index)
    if isinstance(index, _indexes.IndexHNSWRBE):
        return f"HNSW{index.hnsw.nb_neighbors(1)},{_name_of_codes(index)}"
    if isinstance(index, _indexes.IndexRBE):
        return _name_of_codes(index)
    return str(stock(index))


def _name_of_codes(index: Any) -> str:
    return f"RBE{index.nbits}p{index.planes}" if index.planes else f"RBE{index.nbits}"


def _init_block_computer(
    stock: _Stock, computer: Any, index: Any, *args: Any, **kwargs: Any
) -> None:
    lists = _lists_of(index)
    if lists is None:
        stock(computer, index, *args, **kwargs)
        return
    # _prepare_bucket decodes each list, so the blocks are those of lists of floats.
    _indexes.refuse_towers(lists, "big_batch_search")
    floats = faiss.IndexIVFFlat(lists.quantizer, lists.d, 1, lists.metric_type)
    stock(computer, floats, *args, **kwargs)


def _prepare_bucket(stock: _Stock, searcher: Any, number: int) -> Any:
    lists = _lists_of(searcher.index)
    if lists is None:
        return stock(searcher, number)

    def decode(codes: Any) -> Any:
        rows = np.empty((len(codes), lists.d), "float32")
        numbers = np.full(len(codes), number, "int64")
        lists.decode_vectors(len(codes), *map(faiss.swig_ptr, (codes, numbers, rows)))
        # Without a decode_func, the block goes into the codes of a flat index.
        return rows if searcher.decode_func else rows.view("uint8").ravel()

    # Threads prepare several buckets at once, and a code needs its list to be decoded.
    own = copy.copy(searcher)
    own.decode_func = decode
    return stock(own, number)
