"""Which of a file's columns, keys or arrays hold the vectors, and which the ids."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from .source import Numbers, Source, listed, quoted
from .values import is_vector, sample_matrix

_ID_NAME = re.compile(r"(?i:(.*[_ ./-])?(ids?|uid|uuid|guid)|(doc|p|q)id|key|pk)|.*[a-z](Id|ID)")
_VECTOR_NAME = re.compile(r"(?i)(.*[./])?(embeddings?|vectors?|emb)")
_ROLE_NAMES = {"vectors": "train|base|xb", "queries": "test|queries|query|xq"}
_OTHER_LIST = re.compile(r"(?i)(.*[_.])?(b?box(es)?|ids|mask|tokens|labels|neighbou?rs|distances)")
is_id_name, is_vector_name = _ID_NAME.fullmatch, _VECTOR_NAME.fullmatch
_hints_at_vectors = re.compile("(?i)emb|vec").search


@dataclass(eq=False)
class Column:
    """A column, as far as the first rows show it."""

    name: str
    key: Any  # what its reader finds it by
    values: list[Any]  # None where one is missing
    # The labels of the rows: a pandas index with a name or without one, or the keys of an object.
    kind: Literal["", "index", "labels", "keys"] = ""
    parent: str = ""  # the path of the record that it is nested in, with a final dot

    def __post_init__(self) -> None:
        if self.name == "index" and self.holds(lambda value: isinstance(value, str)):
            self.kind = "labels"  # which pandas made a column

    def __str__(self) -> str:
        return f"column {self.name[1:] if self.name[:1] == '#' else quoted(self.name)}"

    def holds(self, test: Callable[[Any], object], among: int | None = None) -> bool:
        """Whether at least half of the values pass."""
        given = [value for value in self.values if value not in (None, "", [])][:among]
        return bool(given) and sum(bool(test(value)) for value in given) * 2 >= len(given)

    @cached_property
    def numeric(self) -> bool:
        return self.holds(lambda value: type(value) in (int, float))

    @cached_property
    def whole(self) -> bool:
        return self.numeric and not any(type(v) is float and v % 1 > 0 for v in self.values)

    @property
    def distinct(self) -> bool:
        return len(set(map(repr, self.values))) == len(self.values)

    def counts_from(self, start: int) -> bool:
        return self.values == list(range(start, start + len(self.values)))

    @property
    def may_only_count(self) -> bool:
        """Whether it takes all the rows to tell that these are ids; see `settle_labels`."""
        return self.kind in ("labels", "keys") and self.whole


def find_column(source: Source, columns: Sequence[Column], wanted: str) -> Column:
    """Letter case matters only where it must, and a part of a nested field's path will do."""
    path = "." + re.sub(r"\[0?\]|\.0(?=\.|$)|^/", "", wanted).casefold() + "."
    matches = (
        [column for column in columns if column.name in (wanted, f"#{wanted}")]
        or [column for column in columns if wanted.isdecimal() and column.key == int(wanted) - 1]
        or [column for column in columns if f".{column.name}.".casefold() == path]
        or [column for column in columns if path in f".{column.name}.values.".casefold()]
    )
    if len(matches) != 1:
        cause = "could be any of" if matches else "names nothing; the file has"
        raise source.error(f"{quoted(wanted)} {cause} {_names(matches or columns)}")
    return matches[0]


def _names(columns: Iterable[Column]) -> str:
    return listed(column.name for column in columns)


def choose_vectors(source: Source, candidates: Mapping[str, bool], others: str) -> str:
    """Each candidate is mapped to whether it begins as embeddings do, with rows of fractions."""
    role, flag = source.options.role, source.options.flag("column")
    if not (left := [name for name in candidates if not _OTHER_LIST.fullmatch(name)]):
        hint = f"; to read a list anyway, pass {flag} {min(candidates)}" if candidates else ""
        raise source.error(f"found no vectors of numbers; the file has {others}{hint}")
    has_role = re.compile(f"(?i)(.*[./])?({_ROLE_NAMES[role]})").fullmatch
    for sign in (has_role, is_vector_name, _hints_at_vectors, candidates.get):
        left = [name for name in left if sign(name)] or left
    if len(left) > 1:
        cause = f"the vectors could be any of {listed(left)}"
        raise source.error(f"{cause}; name one, as in {flag} {left[0]}")
    if len(candidates) > 1:
        choice = f"of {listed(candidates)}, the {role} are taken from {left[0]}"
        source.notice(f"{choice}; {flag} changes that")
    return left[0]


def numbered_families(names: Iterable[str]) -> list[list[tuple[int, int]]]:
    """The groups of names like x0, x1, x2. A member is its number, and its place in `names`."""
    families: dict[str, list[tuple[int, int]]] = {}
    for place, name in enumerate(names):
        if match := re.fullmatch(r"(.*?)(\d{1,9})\W?", name):
            families.setdefault(match[1].casefold(), []).append((int(match[2]), place))
    return [sorted(family) for family in families.values() if len(family) > 1]


