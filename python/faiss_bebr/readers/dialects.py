"""How a text table is written: its delimiter, its quoting, and where its header and rows begin.

The standard for the file's name, RFC 4180 with commas or with tabs, is tried first. Another
dialect counts only if that one does not give a plain table of vectors.
"""

import csv
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, groupby, islice, product, tee
from statistics import median_high, mode
from typing import Any, NamedTuple

from .columns import is_id_name
from .source import LONGEST_LINE, MOST_COLUMNS, InputError
from .text import RowSource
from .values import NUMBER, is_vector, sample_matrix, spelled_bytes

_NUMBER = re.compile(NUMBER.replace(r"\.", "[.,]"))
# These stand where a number should, and are errors there rather than text.
_FAULTY = re.compile(
    r"(?i)[-+]?(nan|inf|infinity)|n/?a|<na>|null|none|#n/a|#[a-z/0]+[!?]|\(\d*\.\d+\)|\d*\.\d+-"
    r"|-?[1-9]\d{0,2}([,.'\u00a0\u202f]\d{3})+([.,]\d+)?"
)
# The cells of a vector in brackets, as a delimiter inside it leaves them.
_TORN = re.compile(r'[\[({"] *[-+.\d][-+.\deE]*\0[-+.\deE \0]*\d *[\])}"]')
# Drawn by psql or Markdown, or put around a table by them or by numpy.savetxt.
REMARK = re.compile(r"[ |+:]*---[-+|:\s]*$|#\s|\(\d+ rows?\)\s*$|```")

Record = tuple[int, list[str], str]
"""A row that is not blank: the number of its first line, its cells, and that line."""


class Dialect(NamedTuple):
    delimiter: str
    is_padded: bool  # whether spaces follow the delimiters, and so are no part of a cell
    has_bare_lists: bool  # whether square brackets protect a delimiter, with no quotation marks


def records(source: RowSource, dialect: Dialect, tell: Callable[[str], object]) -> Iterator[Record]:
    (mark, is_padded, has_bare_lists), lines = dialect, source.lines()
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    bare = re.compile(r"(?:^|{0})( *\[[-+\d. ][^][]*\] *|[^{0}]*)".format(re.escape(mark)))
    while item := next(lines, None):
        (number, line), cells = item, None
        if len(line) > MOST_COLUMNS:  # several spaces may stand for one delimiter
            marks = re.sub('"[^"]*"?', "", line).count(mark) >> 2 * (mark == " ")
            source.check_width(marks + 1, f"line {number}")
        if '"' in line and source.options.quotes is not False:
            cells, lines = _quoted(source, dialect, item, lines, tell)
        if cells is None:
            text = (line.replace("\t", " ") if mark == " " else line).rstrip("\r\n")
            cells = bare.findall(text) if has_bare_lists else text.split(mark)
        if is_padded:
            cells = [*filter(None, cells)] if mark == " " else [*map(str.strip, cells)]
        if any(map(str.strip, cells)):
            yield number, cells, line


def _quoted(source: RowSource, dialect: Dialect, first: Any, lines: Any, tell: Any) -> Any:
    """The cells that begin in `first`, unless its quotation marks are text; and the lines left."""
    mark, is_strict = dialect.delimiter, source.options.quotes
    rules: dict[str, Any] = {"skipinitialspace": dialect.is_padded, "strict": True}
    for escape in (None, "\\"):  # Spark writes \" where the standard has ""
        lines, ahead = tee(lines)
        texts = (text for _, text in chain([first], ahead))
        reader = csv.reader(texts, delimiter=mark, escapechar=escape, **rules)
        with suppress(csv.Error):
            cells = next(reader)
            if reader.line_num > 1 and not is_strict and _holds_rows(cells, mark):
                doubt = "quotation marks enclose lines that could be one row or several"
                if mark != ",":  # only there does a standard say which
                    raise source.error(f"{doubt}; pass --quotes or --no-quotes", f"line {first[0]}")
                tell(f"{doubt}; they are read as one, and with --no-quotes as several")
            return cells, ahead
    if is_strict or (first[1].count('"') % 2 and first[1][-1] not in "\r\n"):
        cause = "a quotation mark is out of place (see --no-quotes), or the file is cut short"
        raise source.error(cause, f"line {first[0]}")
    tell("quotation marks that enclose no cell are read as text; --quotes or --no-quotes decides")
    return None, lines


def _holds_rows(cells: list[str], mark: str) -> bool:
    """Whether each line of a record is a row too: it has as many cells, and as long a vector."""
    rows = [cells, *(line.split(mark) for line in re.split(r"\r\n?|\n", mark.join(cells)))]
    if any(len(row) != len(cells) for row in rows) or len(cells) < 2:
        return False
    columns = [list(map(value_of, column)) for column in zip(*rows, strict=True)]
    numbers = [str not in map(type, column) for column in columns if type(column[0]) is float]
    vectors = [len(sample_matrix(c)) == len(rows) for c in columns if is_vector(c[0])]
    return all(numbers + vectors) and (len(numbers) > 1 or bool(vectors))


