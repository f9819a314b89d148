"""Splits a text table into cells, and finds its delimiter and its header."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from .cells import Kind, join_brackets, kind_of, whole_value
from .columns import is_id_name
from .source import InputError, ReadOptions, Source
from .text import read_lines

# A comma comes late, because in a file with one of the others it may be the decimal mark.
_DELIMITERS = "\t;|, "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n?')
_OPEN_BRACKET = re.compile(r"[\[({]")
_HEAD_RECORDS = 100


@dataclass
class Record:
    """A row that is not blank, with the spaces around its cells removed."""

    line: int
    cells: list[str]

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(cell) for cell in self.cells]

    @cached_property
    def weight(self) -> int:
        """How much the row looks like data. One vector outweighs any other columns."""
        vectors = self.kinds.count(Kind.VECTOR)
        return (vectors << 20) + self.kinds.count(Kind.NUMBER) + self.kinds.count(Kind.MISSING)

    @property
    def width(self) -> int:
        """The number of cells, without empty ones at the end."""
        width = len(self.cells)
        while not self.cells[width - 1]:
            width -= 1
        return width


def read_records(source: Source, options: ReadOptions, delimiter: str) -> Iterator[Record]:
    # A vector in one cell can pass the default limit of 128 kB.
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 26))
    lines: Iterable[str] = islice(
        read_lines(source.path, options.encoding), options.skip_lines, None
    )
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = options.skip_lines + 1
    try:
        for row in reader:
            cells = list(map(str.strip, row))
            if any(cells):
                bracket = _OPEN_BRACKET.search("".join(cells))
                yield Record(line, join_brackets(cells) if bracket else cells)
            line = options.skip_lines + reader.line_num + 1
    except csv.Error as error:
        cause = f"a quotation mark is out of place ({error})"
        if "end of data" in str(error):
            cause = "a quotation mark is never closed, so the file may be cut short"
        raise source.error(cause, f"line {line}") from None


def find_delimiter(source: Source, options: ReadOptions) -> str:
    if options.delimiter is not None:
        return options.delimiter
    hint = _EXCEL_HINT.fullmatch(next(read_lines(source.path, options.encoding), ""))
    if hint:
        return hint[1]
    heads = {mark: _readable_start(source, options, mark) for mark in _DELIMITERS}
    for mark, head in heads.items():
        split = sum(len(record.cells) > 1 and record.weight > 0 for record in head)
        # Under the wrong delimiter a title can look like data, but most rows will not.
        rivals = max(sum(record.weight > 0 for record in other) for other in heads.values())
        if mark != " " and split and split * 2 >= rivals:
            return mark
        if mark == " " and split > sum(record.weight > 0 for record in heads[","]):
            return mark
    # One column, or a fault that reading will name.
    return max(",\t;", key=lambda mark: sum(len(record.cells) > 1 for record in heads[mark]))


def _readable_start(source: Source, options: ReadOptions, delimiter: str) -> list[Record]:
    records: list[Record] = []
    try:
        for record in islice(read_records(source, options, delimiter), 30):
            records.append(record)
    except InputError:
        pass
    return records


@dataclass
class Head:
    """The beginning of a table."""

    names: list[str] | None
    first_line: int  # of the data
    rows: list[Record]  # the first rows of data that have the usual number of cells


def read_head(source: Source, options: ReadOptions, delimiter: str) -> Head:
    """Tells the titles, the header and the data apart."""
    records = list(islice(read_records(source, options, delimiter), _HEAD_RECORDS))
    if records and records[0].cells[0].startswith("sep="):
        del records[0]
    weights = Counter(record.weight for record in records if record.weight)
    if not weights:
        raise source.error("found no rows of numbers")
    usual = max(weights, key=lambda weight: (weights[weight], weight))
    first = next(i for i, record in enumerate(records) if record.weight * 2 > usual)
    sizes = Counter(len(record.cells) for record in records[first:])
    size = sizes.most_common(1)[0][0]
    rows = [record for record in records[first:] if len(record.cells) == size]

    header = None
    if options.header is not False:
        header = _named_header(records[:first], rows)
        if header is None and (options.header or _is_numbered_header(source, records[first:])):
            header = records[max(first - 1, 0) if options.header else first]
    if header is None:
        above = records[:first]
        _check_titles(source, above, rows[0], delimiter)
        first_line = records[first].line
    else:
        above = [record for record in records if record.line < header.line]
        first_line = header.line + 1
        rows = [record for record in rows if record.line > header.line]
        if not rows:
            raise source.error("found a header, but no rows of numbers that fit it")
    if above:
        lines = f"lines {above[0].line} to " if len(above) > 1 else "line "
        source.notice(f"skipping {lines}{above[-1].line}, above the table")
    return Head(_names(header, rows) if header else None, first_line, rows)


def _named_header(above: list[Record], rows: list[Record]) -> Record | None:
    width = max(row.width for row in rows)

    def fits(record: Record) -> bool:
        # pandas names a lone column "0".
        if record.weight and record.cells not in (["0"], ["", "0"]):
            return False
        if record.width == width - 1:
            return record.width > 1 and _has_row_names(rows)
        return record.width >= width

    # A row of group names or of units repeats itself, which a header does not.
    return max(filter(fits, above), key=lambda record: len(set(record.cells) - {""}), default=None)


def _has_row_names(rows: list[Record]) -> bool:
    """Whether the first column could be R's row names, which have no cell in the header."""
    return sum(row.kinds[0] is Kind.TEXT for row in rows) * 2 > len(rows) or (
        len(rows) > 1 and all(row.cells[0] == str(i) for i, row in enumerate(rows, 1))
    )


