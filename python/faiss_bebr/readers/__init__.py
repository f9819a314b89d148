"""The one reader of vector files, for `bebr`, `add_files` and Python. Only `read` is public.

A reader streams its file, and either reads it as its standard says or raises InputError. Where
it has to infer something, it says what in `notices`.
"""

import os
import warnings
from typing import Any

import numpy as np

from .dataset import Dataset as Dataset
from .folders import open_sources as open_sources
from .ids import Ids as Ids
from .ids import read_ids as read_ids
from .source import Batch, Floats, InputError, Integers, ReadOptions, Source, require

__all__ = ["Batch", "Floats", "InputError", "Integers", "ReadOptions", "Source", "read", "require"]


def read(*paths: str | os.PathLike[str], **options: Any) -> tuple[Floats, list[str] | None]:
    """The vectors and any ids of files, folders or patterns. `options` are those of `bebr`."""
    data = Dataset(open_sources([os.fspath(path) for path in paths], ReadOptions(**options)))
    vectors, ids, row = np.empty((len(data), data.d), np.float32), list[str](), 0
    for batch in data.batches():
        vectors[row : (row := row + len(batch.vectors))] = batch.vectors
        ids += batch.ids or []
    for notice in data.notices:
        warnings.warn(notice, stacklevel=2)
    return vectors, ids or None