def _span(columns: Sequence[Column]) -> str:
    return "..".join(dict.fromkeys((columns[0].name, columns[-1].name)))


def _named_coordinates(source: Source, columns: list[Column], wanted: str) -> list[Column]:
    if ".." not in wanted or any(column.name == wanted for column in columns):
        return [find_column(source, columns, wanted)]
    first, last = (find_column(source, columns, end) for end in wanted.split("..", 1))
    if not (chosen := columns[columns.index(first) : columns.index(last) + 1]):
        raise source.error(f"{last} comes before {first}")
    return chosen


def _found_coordinates(source: Source, columns: list[Column], is_text: bool) -> list[Column]:
    free = [column for column in columns if not column.kind and not is_id_name(column.name)]
    numbers = [column for column in free if column.numeric]
    groups, sizes = {}, {}  # a size is 0 unless the vectors are fractions
    for column in (column for column in free if not column.numeric):
        # A column with the usual name is meant to hold the vectors, and its faults should be named.
        if is_vector_name(column.name) or column.holds(lambda v: is_vector(v, nested=True), 9):
            if column.name in groups:
                raise source.error(f"the header has {column} twice")
            matrix, groups[column.name] = sample_matrix(column.values[:9]), [column]
            size = matrix.shape[1] if (matrix != np.floor(matrix)).any() else 0
            # A few numbers in a cell of text are no rival to as many columns.
            sizes[column.name] = size / 4 if str in map(type, column.values) else size
    runs = [_family(source, run, free) for run in numbered_families(c.name for c in free)]
    # The columns of a table without a header are named #1, #2 and so on.
    runs = [run for run in runs if any(c.numeric for c in run) and run[0].name[0] != "#"]
    if sum(map(len, runs)) * 2 < len(numbers):
        runs = [run for run in runs if _hints_at_vectors(run[0].name)]
    floats = [column for column in numbers if float in map(type, column.values)]
    if numbers and not runs and (not groups or len(floats) > 4 * max(1, *sizes.values())):
        runs = [_text_numbers(source, numbers, free)] if is_text else [floats] * (len(floats) > 1)
    groups |= {_span(run): run for run in runs}
    spans = {_span(run): len(run) * (not all(column.whole for column in run)) for run in runs}
    least = min(max(sizes.values(), default=0), max(spans.values(), default=0))
    candidates = {name: size > least for name, size in (sizes | spans).items()}
    return groups[choose_vectors(source, candidates, _names(columns))]


def _family(source: Source, family: list[tuple[int, int]], columns: list[Column]) -> list[Column]:
    run = [columns[place] for _, place in family]
    for (number, place), (after, next_place) in pairwise(family) if run[0].numeric else ():
        if number == after:
            raise source.error(f"the header has {columns[place]} twice")
        if next_place < place:
            source.notice("the coordinates are put in the order of the numbers in their names")
        if after > number + 1 and run[0].name[0] != "#":
            source.notice(f"some numbers in {_span(run)} have no column")
    return run


def _text_numbers(source: Source, numbers: list[Column], columns: list[Column]) -> list[Column]:
    """The coordinates of a text table, without a first column that holds ids."""
    (first, *rest), flag = numbers, source.options.flag
    for column in columns[columns.index(first) : columns.index(numbers[-1])]:
        if not column.numeric:
            cause = f"{column} lies between columns of numbers, but is not one"
            raise source.error(f"{cause}; name the coordinates with {flag('column')} FIRST..LAST")
    if first.key or source.options.id_column or len(first.values) < 3 or not _could_be_ids(first):
        return numbers
    if sum(column.whole for column in rest) * 2 < len(rest):
        return rest
    if rest and type(start := first.values[0]) is int and first.counts_from(start):
        hint = f"pass {flag('id-column')} 1 or {flag('id-column')} none"
        raise source.error(f"{first} counts up, so it could be ids or a coordinate; {hint}")
    return numbers


def _could_be_ids(column: Column) -> bool:
    is_short = all(value is not None and len(str(value)) <= 128 for value in column.values)
    return column.whole and column.distinct if column.numeric else is_short


