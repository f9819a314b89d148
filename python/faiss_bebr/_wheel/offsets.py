"""Finds where a field is in one of the wheel's C++ objects, by using the wheel's own wrappers.

python/bindings/abi/fields.h lists the fields. This module only keeps a sample of each class.
"""

import ctypes
import functools
import struct
import sys
import weakref
from collections.abc import Callable
from typing import Any

import faiss
import numpy as np

_libc = ctypes.CDLL(None)
_libc.malloc_usable_size.argtypes = [ctypes.c_void_p]
_libc.malloc_usable_size.restype = ctypes.c_size_t


class Ruler:
    """Sample objects in which every pointer of interest has a value of its own."""

    def __init__(self) -> None:
        flat = faiss.IndexFlatL2(4)
        ivf = faiss.IndexIVFFlat(flat, 4, 1)
        scanner = ivf.get_InvertedListScanner(False, None, None)
        weakref.finalize(self, faiss.InvertedListScanner.__swig_destroy__, scanner)
        ivf_parameters = faiss.SearchParametersIVF()
        self._pointees = faiss.IDSelectorAll(), faiss.SearchParameters()
        ivf_parameters.sel, ivf_parameters.quantizer_params = self._pointees
        refine_parameters = faiss.IndexRefineSearchParameters()
        transform_parameters = faiss.SearchParametersPreTransform()
        refine_parameters.base_index_params = transform_parameters.index_params = self._pointees[1]
        self._assigner = ivf.clustering_index = faiss.IndexFlatL2(4)
        for pointee in (*self._pointees, self._assigner):
            pointee.thisown = True  # some wheels disown what is assigned
        range_result = faiss.RangeSearchResult(1)
        range_result.do_allocation()
        id_map = faiss.IndexIDMap(flat)
        self._bitmap = np.zeros(1, np.uint8)
        self._samples: dict[str, Any] = {
            "ArrayInvertedLists": faiss.ArrayInvertedLists(1, 1),
            "HNSWStats": faiss.HNSWStats(),
            "IDSelectorArray": faiss.IDSelectorArray(0, range_result.labels),
            "IDSelectorBatch": faiss.IDSelectorBatch(0, range_result.labels),
            "IDSelectorBitmap": faiss.IDSelectorBitmap(0, faiss.swig_ptr(self._bitmap)),
            "IDSelectorRange": faiss.IDSelectorRange(0, 0),
            "IDSelectorTranslated": faiss.IDSelectorTranslated(id_map, self._pointees[0]),
            "Index": flat,
            "IndexFlat": flat,
            "IndexHNSW": faiss.IndexHNSW(flat),
            "IndexIDMap": id_map,
            "IndexIVF": ivf,
            "IndexIVFStats": faiss.IndexIVFStats(),
            "IndexNSG": faiss.IndexNSGFlat(4, 4),
            "IndexPreTransform": faiss.IndexPreTransform(flat),
            "IndexRefine": faiss.IndexRefine(flat, faiss.IndexFlatL2(4)),
            "IndexRefineSearchParameters": refine_parameters,
            "IndexRowwiseMinMax": faiss.IndexRowwiseMinMax(flat),
            "IndexShards": faiss.IndexShards(4),
            "InvertedListScanner": scanner,
            "InvertedLists": ivf.invlists,
            "RangeSearchResult": range_result,
            "SearchParametersHNSW": faiss.SearchParametersHNSW(),
            "SearchParametersIVF": ivf_parameters,
            "SearchParametersPreTransform": transform_parameters,
            "VectorTransform": faiss.NormalizationTransform(4),
        }

    def measure(self, owner: str, path: str, kind: str, size: int) -> int | None:
        """The offset of a field of `size` bytes, or None if this FAISS has none of that kind."""
        sample = parent = self._samples[owner]
        *parents, name = path.split(".")
        for step in parents:
            parent = getattr(parent, step)
        if not hasattr(parent, name):
            return None
        if kind == "number":
            found = _offsets_of_number(sample, parent, name, size)
        elif kind == "pointer":
            found = _offsets_holding(sample, _address(getattr(parent, name)), size)
        elif hasattr(getattr(parent, name), "is_owned") != (kind == "maybe_owned_vector"):
            return None
        else:
            found = {_address(getattr(parent, name)) - _address(sample)}
        if len(found) != 1 or not 0 <= min(found) <= len(_bytes_of(sample)) - size:
            raise RuntimeError(f"{owner}.{path} is not a plain field of {size} bytes")
        return found.pop()


def _address(proxy: Any) -> int:
    return int(getattr(proxy, "this", proxy))


def _bytes_of(sample: Any) -> bytes:
    return ctypes.string_at(_address(sample), _libc.malloc_usable_size(_address(sample)))


def _offsets_holding(sample: Any, value: int, size: int) -> set[int]:
    memory, pattern = _bytes_of(sample), value.to_bytes(size, sys.byteorder)
    found, at = set(), memory.find(pattern)
    while at >= 0:
        if at % size == 0:
            found.add(at)
        at = memory.find(pattern, at + 1)
    return found


def _float_with_bits(size: int, bits: int) -> float:
    return float(struct.unpack("f" if size == 4 else "d", bits.to_bytes(size, sys.byteorder))[0])


def _offsets_of_number(sample: Any, parent: Any, name: str, size: int) -> set[int]:
    """Where a marker that needs the field's whole width appears, and then disappears."""
    original = getattr(parent, name)
    convert: Callable[[int], Any] = chr if isinstance(original, str) else type(original)
    if isinstance(original, float):
        convert = functools.partial(_float_with_bits, size)
    marker = int.from_bytes(b"\x01" * size, sys.byteorder)
    try:
        setattr(parent, name, convert(marker))
        marked = _offsets_holding(sample, marker, size)
        setattr(parent, name, convert(0))
        return marked - _offsets_holding(sample, marker, size)
    finally:
        setattr(parent, name, original)
