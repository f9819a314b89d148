"""Numbers whose type the file does not give: bare bytes, and whole numbers that hold other bits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .source import Numbers, Source

# How each value of --dtype is stored.
_FLOATS = {"bfloat16": "<u2", "float16": "<f2", "float32": "<f4", "float64": "<f8"}
_WHOLE = {"int8": "i1", "uint8": "u1", "int16": "<i2", "uint16": "<u2"}
DTYPES = {**_FLOATS, "float32be": ">f4", **_WHOLE, "bits": "u1"}
_SERIALIZED = (b"\x93NUMPY", b"\x80\x03c", b"\x80\x04\x95", b"\x80\x05\x95")


class Packing(NamedTuple):
    """What a file's bytes or whole numbers stand for."""

    dtype: str | None = None  # None if the numbers stand for themselves
    width: int = 1  # the bytes in each whole number
    offset: int = 0  # those who store bits as int8 subtract 128 from each byte

    def unpack(self, values: Numbers) -> Numbers:
        """Of a vector or a matrix. Raises ValueError."""
        if self.dtype is None:
            return values
        if values.dtype.char != "BH"[self.width - 1] or not values.dtype.isnative:
            if _width(values) > self.width:
                raise ValueError(f"these are not whole numbers of {8 * self.width} bits, as before")
            values = (values.astype(np.int32) + self.offset).astype(f"<u{self.width}")
        data, stored = np.ascontiguousarray(values).view(np.uint8), np.dtype(DTYPES[self.dtype])
        if data.shape[-1] % stored.itemsize:
            raise ValueError(f"{data.shape[-1]} bytes are no whole number of {self.dtype} values")
        if self.dtype == "bits":
            return np.unpackbits(data, axis=-1).astype(np.float32) * 2 - 1
        if self.dtype == "bfloat16":
            return (data.view(stored).astype(np.uint32) << 16).view(np.float32)
        return data.view(stored)


def _width(values: Numbers) -> int:
    """1 or 2 if each of these is a whole number that fits so many bytes, and otherwise 8."""
    if values.dtype.kind in "iu" and values.dtype.itemsize <= 2:
        return values.dtype.itemsize
    if not values.size or not (values == np.floor(values)).all():
        return 8
    least, most = float(values.min()), float(values.max())
    return next((n for n in (1, 2) if -(256**n) / 2 <= least and most < 256**n), 8)


def _as_floats(data: bytes, dtype: str) -> Numbers | None:
    """If they could be coordinates. Under a type of half the size, every other one is noise."""
    with np.errstate(invalid="ignore"):
        values = Packing(dtype).unpack(np.frombuffer(data + bytes(-len(data) % 8), np.uint8))
        sizes = np.abs(values.astype(np.float64))
    if not (sizes < 1e12).all() or ((sizes > 0) & (sizes < 1e-30)).any():
        return None
    least, most = (1e-7, 300) if dtype == "float16" else (1e-9, 1e5)
    halves = [half[half > 0] for half in (sizes[0::2], sizes[1::2])]
    usual = all(len(h) > 0 and ((h > least) & (h < most)).mean() >= 0.95 for h in halves)
    return values if usual else None


def guess_dtype(cells: Sequence[bytes], width: int = 1) -> str | None:
    """The type under which these vectors' bytes are numbers of a usual size."""
    if not cells or any(cell.startswith(_SERIALIZED) for cell in cells):
        return None
    data = b"".join(cells)[: 1 << 16]
    # A pair of short floats makes a usual float32, but a few float32 can pass for such pairs too.
    order = _FLOATS if len(data) >= 256 or width == 2 else ("float32", "float16", "float64")
    fit = (t for t in (*order, "float32be") if not len(cells[0]) % np.dtype(DTYPES[t]).itemsize)
    return next((dtype for dtype in fit if _as_floats(data, dtype) is not None), None)


def packing_of_bytes(source: Source, cells: Sequence[bytes]) -> Packing:
    """How to read vectors that begin with these."""
    flag, dtype = source.options.flag("dtype"), source.options.dtype or guess_dtype(cells)
    if dtype is None:
        cause = "the vectors are bare bytes, and do not look like floats"
        raise source.error(f"{cause}; name their type with {flag} ({', '.join(DTYPES)})")
    if source.options.dtype is None:
        source.notice(f"the vectors' bytes are read as {dtype}; {flag} changes that")
    return Packing(dtype)


def packing_of_numbers(source: Source, sample: Numbers) -> Packing:
    """The same for a matrix of numbers."""
    flag, asked, width = source.options.flag("dtype"), source.options.dtype, _width(sample)
    if width > 2 or asked in _WHOLE:
        return Packing()
    rows = [row.tobytes() for row in sample.astype(np.int32).astype(f"<u{width}")]
    if asked == "bits":
        return Packing(asked, 1, 128 * bool(sample.dtype == np.int8 or sample.min() < 0))
    if asked is not None:
        is_packed = asked.endswith("16") or _as_floats(b"".join(rows), asked) is not None
        return Packing(asked, width) if is_packed else Packing()
    guess, whole = guess_dtype(rows, width), f"{'u' * bool(sample.min() >= 0)}int{8 * width}"
    floats = _as_floats(b"".join(rows), guess) if guess and sample.size >= 48 else None
    if floats is not None and 0.2 < (floats < 0).mean() < 0.8:
        hint = f"pass {flag} {guess} if they are, or {flag} {whole} if they are whole numbers"
        raise source.error(f"these {whole} values look like the bits of {guess}; {hint}")
    if floats is not None or sample.dtype.name in _WHOLE:
        hint = f"if they pack bits or floats, pass {flag} bits or, say, {flag} {guess or 'float16'}"
        source.notice(f"the {whole} values are read as whole numbers; {hint}")
    return Packing()
