"""The base of the readers of arrays, whatever holds them."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from itertools import repeat
from typing import IO, Any, NamedTuple

import numpy as np

from .columns import Column, choose_ids, choose_vectors, find_column, note_unused, note_whole
from .ids import id_texts
from .numbers import Packing, packing_of_numbers
from .source import Batch, InputError, NoRows, Numbers, Source, listed

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class Array(NamedTuple):
    """An array in a file."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    blocks: Callable[[range], Iterator[Numbers]]  # these rows, a step at a time

    def head(self) -> Numbers:
        return next(self.blocks(range(0, min(self.shape[0], 32), 32)))

    @property
    def is_matrix(self) -> bool:
        # NumPy has no bfloat16, and saves that of other libraries as two bare bytes.
        is_real = self.dtype.kind in "biuf" or self.dtype == np.dtype("V2")
        # A model's pooled output often keeps an axis of length 1.
        return is_real and (len(self.shape) == 2 or self.shape[1:-1] == (1,) != self.shape[2:])


def sliced(array: Any, rows: range) -> Iterator[Numbers]:
    return (array[first : min(first + rows.step, rows.stop)] for first in rows)


class MatrixSource(Source):
    """Rows are read, not mapped, so that a large file does not count as the process's memory."""

    blank: float | None = 0
    _packing = Packing()

    def stored(self, shape: Any, dtype: Any, start: int, opener: Opener | None = None) -> Array:
        """An array whose rows follow one another from the byte `start`."""
        row_bytes = math.prod(shape[1:]) * np.dtype(dtype).itemsize

        def blocks(rows: range) -> Iterator[Numbers]:
            with opener() if opener else self.path.open("rb") as file:
                file.seek(start + rows.start * row_bytes)
                for first in rows:
                    n = min(rows.step, rows.stop - first)
                    if len(data := file.read(n * row_bytes)) < n * row_bytes:
                        raise self.error("the file is cut short", f"after row {first}")
                    yield np.frombuffer(data, dtype).reshape(n, *shape[1:])

        return Array(tuple(shape), np.dtype(dtype), blocks)

    def choose(self, arrays: dict[str, Array]) -> None:
        """Reads the vectors, and any ids, from among a file's named arrays."""
        matrices = {name: a.dtype.kind in "fV" for name, a in arrays.items() if a.is_matrix}
        columns = [Column(name, name, []) for name in arrays]
        if self.options.column is not None:
            self.column = find_column(self, columns, self.options.column).name
        else:
            shapes = listed(f"{name} of shape {array.shape}" for name, array in arrays.items())
            self.column = choose_vectors(self, matrices, shapes)
        vectors, wanted = arrays[self.column], self.options.id_column
        if wanted is not None and wanted.isdecimal() and wanted not in arrays:
            return self.use(vectors)
        shapes_of_ids = vectors.shape[:1], (*vectors.shape[:1], 1)
        columns = [column for column in columns if column.name != self.column]
        fitting = [column for column in columns if arrays[column.name].shape in shapes_of_ids]
        labels = [c for c in fitting if c.name == "index" and arrays[c.name].dtype.kind in "SU"]
        if ids := choose_ids(self, columns if wanted or len(matrices) == 1 else fitting, labels):
            if ids not in fitting:
                raise self.error(f"{ids.name} does not hold one id for each row of {self.column}")
            self.id_column = ids.name
        self.use(vectors, arrays[ids.name] if ids else None)
        note_unused(self, fitting)

    def use(self, vectors: Array, ids: Array | None = None, *, typed: bool = False) -> None:
        """`typed` says that the format leaves no doubt about what whole numbers stand for."""
        shape, wanted = vectors.shape, "" if ids else self.options.id_column or ""
        if not vectors.is_matrix and len(shape) == 2:
            raise self.error(f"the array holds {vectors.dtype}, not real numbers; save floats")
        if not vectors.is_matrix or min(shape) < 1:
            cause = f"expected one vector a row, but the array's shape is {shape}"
            raise self.error(cause, kind=NoRows if shape[:1] == (0,) else InputError)
        self.check_width(shape[-1])
        self._vectors, self._ids, self._size = vectors, ids, shape[0]
        self._id_place = int(wanted) - 1 if wanted.isdecimal() else None
        if self._id_place is not None and not 0 <= self._id_place < shape[-1] > 1:
            raise self.error(f"the rows have {shape[-1]} numbers, so {wanted} cannot be their id")
        self.has_ids = ids is not None or self._id_place is not None
        sample, asked = self._split(vectors.head())[0], self.options.dtype
        if vectors.dtype.kind == "V":
            self._packing = Packing(asked or "bfloat16", 2)
            if self.options.format != "safetensors" and not asked:
                self.notice("each two bare bytes are read as bfloat16; --dtype changes that")
        elif asked or not typed:
            self._packing = packing_of_numbers(self, sample)
        if not self.has_ids and len(sample) > 2 and (sample != np.floor(sample)).any():
            ends = {i: sample[:, i].astype(float).tolist() for i in (0, 1, shape[-1] - 1)}
            note_whole(self, [Column(f"#{i + 1}", i, values) for i, values in ends.items()])
        self.d = self._unpacked(sample, 0).shape[1]

    def _split(self, block: Numbers) -> tuple[Numbers, Numbers | None]:
        """The coordinates, and the ids if they stand among those."""
        rows, place = block.reshape(len(block), -1), self._id_place
        rows = rows.view("<u2") if rows.dtype.kind == "V" else rows
        return (rows, None) if place is None else (np.delete(rows, place, axis=1), rows[:, place])

    def _unpacked(self, rows: Numbers, first: int) -> Numbers:
        try:
            return self._packing.unpack(rows)
        except ValueError as error:
            raise self.error(str(error), f"from row {first}") from None

    def batches(self, span: range | None = None) -> Iterator[Batch]:
        """`span` is some of the rows."""
        span = span or range(self.count())
        rows = range(span.start, span.stop, self.batch_rows)
        id_blocks = repeat(None) if self._ids is None else self._ids.blocks(rows)
        for first, block, ids in zip(rows, self._vectors.blocks(rows), id_blocks, strict=False):
            vectors, inside = self._split(block)
            ids = inside if ids is None else ids
            names = None if ids is None else id_texts(self.path, ids.ravel(), first)
            yield Batch(self.floats(self._unpacked(vectors, first), self.places(first)), names)