def _names(header: Record, rows: list[Record]) -> list[str]:
    names = header.cells[: header.width]
    names[0] = names[0].removeprefix("# ")  # numpy.savetxt's comment mark
    short = len(names) == max(row.width for row in rows) - 1
    return ["", *names] if short and _has_row_names(rows) else names


def _is_numbered_header(source: Source, records: list[Record]) -> bool:
    """Whether the first row is "0,1,2,...", which is how pandas names an array's columns."""
    top, below = records[0], records[1:]
    at = [i for i, kind in enumerate(top.kinds) if kind is Kind.NUMBER]
    numbers = [top.cells[i] for i in at]
    from_zero = numbers == [str(i) for i in range(len(at))]
    from_one = numbers == [str(i + 1) for i in range(len(at))]
    if not at or Kind.VECTOR in top.kinds or not (from_zero or from_one):
        return False
    if top.cells[0] == "" or any(cell.casefold() in ("id", "unnamed: 0") for cell in top.cells):
        return True
    # "1,2,3" is likelier to be a vector that someone typed.
    if not below or (from_one and len(at) < 8):
        return False
    cells = (row.cells[i] for row in below for i in at if i < len(row.cells))
    if any(map(is_id_name, top.cells)) or any(
        whole_value(cell) is None or "." in cell for cell in cells
    ):
        source.notice(
            f"line {top.line} counts {numbers[0]} to {numbers[-1]}, so it is read as a header; "
            "pass --no-header if it is a vector"
        )
        return True
    raise source.error(
        f"the numbers {numbers[0]} to {numbers[-1]} could be column names or a vector; "
        "pass --header or --no-header",
        f"line {top.line}",
    )


def _check_titles(source: Source, above: list[Record], row: Record, delimiter: str) -> None:
    """With no header to mark where the data begins, only plain text may be skipped."""
    for record in above:
        words = delimiter == " " and record.kinds[0] is Kind.TEXT
        if not words and (record.weight or record.width > 2):
            raise source.error(
                f"this row has {record.width} cells, and is not like line {row.line}, which has "
                f"{row.width}; if it is no part of the table, pass --skip-lines {record.line}",
                f"line {record.line}",
            )
