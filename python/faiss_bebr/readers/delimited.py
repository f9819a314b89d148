"""CSV, TSV and their relatives."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .cells import BadNumber, parse_numbers, parse_vector
from .columns import id_flag
from .ids import id_text
from .layout import find_layout
from .lines import Row, RowSource
from .records import Record, find_delimiter, read_head, read_records
from .source import ReadOptions

_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
_SCIENTIFIC = re.compile(r"\d[.,](\d+)[eE]\+(\d\d)")
_WHOLE_FLOAT = re.compile(r"\d{1,15}[.,]0")


class DelimitedSource(RowSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        self._options = options
        self._delimiter = find_delimiter(self, options)
        head = read_head(self, options, self._delimiter)
        self._first_line = head.first_line
        self._layout = find_layout(self, options, head)
        self._positions = [column.position for column in self._layout.coordinates]
        ids = self._layout.ids
        self._float_ids = ids is not None and all(map(_WHOLE_FLOAT.fullmatch, ids.cells))
        if ids is not None and self._float_ids:
            self.notice(f"ids such as {ids.cells[0]} are read as whole numbers")
        self.find_dimension()

    def _records(self) -> Iterator[Record]:
        records = read_records(self, self._options, self._delimiter)
        return (record for record in records if record.line >= self._first_line)

    def count(self) -> int:
        return sum(1 for _ in self._records())

    def rows(self) -> Iterator[Row]:
        total = np.zeros(1)
        for record in self._records():
            place = f"line {record.line}"
            try:
                row = self._parse(record, place)
            except ValueError as error:
                raise self.error(str(error), place) from None
            if _TOTAL.fullmatch(row.id) and np.allclose(total, row.vector, 0.01, 0.01):
                raise self.error("this row holds the sums of those above; remove it", place)
            yield row
            with np.errstate(all="ignore"):
                total = total + row.vector

    def _parse(self, record: Record, place: str) -> Row:
        layout, cells = self._layout, record.cells
        if len(cells) < layout.width:
            hint = "a value is missing, or the file is cut short"
            if record.line == self._first_line and layout.coordinates[0].name is None:
                hint = f"if it is no part of the table, pass --skip-lines {record.line}"
            raise ValueError(
                f"the row has {len(cells)} cells, but the table has {layout.width} columns; {hint}"
            )
        if record.width > layout.width:
            raise ValueError(
                f"the row has {record.width} cells, but the table has {layout.width} columns"
            )
        if layout.packed:
            vector = parse_vector(cells[self._positions[0]])
        else:
            try:
                vector = parse_numbers([cells[i] for i in self._positions], layout.decimal)
            except BadNumber as error:
                column = layout.coordinates[error.position]
                hint = f"; if it holds ids, pass {id_flag(self._options)} 1"
                maybe_ids = column.position == 0 and not self.has_ids
                raise ValueError(f"{column} {error}{hint if maybe_ids else ''}") from None
        return Row(place, vector, self._id(cells[layout.ids.position]) if layout.ids else "")

    def _id(self, cell: str) -> str:
        if match := _SCIENTIFIC.fullmatch(cell):
            # numpy.savetxt keeps every digit. A spreadsheet keeps about six.
            if int(match[2]) > len(match[1]):
                raise ValueError(f"the id {cell} has lost digits; save the ids as text")
            return id_text(float(cell.replace(",", ".")))
        return cell[:-2] if self._float_ids and _WHOLE_FLOAT.fullmatch(cell) else id_text(cell)
