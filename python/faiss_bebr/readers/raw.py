"""The little-endian formats of the nearest-neighbour benchmarks."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .arrays import read_blocks, refuse_columns
from .source import Batch, ReadOptions, Source, rows_from

VECS_TYPES = {".fvecs": "<f4", ".ivecs": "<i4", ".bvecs": "u1"}
BIN_TYPES = {".fbin": "<f4", ".u8bin": "u1", ".i8bin": "i1"}


class VecsSource(Source):
    """Each row is an int32 d, then d values."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        refuse_columns(self, options)
        self._dtype = np.dtype(VECS_TYPES[path.suffix.lower()])
        size = path.stat().st_size
        with path.open("rb") as file:
            self.d = int.from_bytes(file.read(4), "little", signed=True)
        self._row_bytes = 4 + self.d * self._dtype.itemsize
        if self.d < 1 or self._row_bytes > size:
            raise self.error(
                f"a vector of {self.d} values cannot be in {size:,} bytes; the file is cut short, "
                f"or not in the {path.suffix} format",
                "row 0",
            )
        self._rows, rest = divmod(size, self._row_bytes)
        if rest:
            raise self.error(
                f"only {rest} of its {self._row_bytes} bytes are there; the file is cut short, or "
                "its vectors differ in length",
                f"row {self._rows}",
            )

    def count(self) -> int:
        return self._rows

    def batches(self) -> Iterator[Batch]:
        first = 0
        with self.path.open("rb") as file:
            for block in read_blocks(self, file, np.dtype("u1"), self._row_bytes):
                lengths = block[:, :4].copy().view("<i4").ravel()
                if (lengths != self.d).any():
                    row = int((lengths != self.d).argmax())
                    raise self.error(
                        f"the vector has {lengths[row]} coordinates, but the first has {self.d}",
                        f"row {first + row}",
                    )
                yield Batch(self.floats(block[:, 4:].copy().view(self._dtype), rows_from(first)))
                first += len(block)


class BinSource(Source):
    """A uint32 n and a uint32 d, then n x d values."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        refuse_columns(self, options)
        self._dtype = np.dtype(BIN_TYPES[path.suffix.lower()])
        size = path.stat().st_size - 8
        if size < 0:
            raise self.error("the file is cut short inside its header")
        with path.open("rb") as file:
            self._rows, self.d = struct.unpack("<II", file.read(8))
        promise = f"the header promises {self._rows:,} vectors of {self.d:,} {self._dtype.name}"
        row_bytes = self.d * self._dtype.itemsize
        if self._rows * row_bytes > size:
            raise self.error(f"the file is cut short; {promise}", f"row {size // row_bytes}")
        if self._rows * row_bytes < size or size == 0:
            raise self.error(f"{promise}, but {size:,} bytes follow it")

    def count(self) -> int:
        return int(self._rows)

    def batches(self) -> Iterator[Batch]:
        first = 0
        with self.path.open("rb") as file:
            file.seek(8)
            for block in read_blocks(self, file, self._dtype, self.d):
                yield Batch(self.floats(block, rows_from(first)))
                first += len(block)
