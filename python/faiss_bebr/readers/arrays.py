"""NumPy's .npy and .npz files."""

from __future__ import annotations

import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .columns import choose_ids, choose_vectors, note_unused
from .ids import id_texts
from .source import Batch, ReadOptions, Source, rows_from

REAL_KINDS = "biuf"


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]


class NpySource(Source):
    """Rows are read, not mapped, so that a large file does not count as the process's memory."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        size = self._locate(options)
        with self._open() as file:
            self._header = self._read_header(file)
            size -= file.tell()
        shape, _, dtype = self._header
        if dtype.kind not in REAL_KINDS:
            raise self.error(f"the array holds {dtype}, not real numbers; save a float array")
        if len(shape) not in (1, 2) or min(shape) < 1:
            raise self.error(f"expected one vector a row, but the array's shape is {shape}")
        if len(shape) == 1:
            self.notice(f"the array has one dimension, so it is one vector of {shape[0]:,} numbers")
        self._rows, self.d = shape if len(shape) == 2 else (1, shape[0])
        whole_rows = size // (self.d * dtype.itemsize)
        if whole_rows < self._rows:
            raise self.error(
                f"the file is cut short; its header promises {self._rows:,} rows",
                f"row {whole_rows}",
            )
        if size > self._rows * self.d * dtype.itemsize:
            raise self.error(
                f"more data follows the {self._rows:,} rows of the header; if arrays were saved "
                "one after another, save each to a file of its own"
            )

    def _locate(self, options: ReadOptions) -> int:
        """Finds the array, and gives its size in bytes with its header."""
        refuse_columns(self, options)
        return self.path.stat().st_size

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with self.path.open("rb") as file:
            yield file

    def _read_header(self, file: IO[bytes]) -> _Header:
        npy: Any = np.lib.format
        try:
            first_version = npy.read_magic(file) == (1, 0)
            read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
            return _Header(*read(file))
        except (ValueError, SyntaxError, tokenize.TokenError) as error:
            raise self.error(f"not in NumPy's format, or cut short ({error})") from None

    def count(self) -> int:
        return self._rows

    def mapped(self) -> NDArray[Any] | None:
        array: NDArray[Any] = np.load(self.path, mmap_mode="r")
        return array.reshape(self._rows, self.d)

    def _blocks(self) -> Iterator[NDArray[Any]]:
        dtype, step = self._header.dtype, self.batch_rows
        if self._header.fortran:
            array = self.mapped()
            if array is None:
                with self._open() as file:
                    array = np.lib.format.read_array(file).reshape(self._rows, self.d)
            yield from (array[first : first + step] for first in range(0, self._rows, step))
            return
        with self._open() as file:
            self._read_header(file)
            yield from read_blocks(self, file, dtype, self.d)

    def _ids(self) -> NDArray[Any] | None:
        return None

    def batches(self) -> Iterator[Batch]:
        ids, first = self._ids(), 0
        for block in self._blocks():
            end = first + len(block)
            names = None if ids is None else id_texts(self.path, ids[first:end].tolist(), first)
            yield Batch(self.floats(block, rows_from(first)), names)
            first = end


class NpzSource(NpySource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._id_name: str | None = None
        super().__init__(path, options)

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise self.error(f"the archive is damaged or cut short ({error})") from None

    def _locate(self, options: ReadOptions) -> int:
        headers = {}
        with self._archive() as archive:
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        headers[member.removesuffix(".npy")] = self._read_header(file)
            self._name, self._id_name = choose_arrays(
                self, {name: (h.shape, h.dtype) for name, h in headers.items()}, options
            )
            if self._id_name is not None and headers[self._id_name].dtype.hasobject:
                raise self.error(
                    f"{self._id_name} holds pickled objects, which are not safe to load; "
                    "save them with .astype(str)"
                )
            return archive.getinfo(f"{self._name}.npy").file_size

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with self._archive() as archive, archive.open(f"{self._name}.npy") as file:
            yield file

    def mapped(self) -> None:
        return None

    def _ids(self) -> NDArray[Any] | None:
        if self._id_name is None:
            return None
        with self._archive() as archive, archive.open(f"{self._id_name}.npy") as file:
            return np.lib.format.read_array(file)


def choose_arrays(
    source: Source, arrays: dict[str, tuple[tuple[int, ...], np.dtype[Any]]], options: ReadOptions
) -> tuple[str, str | None]:
    """The names of the vectors and of their ids, given the shape and type of a file's arrays."""
    matrices = [
        name
        for name, (shape, dtype) in arrays.items()
        if len(shape) == 2 and dtype.kind in REAL_KINDS
    ]
    name = choose_vectors(source, list(arrays), matrices, options)
    columns = [other for other, (shape, _) in arrays.items() if shape == arrays[name][0][:1]]
    explicit = options.id_column is not None
    id_name = choose_ids(
        source, list(arrays) if explicit or len(matrices) == 1 else columns, options
    )
    if id_name is not None and id_name not in columns:
        raise source.error(
            f"{id_name} has shape {arrays[id_name][0]}, so it is not one id for each of the "
            f"{arrays[name][0][0]:,} rows of {name}"
        )
    source.has_ids = id_name is not None
    note_unused(source, columns, options)
    return name, id_name


def refuse_columns(source: Source, options: ReadOptions) -> None:
    """For a format that holds one matrix and nothing else."""
    if options.column is not None or options.id_column not in (None, "none"):
        raise source.error("this format has no named columns; ids can come from a file, by --ids")


def read_blocks(
    source: Source, file: IO[bytes], dtype: np.dtype[Any], width: int
) -> Iterator[NDArray[Any]]:
    """Reads all of the source's rows, of `width` items each, a batch at a time."""
    for first in range(0, source.count(), source.batch_rows):
        rows = min(source.batch_rows, source.count() - first)
        data = file.read(rows * width * dtype.itemsize)
        if len(data) < rows * width * dtype.itemsize:
            raise source.error("the file is cut short", f"after row {first}")
        yield np.frombuffer(data, dtype).reshape(rows, width)
