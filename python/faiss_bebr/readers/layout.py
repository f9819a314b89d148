"""Decides what each column of a text table is: a coordinate, the id, or neither."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from .cells import Kind, could_be_thousands, has_decimal_comma, whole_value
from .columns import choose_ids, choose_vectors, find_name, id_flag, is_id_name, note_unused
from .records import Head
from .source import ReadOptions, Source, listed, quoted

_INDEX_NAME = re.compile(r"(?i)|unnamed: \d+(\.\d+)?|index|idx|level_0|row")
_NUMBERED_NAME = re.compile(r"(\D*)(\d{1,9})\W?")
_LONGEST_INFERRED_ID = 128


@dataclass(eq=False)
class Column:
    """A column, as far as the head of the table shows it."""

    position: int
    name: str | None  # None without a header
    cells: list[str]
    kinds: list[Kind]

    def __str__(self) -> str:
        return f"column {quoted(self.name) if self.name else self.position + 1}"

    def holds(self, *kinds: Kind) -> bool:
        """Whether at least half of the filled cells are of these kinds."""
        count = sum(map(self.kinds.count, kinds))
        return count > 0 and count * 2 >= len(self.kinds) - self.kinds.count(Kind.EMPTY)

    @cached_property
    def numeric(self) -> bool:
        return self.holds(Kind.NUMBER, Kind.MISSING)

    @cached_property
    def whole(self) -> bool:
        return all(whole_value(cell) is not None for cell in self.cells)

    @property
    def distinct(self) -> bool:
        return len(set(self.cells)) == len(self.cells)

    def counts_from(self, start: int | None) -> bool:
        return start is not None and all(
            whole_value(cell) == value for value, cell in enumerate(self.cells, start)
        )

    @property
    def is_index(self) -> bool:
        """Whether it is named as a data frame's row labels are."""
        if self.name is None or not _INDEX_NAME.fullmatch(self.name):
            return False
        return any(self.cells) and (self.name != "" or self.position == 0)


@dataclass
class Layout:
    width: int
    coordinates: list[Column]  # in the vector's order
    packed: bool  # whether the one coordinate column holds a whole vector in each cell
    ids: Column | None
    decimal: str


def find_layout(source: Source, options: ReadOptions, head: Head) -> Layout:
    names = head.names or []
    width = max(len(names), *(row.width for row in head.rows))
    columns = [
        Column(
            i,
            None if head.names is None else names[i] if i < len(names) else "",
            [row.cells[i] if i < len(row.cells) else "" for row in head.rows],
            [row.kinds[i] if i < len(row.cells) else Kind.EMPTY for row in head.rows],
        )
        for i in range(width)
    ]
    ids = _declared_ids(source, options, columns)
    others = [column for column in columns if column is not ids]
    infer_ids = ids is None and options.id_column is None

    packed = _packed_column(source, options, others, columns)
    if packed is not None:
        coordinates = [packed]
    elif options.column is not None:
        coordinates = _column_range(source, options.column, columns)
        if ids in coordinates:
            raise source.error(f"{ids} cannot be both the ids and a coordinate")
    else:
        coordinates = _inferred_coordinates(source, options, others, infer_ids)

    taken = set(coordinates)
    unused = [column for column in others if column not in taken and any(column.cells)]
    empty = [str(c) for c in others if c.name and c not in taken and not any(c.cells)]
    if empty and packed is None:
        source.notice(f"ignoring the empty {listed(empty)}")
    if infer_ids:
        ids = _inferred_ids(unused, coordinates)
        if ids is not None:
            source.notice(f"{ids} is read as the ids; pass {id_flag(options)} to change that")
    source.has_ids = ids is not None
    unused = [column for column in unused if column is not ids and not column.is_index]
    numbers = [column for column in unused if column.numeric]
    if numbers and packed is None and options.column is None:
        source.notice(
            f"not read as coordinates: {listed(map(str, numbers))}; {_range_hint(source)}"
        )
    else:
        note_unused(source, [str(column) for column in unused], options)
    decimal = "." if packed else options.decimal or _decimal_mark(source, head, coordinates)
    return Layout(width, coordinates, packed is not None, ids, decimal)


def _range_hint(source: Source) -> str:
    return f"to choose the coordinates, write {source.path}:FIRST..LAST with names or numbers"


def _find_column(source: Source, wanted: str, columns: list[Column]) -> Column:
    """By name, or else by its number from 1."""
    names = [column.name or "" for column in columns]
    if wanted not in names and wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    if not any(names):
        raise source.error(
            f"there is no header, so {quoted(wanted)} must be a number from 1 to {len(columns)}"
        )
    return columns[names.index(find_name(source, names, wanted))]


def _column_range(source: Source, wanted: str, columns: list[Column]) -> list[Column]:
    first, _, last = wanted.partition("..")
    start, stop = (_find_column(source, end, columns).position for end in (first, last or first))
    if stop < start:
        raise source.error(f"column {last} comes before column {first}")
    return columns[start : stop + 1]


def _declared_ids(source: Source, options: ReadOptions, columns: list[Column]) -> Column | None:
    if options.id_column not in (None, "none"):
        return _find_column(source, str(options.id_column), columns)
    named = [column for column in columns if column.name and any(column.cells)]
    name = choose_ids(source, [str(column.name) for column in named], options)
    return next((column for column in named if column.name == name), None)


