"""Splits a text table into cells, and finds its delimiter."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

from .cells import Kind, is_enclosed, join_brackets, kind_of, nests_vector, opens_vector
from .lines import RowSource
from .source import InputError

# A comma comes late, because in a file with one of the others it may be the decimal mark.
_DELIMITERS = "\t;|, "
_RULE = re.compile(r"[ |+:]*---[-+|: ]*\n?")  # below the header, from psql or in Markdown
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n?')


@dataclass
class Record:
    """A row that is not blank, with the spaces around its cells removed."""

    line: int
    cells: list[str]
    quoted_line: str = ""  # as it is written, if quotation marks were removed from it

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(cell) for cell in self.cells]

    @cached_property
    def weight(self) -> int:
        """How much the row looks like data. One vector outweighs any other columns."""
        count = self.kinds.count
        numbers = count(Kind.NUMBER) + count(Kind.MISSING)
        return (count(Kind.VECTOR) << 20) + 2 * count(Kind.BYTES) + numbers

    def is_like(self, other: Record | None) -> bool:
        """Whether both are rows of data of one table. A cell of text may happen to be a number."""
        if other is None or len(self.cells) != len(other.cells) or len(self.cells) < 2:
            return False
        return min(self.weight, other.weight) > 0 and abs(self.weight - other.weight) <= 1

    @property
    def width(self) -> int:
        """The number of cells, without empty ones at the end."""
        width = len(self.cells)
        while not self.cells[width - 1]:
            width -= 1
        return width


class Splitter:
    """Turns lines into records.

    Quotation marks follow the rules of CSV, unless that fails or joins two lines that are each a
    whole row. Such a line comes from a writer that quotes nothing, and its marks are text.
    """

    def __init__(self, source: RowSource, delimiter: str) -> None:
        self._source, self.delimiter = source, delimiter
        self.quotes = source.options.quotes
        self.stray_line: int | None = None  # the first whose marks were taken as text
        self.needs_quotes = False  # whether any marks protected a delimiter or a line end
        # A vector in one cell can pass the default limit of 128 kB.
        csv.field_size_limit(max(csv.field_size_limit(), 1 << 26))

    def records(self) -> Iterator[Record]:
        lines = self._source.lines()
        if self.delimiter == " ":
            lines = ((n, line.replace("\t", " ").strip(" \n") + "\n") for n, line in lines)
        ahead: list[tuple[int, str]] = []
        previous = None
        while item := ahead.pop(0) if ahead else next(lines, None):
            number, line = item
            if self.quotes and '"' in line:
                record = self._quoted(number, line, previous, ahead, lines)
            else:
                record = self._plain(number, line)
            if any(record.cells) and not _RULE.fullmatch(line):
                yield (previous := record)

    def _record(self, number: int, row: list[str], text: str) -> Record:
        cells = list(map(str.strip, row))
        bracket = len(cells) > 1 and ("[" in text or "(" in text or "{" in text)
        return Record(number, join_brackets(cells) if bracket else cells)

    def _plain(self, number: int, line: str) -> Record:
        row = line.split(self.delimiter)
        return self._record(number, [*filter(None, row)] if self.delimiter == " " else row, line)

    def _parse(self, lines: Iterator[str], escape: str | None = None) -> list[str]:
        reader = csv.reader(
            lines, delimiter=self.delimiter, escapechar=escape, skipinitialspace=True, strict=True
        )
        row = next(reader)
        if not self.needs_quotes:
            self.needs_quotes = any(self.delimiter in cell or "\n" in cell for cell in row)
        return row

    def _quoted(
        self,
        number: int,
        line: str,
        previous: Record | None,
        ahead: list[tuple[int, str]],
        lines: Iterator[tuple[int, str]],
    ) -> Record:
        """The record that begins with `line`. Lines that were looked at wait in `ahead`."""
        # Spark writes \\" where others write "".
        escapes = (None, "\\") if '\\"' in line else (None,)
        for escape in escapes:
            try:
                record = self._record(number, self._parse(iter([line]), escape), line)
            except csv.Error as error:
                is_open = "end of data" in str(error)
            else:
                return Record(number, record.cells, line)
        while not (ahead and ahead[-1][1].strip(f" \n{self.delimiter}")) and (
            item := next(lines, None)
        ):
            ahead.append(item)
        plain = self._plain(number, line)
        following = self._plain(*ahead[-1]) if ahead else None
        if following is not None and not any(following.cells):
            following = None
        is_first = (
            previous is None or len(previous.cells) != len(plain.cells) or not previous.weight
        )
        if is_open and following is not None:
            stray = plain.is_like(following) and (is_first or plain.is_like(previous))
        else:
            stray = plain.is_like(previous) or plain.is_like(following)
        # NumPy wraps a long array, and then its lines look like rows.
        is_wrapped = is_open and opens_vector(line.rpartition('"')[2])
        if stray and not is_wrapped:
            self.stray_line = self.stray_line or number
            return plain
        waiting = (ahead.pop(0) for _ in range(len(ahead)))
        try:
            row = self._parse(
                chain([line], (text for _, text in chain(waiting, lines))), escapes[-1]
            )
        except csv.Error as error:
            cause = f"a quotation mark is out of place ({error})"
            if "end of data" in str(error):
                cause = "a quotation mark is never closed, so the file may be cut short"
            raise self._source.error(
                f"{cause}; if such marks are plain text here, pass --no-quotes", f"line {number}"
            ) from None
        return self._record(number, row, "".join(row))


def find_delimiter(source: RowSource) -> str:
    if source.options.delimiter is not None:
        return source.options.delimiter
    hint = _EXCEL_HINT.fullmatch(next(source.lines(), (0, ""))[1])
    if hint:
        return hint[1]
    heads = {mark: _readable_start(source, mark) for mark in _DELIMITERS}
    # In "doc-1,0.5;0.25;0.125" and "doc-1|[0.5; 0.25]", the semicolons are inside a cell.
    for mark in _DELIMITERS.strip(" "):
        rows = [
            r for r in heads[mark] if sum(is_enclosed(c) or nests_vector(c) for c in r.cells) == 1
        ]
        sizes = {len(row.cells) for row in rows}
        if len(sizes) == 1 and min(sizes) > 1 and len(rows) * 2 >= len(heads[mark]):
            return mark
    for mark, head in heads.items():
        split = sum(len(record.cells) > 1 and record.weight > 0 for record in head)
        # Under the wrong delimiter a title can look like data, but most rows will not.
        most_by_others = max(sum(record.weight > 0 for record in other) for other in heads.values())
        if mark != " " and split and split * 2 >= most_by_others:
            return mark
        # Numbers with spaces between them are columns, unless brackets make them one vector.
        unsplit = (record.cells[0] for record in heads[","] if record.weight > 0)
        if mark == " " and split > sum(" " not in c or c[-1] in "])}" for c in unsplit):
            return mark
    # One column, or a fault that reading will name.
    return max(",\t;", key=lambda mark: sum(len(record.cells) > 1 for record in heads[mark]))


def _readable_start(source: RowSource, delimiter: str) -> list[Record]:
    records: list[Record] = []
    try:
        for record in islice(Splitter(source, delimiter).records(), 30):
            records.append(record)
    except InputError:
        pass
    return records
