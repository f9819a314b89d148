"""The base of the readers that parse one row of text at a time."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .source import Batch, Source


class Row(NamedTuple):
    place: str
    vector: NDArray[np.float64]
    id: str  # empty in a file without ids


class RowSource(Source):
    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """The parsed rows, of any lengths. There is at least one."""

    def find_dimension(self) -> None:
        first = next(self.rows())
        self.d = len(first.vector)
        self._first_place = first.place

    def batches(self) -> Iterator[Batch]:
        rows = map(self._checked, self.rows())
        while chunk := list(islice(rows, self.batch_rows)):
            places, vectors, ids = zip(*chunk, strict=True)
            floats = self.floats(np.array(vectors), places.__getitem__)
            yield Batch(floats, list(ids) if self.has_ids else None)

    def _checked(self, row: Row) -> Row:
        if len(row.vector) != self.d:
            raise self.error(
                f"the vector has {len(row.vector)} coordinates, but that of {self._first_place} "
                f"has {self.d}",
                row.place,
            )
        return row
