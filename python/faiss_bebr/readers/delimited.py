"""CSV, TSV and their relatives."""

import re
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from .columns import Column, find_layout, is_id_name, settle_labels, vectors_in
from .dialects import REMARK, counts_columns, find_head, records, value_of
from .ids import id_text
from .source import Batch, InputError, NoRows, Numbers, quoted
from .text import RowSource
from .values import choose_packing, parse_numbers, parse_value

_LABELS = re.compile(r"(?i)|unnamed: \d+(\.\d+)?|index|idx|level_0|row|__index_level_0__")
_LAST_NUMBER = re.compile(r"([\t;| ])-?\d*\.\d+(?:e.\d+)?$")
_FLOAT_ID = re.compile(r"\d+[.,]0|\d(?:[.,](\d+))?[eE]\+(\d\d)")


class DelimitedSource(RowSource):
    def _open(self) -> None:
        self._head = head = find_head(self)
        if not head.rows:
            cause = "found no rows of numbers; --delimiter and --encoding say how a table is saved"
            raise self.error(cause, kind=NoRows if len(head.titles) < 2 else InputError)
        self._width = len(head.rows[0][1])
        self._check_top()
        self._columns = self._read_columns()
        self._coordinates, self._ids = coordinates, _ = find_layout(self, self._columns)
        self._take = itemgetter(*(column.key for column in coordinates))
        self._is_packed = len(coordinates) == 1 and not coordinates[0].numeric
        self._packing = choose_packing(self, vectors_in(coordinates))
        self._decimal = "." if self._is_packed else self.options.decimal or self._decimal_mark()
        self.d = len(self._row(f"line {head.rows[0][0]}", head.rows[0][1])[1])
        if len(head.rows) == 1 and self.options.role == "vectors" and self._width == self.d > 256:
            self.notice(f"the first row is one vector of {self.d:,} numbers")

    def _check_top(self) -> None:
        """With no header to mark where the data begins, only plain text may be skipped."""
        _, dialect, titles, header, rows = self._head
        for line, cells, text in titles if header is None else []:
            filled = [value for value in map(value_of, cells) if value is not None]
            is_title = type(filled[0]) is str and (dialect.delimiter == " " or len(filled) < 3)
            if not REMARK.match(text) and (not is_title or float in map(type, filled)):
                raise self._misfit(line, cells)
        if titles and "sep=" not in titles[-1][2]:
            self.notice(f"skipping what is above the table, up to line {titles[-1][0]}")
        # In "doc-1;0.5,0.25,0.125", the first cell seems to end in a coordinate.
        ends = [mark for _, cells, _ in rows for mark in _LAST_NUMBER.findall(cells[0].strip())]
        if len(ends) * 2 > len(rows) and self._width > 2 and not (header or self.options.delimiter):
            cause = f"the cells could end at {dialect.delimiter!r} or at {ends[0]!r}"
            raise self.error(f"{cause}; name one with --delimiter")
        first = header[1][0].strip() if header and len(header[1]) > 1 else ""
        if first and header and not is_id_name(first) and counts_columns(header[1]):
            if not (self.options.header or re.search(r"\d[.]\d|\d,\d+[;\t]", rows[0][2])):
                cause = "these numbers could be column names or a vector"
                raise self.error(f"{cause}; pass --header or --no-header", f"line {header[0]}")
            self.notice(f"line {header[0]} is read as a header; --no-header makes it a vector")

    def _read_columns(self) -> list[Column]:
        header, columns = self._head.header, []
        names = [name.strip().removeprefix("# ") for name in header[1]] if header else []
        names = [""] * (self._width - len(names)) + names
        for place, cells in enumerate(zip(*(row[1] for row in self._head.rows), strict=True)):
            is_text = place == 0 and any(re.fullmatch(r"0\d+", cell) for cell in cells)  # as 007
            values = list(cells if is_text else map(value_of, cells))
            is_label = header and _LABELS.fullmatch(names[place]) and (names[place] or place == 0)
            if any(map(str.strip, cells)) or (names[place] and not is_label):
                name = names[place] or f"#{place + 1}"
                columns.append(Column(name, place, values, "labels" if is_label else ""))
        return columns

    def _decimal_mark(self) -> str:
        cells = [row[1][column.key] for row in self._head.rows for column in self._coordinates]
        commas = [cell for cell in cells if "," in cell]
        if len(commas) <= sum("." in cell for cell in cells):
            return "."
        if all(re.fullmatch(r" *-?[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas):
            cause = f"the comma in {quoted(commas[0])} could mark decimals or thousands"
            raise self.error(f"{cause}; pass --decimal , or save the numbers without separators")
        return ","

    def _misfit(self, line: int, cells: list[str]) -> InputError:
        hint = "a value is missing or extra, or the file is cut short"
        if line < self._head.rows[0][0]:
            hint = f"if it is no part of the table, pass --skip-lines {line}"
        cause = f"the row has {len(cells)} cells, but the table has {self._width} columns"
        return self.error(f"{cause}; {hint}", f"line {line}")

    def _items(self) -> Iterator[tuple[str, list[str]]]:
        (_, dialect, titles, header, rows), width = self._head, self._width
        top = header[0] if header else titles[-1][0] if titles else 0
        ids = self._ids if dialect.delimiter != "," and '"' not in rows[0][2] else None
        for line, cells, text in records(self, dialect, self.notice):
            if len(cells) != width or line < rows[0][0] or width == 1:
                if line <= top or REMARK.match(text):
                    continue
                if len(cells) < width or any(map(str.strip, cells[width:])):
                    raise self._misfit(line, cells)
            if header and text.lstrip("\ufeff") == header[2] and cells[1:] == header[1][1:]:
                self.notice("skipping the lines that repeat the header, as joined files have them")
                continue
            if ids and '"' in text and f'"{cells[ids.key].split(dialect.delimiter)[0]}"' in text:
                self.notice("quotation marks around an id are dropped; --no-quotes keeps them")
            yield f"line {line}", cells

    def count(self) -> int:
        """Also settles which column gives the ids."""
        while not self._size and (ids := self._ids) and ids.may_only_count:
            values = (value_of(cells[ids.key]) for _, cells in self._items())
            labels = np.fromiter(map(hash, values), np.int64)  # a whole number is its own hash
            self._ids = settle_labels(self, self._columns, ids, labels)
            self._size = len(labels) if self._ids in (ids, None) else 0
        return super().count()

    def _parse(self, cells: list[str]) -> tuple[Numbers, str]:
        name = cells[self._ids.key] if self._ids and self.has_ids else None
        if name and self._ids and self._ids.numeric and (match := _FLOAT_ID.fullmatch(name)):
            # numpy.savetxt keeps every digit. A spreadsheet keeps about six.
            if int(match[2] or 0) > len(match[1] or ""):
                raise ValueError(f"the id {name} has lost digits; save the ids as text")
            if self._ids.whole and type(self._ids.values[0]) is float:
                name = id_text(float(name.replace(",", ".")))
        if self._is_packed:
            vector = parse_value(self._take(cells).strip(), self._packing)
        else:
            taken = self._take(cells) if len(self._coordinates) > 1 else [self._take(cells)]
            vector = parse_numbers(taken, self._decimal, self._coordinates)
            vector = self._packing.unpack(vector)
        return vector, "" if name is None else id_text(name)

    def batches(self) -> Iterator[Batch]:
        rows, total = self.count(), np.zeros(self.d)
        for batch in super().batches():
            total += batch.vectors.sum(axis=0, dtype=np.float64)
            yield batch
        is_named = batch.ids and re.fullmatch(r"(?i)(grand )?(totals?|sum):?", batch.ids[-1])
        if is_named and rows > 2 and np.allclose(total / 2, batch.vectors[-1], 0.01, 0.01):
            raise self.error("the last row holds the sums of those above; remove it")
