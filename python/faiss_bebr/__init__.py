"""Recurrent binary embedding (RBE) indexes for the installed faiss-cpu wheel.

The import is the only change that a program needs::

    import faiss, faiss_bebr
    index = faiss.index_factory(d, "IVF4096,RBE256", faiss.METRIC_INNER_PRODUCT)

After it, FAISS's own index_factory, write_index, read_index, clone_index, downcast_index and
serialize_index, and pickle, handle RBE indexes. Stock indexes behave as before.
"""

from faiss_bebr import _wheel
from faiss_bebr._files import FileDescription, describe_file, read_string_ids, write_index
from faiss_bebr._functions import (
    Options,
    build,
    configure,
    index_factory,
    options,
    restructure,
    search,
    train_with_queries,
    upgrade,
    upsert,
)
from faiss_bebr._indexes import IndexHNSWRBE, IndexIVFRBE, IndexRBE
from faiss_bebr._native import Binarizer, __version__, set_simd_level, simd_level, simd_levels
from faiss_bebr.training import train_binarizer, train_compatible

__all__ = [
    "Binarizer",
    "FileDescription",
    "IndexHNSWRBE",
    "IndexIVFRBE",
    "IndexRBE",
    "Options",
    "__version__",
    "build",
    "configure",
    "describe_file",
    "index_factory",
    "options",
    "read_string_ids",
    "restructure",
    "search",
    "set_simd_level",
    "simd_level",
    "simd_levels",
    "train_binarizer",
    "train_compatible",
    "train_with_queries",
    "upgrade",
    "upsert",
    "write_index",
]

_wheel.attach()