def choose_ids(source: Source, columns: list[Column], last: Sequence[Column] = ()) -> Column | None:
    """The user's choice, or else by the manual's list, which ends with `last`."""
    wanted, flag = source.options.id_column, source.options.flag("id-column")
    if wanted is not None:
        return None if wanted == "none" else find_column(source, columns, wanted)
    named = [column for column in columns if is_id_name(column.name)]
    plain = [column for column in named if re.fullmatch(r"(?i)(.*[./])?(_?id|ids)", column.name)]
    labels = [column for column in columns if column.kind in ("labels", "keys") or column in last]
    # A column that repeats itself names a parent, such as the document of a chunk.
    repeats = not all(column.distinct for column in named)
    own = [column for column in labels if column.kind == ("keys" if column.whole else "labels")]
    ranks = [
        # In a batch of API requests, the service makes up "id", and the user's own is "custom_id".
        [column for column in named if column.name == "custom_id" and plain],
        [column for column in plain if "." not in column.name and column.distinct],
        [column for column in plain if column.distinct] or plain,
        [c for c in columns if c.kind == "index" or (c.kind == "keys" and not c.whole)],
        [c for c in own if repeats and not c.counts_from(0)][:1],
        named,
        # Labels of text, of numbers, a column of `last`, and labels that count from 1 as R's do.
        sorted(labels, key=lambda c: 2 if not c.kind else 3 if c.counts_from(1) else c.whole)[:1],
    ]
    best, *more = next(filter(None, ranks), [None])
    if best and more:
        cause = f"the ids could be any of {_names([best, *more])}"
        raise source.error(f"{cause}; name one, or none, with {flag}")
    rivals = [c for c in (plain if best in plain and not repeats else named) if c is not best]
    if best and (rivals or best not in plain) and not best.may_only_count:
        others = f", and not {_names(rivals)}" if rivals else ""
        source.notice(f"{best} is read as the ids{others}; {flag} changes that")
    return best


def find_layout(source: Source, columns: list[Column]) -> tuple[list[Column], Column | None]:
    """The coordinates, or the one column of whole vectors, and the ids. Tells `source` of them."""
    wanted, is_text = source.options.column, source.options.format == "csv"
    given = choose_ids(source, columns) if source.options.id_column else None
    if wanted is not None:
        coordinates = _named_coordinates(source, columns, wanted)
    else:
        coordinates = _found_coordinates(source, [c for c in columns if c is not given], is_text)
    if given in coordinates:
        raise source.error(f"{given} cannot be both the ids and a coordinate")
    taken, place = set(coordinates), coordinates[0]
    others = [c for c in columns if c not in taken and not {list, dict} & {*map(type, c.values)}]
    ahead = [column for column in others if is_text and column.key < place.key]
    for column in (column for column in ahead if column.counts_from(0)):
        column.kind = "" if is_id_name(column.name) else "labels"
    # An id in a record beside the vector's own, such as author.id, names something else.
    near = [c for c in others if place.name.startswith(c.parent)]
    ids = given or choose_ids(source, near, [*filter(_could_be_ids, ahead)])
    source.column, source.has_ids = None if place.name[:1] == "#" else _span(coordinates), bool(ids)
    source.id_column = ids.name if ids and ids.name[:1] != "#" and ids.kind != "keys" else None

    unused = [column for column in others if column is not ids and not column.kind]
    note_unused(source, unused)
    if len(taken) > 1 and wanted is None:
        note_whole(source, coordinates)
        if numbers := [column for column in unused if column.numeric]:
            hint = f"{source.options.flag('column')} FIRST..LAST changes that"
            source.notice(f"not read as coordinates: {_names(numbers)}; {hint}")
    return coordinates, ids


def vectors_in(coordinates: list[Column]) -> list[Any]:
    rows = zip(*(column.values for column in coordinates), strict=False)
    return [row[0] if len(row) == 1 and not coordinates[0].numeric else list(row) for row in rows]


def settle_labels(source: Source, columns: list[Column], ids: Column, labels: Numbers) -> Any:
    """Given all of the unnamed labels `ids`: these if they do more than count, or the next best."""
    if source.options.id_column:
        return ids
    source.numbered = np.array_equal(labels, np.arange(len(labels)))
    # After pd.concat, they start again with each part.
    if not source.numbered and len(np.unique(labels)) == len(labels):
        source.notice(f"{ids} is read as the ids; {source.options.flag('id-column')} changes that")
        return ids
    columns.remove(ids)
    return find_layout(source, columns)[1]


def note_whole(source: Source, coordinates: list[Column]) -> None:
    """Tells the user which coordinates might be ids or labels."""
    whole = [column for column in coordinates if column.whole and any(column.values)]
    if len(whole) * 2 > len(coordinates):
        whole = [c for c in whole if c in (coordinates[0], coordinates[-1]) and c.distinct]
    if whole and source.options.id_column != "none":
        cause = f"the whole numbers in {listed(map(str, whole))} are read as coordinates"
        hint = f"{source.options.flag('id-column')} {whole[0].name.lstrip('#')}"
        source.notice(f"{cause}; pass {hint} if they are ids")


def note_unused(source: Source, unused: Sequence[Column]) -> None:
    """Tells a user whose file gave no ids which columns might have."""
    if unused and not source.has_ids and source.options.id_column is None:
        hint = f"rows are numbered from 0 unless {source.options.flag('id-column')} names their ids"
        source.notice(f"ignoring {_names(unused)}; {hint}")


def refuse_columns(source: Source, *, by_number: bool = False) -> None:
    """For a format without names. `by_number` lets the ids be one of a matrix's columns."""
    ids = source.options.id_column or "none"
    if source.options.column is not None or not (ids == "none" or (by_number and ids.isdecimal())):
        raise source.error("this format has no named columns; ids can come from a file, by --ids")
