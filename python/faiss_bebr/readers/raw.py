"""Little-endian numbers with little or no header, as the nearest-neighbor benchmarks have them."""

from collections.abc import Iterator

import numpy as np

from .columns import refuse_columns
from .matrix import Array, MatrixSource
from .numbers import DTYPES
from .source import Numbers

# Each row is an int32 d, then d values.
VECS_TYPES = {"fvecs": "<f4", "ivecs": "<i4", "bvecs": "u1"}
# A uint32 n and a uint32 d, then n x d values.
BIN_TYPES = {"fbin": "<f4", "f16bin": "<f2", "u8bin": "u1", "i8bin": "i1"}


class RawSource(MatrixSource):
    """Those formats, and values alone, as NumPy's tofile and memmap leave them."""

    def _open(self) -> None:
        path, options = self.path, self.options
        refuse_columns(self, by_number=True)
        name, counts = str(options.format), [*np.fromfile(path, "<u4", 2).tolist(), 0, 0]
        if name in VECS_TYPES:
            d, dtype, start, self.blank = counts[0], VECS_TYPES[name], 0, None
        elif name in BIN_TYPES:
            d, dtype, start = counts[1], BIN_TYPES[name], 8
        elif options.dimension and options.dtype:
            d, dtype, start = options.dimension, DTYPES[options.dtype], 0
            d = -(-d // 8) if options.dtype == "bits" else d
        else:
            raise self.error(f"the format raw needs --dimension and {options.flag('dtype')}")
        row_bytes = d * np.dtype(dtype).itemsize + 4 * (name in VECS_TYPES)
        rows, rest = divmod(path.stat().st_size - start, row_bytes or 1)
        if rest or not d or (name in BIN_TYPES and rows != counts[0]):
            promise = f"{counts[0]:,}" if name in BIN_TYPES else "whole"
            raise self.damaged(f"its size is not that of {promise} rows of {d:,} {np.dtype(dtype)}")

        def vecs(span: range) -> Iterator[Numbers]:
            for first, block in zip(span, whole.blocks(span), strict=True):
                lengths = block[:, :4].copy().view("<i4").ravel()
                for row in np.flatnonzero(lengths != d)[:1]:
                    cause = f"the vector has {lengths[row]} coordinates, but the first has {d}"
                    raise self.error(cause, f"row {first + row}")
                yield block[:, 4:].copy().view(dtype)

        array, whole = self.stored((rows, d), dtype, start), self.stored((rows, row_bytes), "u1", 0)
        self.use(Array(*array[:2], vecs) if name in VECS_TYPES else array, typed=True)
