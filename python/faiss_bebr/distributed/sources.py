"""The input of a bulk load: files cut into pieces that one task can read, and Arrow tables."""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..readers import ReadOptions
from ..readers.arrays import NpySource
from ..readers.arrow import ParquetSource, TableSource
from ..readers.folders import list_folder
from ..readers.formats import format_by_content, format_by_name
from ..readers.source import NoRows, Source
from . import request
from .request import Ids, Vectors

_BYTES_PER_TASK = 64 << 20
"""Of float vectors. A task's memory is a few times this."""
_FORMATS = ("npy", "parquet")


@dataclass(frozen=True)
class Columns:
    vectors: str
    ids: str

    def require(self, names: list[str]) -> None:
        for name in (self.vectors, self.ids):
            if name not in names:
                raise ValueError(f"there is no column {name!r}, only {', '.join(names)}")

    @property
    def options(self) -> ReadOptions:
        return ReadOptions(column=self.vectors, id_column=self.ids, format="parquet")


@dataclass(frozen=True)
class Piece:
    """Some rows of an .npy file or, if it has `columns`, some row groups of a Parquet file."""

    path: Path
    stamp: tuple[int, int]
    """The file's size and time of change."""
    span: range
    columns: Columns | None = None

    @property
    def digest(self) -> str:
        return digest(repr(self).encode())

    def batches(self, d: int, first_id: int) -> Iterator[tuple[Vectors, Ids]]:
        """Checked vectors and their ids. The rows of an .npy file are numbered from `first_id`."""
        source = _open(self.path, d, self.columns)
        if isinstance(source, NpySource):
            for x, _ in source.batches(self.span):
                yield x, request.row_ids(first_id + np.arange(len(x)), len(x))
                first_id += len(x)
            return
        with source.file() as file:
            first = sum(file.metadata.row_group(i).num_rows for i in range(self.span.start))

            def read(names: list[str] | None, rows: int) -> Iterator[Any]:
                yield from file.iter_batches(rows, list(self.span), names, use_threads=False)

            for _, x, ids in source.arrays(read, first):
                yield x, _labels(source, ids)


def digest(*contents: Any) -> str:
    whole = hashlib.sha256()
    for content in contents:
        whole.update(content)
    return whole.hexdigest()[:32]


def rows_per_task(d: int) -> int:
    return max(1, _BYTES_PER_TASK // (4 * d))


def format_of(file: Path) -> str | None:
    return format_by_content(file) or format_by_name(file)


def list_files(paths: Sequence[Path]) -> list[Path]:
    """The files, all .npy or all Parquet. A folder stands for those below it, in order of name."""
    files: list[Path] = []
    notices: list[str] = []
    for path in paths:
        files += sorted(list_folder(path, _FORMATS, notices)) if path.is_dir() else [path]
    formats = {format_of(file): file for file in files}
    for file in (file for name, file in formats.items() if name not in _FORMATS):
        raise ValueError(f"{file} is neither a .npy nor a .parquet file")
    if len(formats) != 1:
        raise ValueError("give one or more files, either all .npy or all Parquet")
    _warn(notices)
    return files


def pieces(file: Path, d: int, columns: Columns) -> list[Piece]:
    status, step = file.stat(), rows_per_task(d)
    stamp = status.st_size, status.st_mtime_ns
    try:
        source = _open(file, d, None if format_of(file) == "npy" else columns)
    except NoRows:
        return []
    _warn([f"{file}: {notice}" for notice in source.notices])
    if isinstance(source, NpySource):
        rows = range(source.count())
        return [Piece(file, stamp, rows[first : first + step]) for first in rows[::step]]
    found, start, size = [], 0, 0
    with source.file() as parquet:
        for stop in range(1, parquet.num_row_groups + 1):
            size += parquet.metadata.row_group(stop - 1).num_rows
            if size >= step or (size and stop == parquet.num_row_groups):
                found.append(Piece(file, stamp, range(start, stop), columns))
                start, size = stop, 0
    return found


def table_rows(table: Any, columns: Columns, d: int) -> tuple[Vectors, Ids]:
    """The vectors of an Arrow table, from lists or tensors. Messages name a row by its id."""
    columns.require(table.column_names)
    source = _Table(table.select([columns.vectors, columns.ids]), columns)
    _check_dimension(source, d)
    _, x, ids = zip(*source.arrays(source._read), strict=True)
    return np.concatenate(x), np.concatenate([_labels(source, some) for some in ids])


class _Table(TableSource):
    def __init__(self, table: Any, columns: Columns) -> None:
        self._table = table
        super().__init__(Path("the dataset"), columns.options)

    def _describe(self) -> tuple[Any, int]:
        return self._table.schema, self._table.num_rows

    def _read(self, columns: list[str] | None, rows: int) -> Iterator[Any]:
        return (batch for batch in self._table.to_batches(rows) if len(batch))

    def places(self, first: int) -> Callable[[int], str]:
        return lambda row: f"id {self._table[1][first + row]}"


def _open(file: Path, d: int, columns: Columns | None) -> NpySource | ParquetSource:
    plain = ReadOptions(id_column="none", format="npy")
    source = ParquetSource(file, columns.options) if columns else NpySource(file, plain)
    if not columns and source.column:
        raise source.error("the array has named fields; save a plain matrix, or Parquet")
    _check_dimension(source, d)
    return source


def _check_dimension(source: Source, d: int) -> None:
    if source.d != d:
        raise source.error(f"its vectors have {source.d} coordinates, but the index has {d}")


def _labels(source: Source, ids: Any) -> Ids:
    if ids.null_count:
        raise source.error(f"column {source.id_column!r} has an empty cell")
    return request.row_ids(ids.to_numpy(zero_copy_only=False), len(ids))


def _warn(notices: list[str]) -> None:
    for notice in notices:
        warnings.warn(notice, stacklevel=5)
