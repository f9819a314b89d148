"""Chooses the reader for a file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from .arrays import NpySource, NpzSource
from .delimited import DelimitedSource
from .hdf5 import Hdf5Source
from .index_file import IndexSource
from .jsonl import JsonLinesSource
from .parquet import ParquetSource
from .raw import BIN_TYPES, VECS_TYPES, BinSource, VecsSource
from .source import ReadOptions, Source, check_file, input_error

_Reader = Callable[[Path, ReadOptions], Source]

_TEXT: dict[str, _Reader] = {
    **dict.fromkeys((".csv", ".tsv", ".txt"), DelimitedSource),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), JsonLinesSource),
}
_READERS: dict[str, _Reader] = {
    ".npy": NpySource,
    ".npz": NpzSource,
    **dict.fromkeys(VECS_TYPES, VecsSource),
    **dict.fromkeys(BIN_TYPES, BinSource),
    **dict.fromkeys((".hdf5", ".h5"), Hdf5Source),
    ".parquet": ParquetSource,
    **dict.fromkeys((".faiss", ".index"), IndexSource),
    **_TEXT,
}
SUFFIXES = tuple(_READERS)


def open_source(name: str, options: ReadOptions) -> Source:
    """Opens "FILE", or "FILE:COLUMN" for one of its columns, keys or arrays."""
    path = Path(name)
    if not path.exists():
        for colon in (i for i, character in enumerate(name) if character == ":"):
            if Path(name[:colon]).is_file():
                path, options = Path(name[:colon]), replace(options, column=name[colon + 1 :])
                break
    check_file(path)
    suffix = path.suffix.lower()
    reader = _TEXT.get(Path(path.stem).suffix.lower()) if suffix == ".gz" else _READERS.get(suffix)
    if reader is None:
        raise input_error(
            path, f"the name does not tell the format; it must end in one of {' '.join(SUFFIXES)}"
        )
    return reader(path, options)