def _packed_column(
    source: Source, options: ReadOptions, others: list[Column], columns: list[Column]
) -> Column | None:
    if options.column is not None:
        named = _column_range(source, options.column, columns)
        return named[0] if len(named) == 1 and not named[0].numeric else None
    packed = {c.name or str(c.position + 1): c for c in others if c.holds(Kind.VECTOR)}
    if not packed:
        return None
    chosen = packed[choose_vectors(source, list(packed), list(packed), options)]
    fractions = sum(column.numeric and not column.whole for column in others)
    if fractions > max(1, *(len(re.split(r"[,;\s]+", cell)) - 1 for cell in chosen.cells)):
        raise source.error(
            f"the vectors could be the lists in {chosen} or the {fractions} columns of numbers; "
            + _range_hint(source)
        )
    return chosen


def _inferred_coordinates(
    source: Source, options: ReadOptions, columns: list[Column], infer_ids: bool
) -> list[Column]:
    columns = [c for c in columns if not c.is_index and not is_id_name(c.name or "")]
    numeric = [column for column in columns if column.numeric]
    if not numeric:
        raise source.error("found no columns of numbers")
    family = _numbered_family(source, columns, len(numeric))
    if family:
        return family
    for column in columns:
        if numeric[0].position < column.position < numeric[-1].position and not column.numeric:
            raise source.error(
                f"{column} lies between columns of numbers, but holds "
                f"{quoted(column.cells[0])}; {_range_hint(source)}"
            )
    if infer_ids and len(numeric) > 1 and _leads_with_ids(source, options, numeric, columns):
        numeric = numeric[1:]
    if options.id_column != "none":
        _note_whole_columns(source, options, numeric)
    return numeric


def _numbered_family(source: Source, columns: list[Column], numeric: int) -> list[Column]:
    """The columns named like x0, x1, x2, in that order, if most numbers are in them."""
    families: dict[str, list[tuple[int, Column]]] = defaultdict(list)
    for column in columns:
        if match := _NUMBERED_NAME.fullmatch(column.name or ""):
            families[match[1].casefold()].append((int(match[2]), column))
    large = [
        family
        for family in families.values()
        if len(family) > 1 and any(column.numeric for _, column in family)
    ]
    if len(large) != 1 or len(large[0]) * 2 < numeric:
        return []
    family = sorted(large[0], key=lambda member: member[0])
    numbers = [number for number, _ in family]
    if len(set(numbers)) < len(numbers):
        twice = next(column for number, column in family if numbers.count(number) > 1)
        raise source.error(f"the header has {twice} twice")
    if family != large[0]:
        source.notice("the coordinates are put in the order of the numbers in their names")
    if numbers[-1] - numbers[0] >= len(numbers):
        source.notice(f"some numbers between {family[0][1]} and {family[-1][1]} have no column")
    return [column for _, column in family]


def _mostly_fractions(columns: list[Column]) -> bool:
    return sum(column.whole for column in columns) * 2 < len(columns)


def _leads_with_ids(
    source: Source, options: ReadOptions, numeric: list[Column], columns: list[Column]
) -> bool:
    """Whether the first column of numbers, which no name marks as ids, holds them anyway."""
    first = numeric[0]
    if first is not columns[0] or not first.whole or not first.distinct:
        return False
    if any(re.fullmatch(r"0\d+", cell) for cell in first.cells):
        return True
    if len(first.cells) < 3:
        return False
    if _mostly_fractions(numeric[1:]):
        return True
    if first.counts_from(whole_value(first.cells[0])):
        flag = id_flag(options)
        raise source.error(
            f"{first} counts up from {first.cells[0]}, so it could be ids or a coordinate; "
            f"pass {flag} {first.position + 1} or {flag} none"
        )
    return False


def _note_whole_columns(source: Source, options: ReadOptions, numeric: list[Column]) -> None:
    suspects = numeric
    if not _mostly_fractions(numeric):
        suspects = [c for c in dict.fromkeys((numeric[0], numeric[-1])) if c.distinct]
    suspects = [c for c in suspects if c.whole and any(map(whole_value, c.cells))]
    if suspects:
        source.notice(
            f"the whole numbers in {listed(map(str, suspects))} are read as coordinates; "
            f"pass {id_flag(options)} if they are ids"
        )


def _inferred_ids(unused: list[Column], coordinates: list[Column]) -> Column | None:
    """The first column ahead of the coordinates that does more than number the rows from 0."""
    start = min(column.position for column in coordinates)
    for column in unused:
        if column.position > start or column.counts_from(0):
            continue
        if column.is_index and column.counts_from(1) and len(unused) > 1:
            continue
        short = all(0 < len(cell) <= _LONGEST_INFERRED_ID for cell in column.cells)
        if short and (not column.numeric or (column.whole and column.distinct)):
            return column
    return None


def _decimal_mark(source: Source, head: Head, coordinates: list[Column]) -> str:
    cells = [cell for column in coordinates for cell in column.cells]
    commas = [cell for cell in cells if has_decimal_comma(cell)]
    if len(commas) <= sum("." in cell for cell in cells):
        return "."
    if all(map(could_be_thousands, commas)):
        line = next(row.line for row in head.rows if commas[0] in row.cells)
        raise source.error(
            f"the comma in {quoted(commas[0])} could mark decimals or thousands; pass "
            "--decimal , for decimals, or save the file without thousands separators",
            f"line {line}",
        )
    return ","
