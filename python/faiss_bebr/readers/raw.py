"""Little-endian numbers with little or no header, as the nearest-neighbor benchmarks have them."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .columns import refuse_columns
from .matrix import Array, MatrixSource
from .numbers import DTYPES
from .source import ReadOptions

VECS_TYPES = {"fvecs": "<f4", "ivecs": "<i4", "bvecs": "u1"}
BIN_TYPES = {"fbin": "<f4", "f16bin": "<f2", "u8bin": "u1", "i8bin": "i1"}


class VecsSource(MatrixSource):
    """Each row is an int32 d, then d values."""

    blank = None

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        refuse_columns(self, by_number=True)
        dtype, size = np.dtype(VECS_TYPES[str(options.format)]), path.stat().st_size
        with path.open("rb") as file:
            d = int.from_bytes(file.read(4), "little", signed=True)
        row_bytes = 4 + d * dtype.itemsize
        if d < 1 or row_bytes > size:
            raise self.error(
                f"a vector of {d} values cannot be in {size:,} bytes; the file is cut short, "
                f"or not in the .{options.format} format",
                "row 0",
            )
        rows, rest = divmod(size, row_bytes)
        if rest:
            raise self.error(
                f"only {rest} of its {row_bytes} bytes are there; the file is cut short, or "
                "its vectors differ in length",
                f"row {rows}",
            )

        def blocks(step: int) -> Iterator[NDArray[Any]]:
            for i, block in enumerate(
                self.stored((rows, row_bytes), np.dtype("u1"), 0).blocks(step)
            ):
                lengths = block[:, :4].copy().view("<i4").ravel()
                for row in np.flatnonzero(lengths != d)[:1]:
                    raise self.error(
                        f"the vector has {lengths[row]} coordinates, but the first has {d}",
                        f"row {i * step + row}",
                    )
                yield block[:, 4:].copy().view(dtype)

        self.use(Array((rows, d), dtype, blocks), typed=True)


class BinSource(MatrixSource):
    """A uint32 n and a uint32 d, then n x d values."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        refuse_columns(self, by_number=True)
        dtype, size = np.dtype(BIN_TYPES[str(options.format)]), path.stat().st_size - 8
        if size < 0:
            raise self.error("the file is cut short inside its header")
        with path.open("rb") as file:
            rows, d = struct.unpack("<II", file.read(8))
        promise = f"the header promises {rows:,} vectors of {d:,} {dtype.name}"
        row_bytes = d * dtype.itemsize
        if rows * row_bytes > size:
            raise self.error(f"the file is cut short; {promise}", f"row {size // row_bytes}")
        if rows * row_bytes < size or size == 0:
            raise self.error(f"{promise}, but {size:,} bytes follow it")
        self.use(self.stored((rows, d), dtype, 8), typed=True)


class RawSource(MatrixSource):
    """Values alone, as NumPy's tofile and memmap leave them."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        refuse_columns(self, by_number=True)
        if options.dimension is None or options.dtype is None:
            raise self.error(
                "a file without a header needs --dimension and "
                f"{options.flag('dtype')}, as in --dimension 384 {options.flag('dtype')} float32"
            )
        dtype = np.dtype(DTYPES[options.dtype])
        width = -(-options.dimension // 8) if options.dtype == "bits" else options.dimension
        rows, rest = divmod(path.stat().st_size, width * dtype.itemsize)
        if rest:
            raise self.error(
                f"its size is not a whole number of vectors of {options.dimension} "
                f"{options.dtype}; it has a header, or is cut short"
            )
        self.use(self.stored((rows, width), dtype, 0), typed=True)
