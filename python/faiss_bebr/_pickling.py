"""Pickles of indexes that hold an RBE index.

Those pickles name the functions below, so loading one imports this package, even if the outermost
index is stock. The names are therefore part of the file format.
"""

from typing import Any

import faiss
import numpy as np

from faiss_bebr import _indexes, _native


def load_index(data: bytes) -> faiss.Index:
    return faiss.deserialize_index(np.frombuffer(data, "uint8"))


def blank_index(cls: type[faiss.Index]) -> faiss.Index:
    return object.__new__(cls)


def reduce_index(index: faiss.Index, protocol: int) -> Any:
    """faiss.Index.__reduce_ex__, which copy.copy and copy.deepcopy use too."""
    if not hasattr(index, "this") or not _native.holds_rbe(index):
        return object.__reduce_ex__(index, protocol)
    cls = type(index)
    if cls in _indexes.CLASSES or cls.__module__ == faiss.Index.__module__:
        # The class is left out, because some wheels name its module after the CPU.
        return load_index, (faiss.serialize_index(index).tobytes(),)
    return blank_index, (cls,), index.__getstate__()