def value_of(cell: str) -> Any:
    """A number as such, NaN for a faulty one, None for an empty cell, and otherwise the text."""
    if len(text := cell.strip()) < 100 and _NUMBER.fullmatch(text):
        number = text.replace(",", ".").replace("\u2212", "-")
        return int(number) if number.isdecimal() else float(number)
    return math.nan if len(text) < 100 and _FAULTY.fullmatch(text) else text or None


def _weight(cells: list[str]) -> float:
    """How much a row looks like data: by a vector in a cell, or else by its run of numbers."""
    values = list(map(value_of, cells))
    if any(is_vector(text) or spelled_bytes(text) for text in values if type(text) is str):
        return math.inf
    runs = groupby(type(value) in (int, float) for value in values)
    run = max((len(list(run)) for is_number, run in runs if is_number), default=0)
    return 0 if _TORN.search("\0".join(cells)) else run


class Head(NamedTuple):
    """The beginning of a table, as one dialect reads it."""

    merit: tuple[bool, ...]  # whether it has vectors; in most rows; no titles; a single width
    dialect: Dialect
    titles: list[Record]
    header: Record | None
    rows: list[Record]  # those of the usual width


def _read_head(source: RowSource, dialect: Dialect) -> Head:
    sample, weights, size = [], {}, 0
    for record in islice(records(source, dialect, len), 50):
        weights[record[0]] = weight = _weight(record[1])
        if weight > 1 or record[2][0] == "#" or not REMARK.match(record[2]):
            sample.append(record)
        if (size := size + sum(map(len, record[1]))) * min(len(sample), 8) > 1_000_000:
            break
    least = 2 if max(weights.values(), default=0) > 1 else 1
    if not (filled := [record for record in sample if weights[record[0]] >= least]):
        return Head((False,), dialect, sample, None, [])
    width = mode(len(cells) for _, cells, _ in reversed(filled))
    usual = median_high(weights[line] for line, cells, _ in filled if len(cells) == width)

    def is_data(record: Record) -> bool:
        fractions = (type(value) is float and value % 1 > 0 for value in map(value_of, record[1]))
        return weights[record[0]] * 2 >= usual + 1 or (len(record[1]) == width and any(fractions))

    first = next(i for i, record in enumerate(sample) if is_data(record))
    header = _find_header(sample[: first + 1], width, source.options.header)
    start = sample.index(header) if header else first
    below = [record for record in sample[start:] if not header or record[1] != header[1]]
    rows = [record for record in below if len(record[1]) == width]
    in_most = sum(map(is_data, rows)) * 2 >= len(sample)
    merit = width > 1 and usual > 1, in_most, start == 0, len(rows) == len(below)
    return Head(merit, dialect, sample[:start], header, rows)


def _find_header(top: list[Record], width: int, is_wanted: bool | None) -> Record | None:
    """Among the records down to the first that looks like data."""

    def fits(cells: list[str]) -> bool:
        # R gives its row names no cell in the header.
        is_short = len(cells) == width - 1 > 1 and not any(map(is_id_name, cells))
        return is_short or (len(cells) >= width and not any(map(str.strip, cells[width:])))

    # A row of group names or of units repeats itself, which a header does not.
    above = [record for record in top[:-1] if fits(record[1])]
    header = max(above, key=lambda record: len({*record[1]} - {""}), default=None)
    if (header is None or len({*header[1]}) * 2 <= width) and counts_columns(top[-1][1]):
        header = top[-1]
    return header if is_wanted is None else (header or top[-2:][0]) if is_wanted else None


def counts_columns(cells: list[str]) -> bool:
    """Whether this row is "0,1,2,...", which is how pandas names the columns of an array."""
    numbers = [cell.strip() for cell in cells if type(value_of(cell)) in (int, float)]
    # "1,2,3" is likelier to be a vector that someone typed.
    start = int(numbers[:1] == ["1"] and (len(numbers) >= 8 or bool(is_id_name(cells[0]))))
    counts = numbers == [str(start + i) for i in range(len(numbers))]
    return bool(numbers) and counts and not any(map(is_vector, cells))


def find_head(source: RowSource) -> Head:
    start = "".join(line[:9999] for _, line in islice(source.lines(), 20))
    first = "," if ".csv" in source.path.name.lower() else "\t"
    marks = [mark for mark in dict.fromkeys(f"{first}\t,;| ") if mark in start] or [first]
    marks = re.findall(r'^"?sep=(.)"?[\r\n]', start) or marks  # Excel's hint
    outside, heads = re.sub('"[^"]*"?', '""', start), list[Head]()
    for mark, is_bare in product(source.options.delimiter or marks, {False, "[" in outside}):
        is_tight = re.search(rf'{re.escape(mark)}-?[\w"\[.]', outside) or f"{mark} " not in outside
        if (has_table := any(all(head.merit[:2]) for head in heads)) and mark == " ":
            break
        with suppress(*[InputError] * has_table):  # the delimiter may be at fault, not the file
            heads.append(_read_head(source, Dialect(mark, mark == " " or not is_tight, is_bare)))
        if all(heads[-1].merit):
            return heads[-1]
    return max(heads, key=lambda head: (head.merit[:2], bool(head.header), head.merit))
