"""JSON: a vector or a record on each line, or one document that holds a table of them."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from .columns import choose_vectors, find_layout, settle_labels, vectors_in
from .ids import id_text
from .records import KEY, columns_of, field_at, tables_in
from .source import MOST_COLUMNS, TOO_DEEP, InputError, NoRows, Numbers
from .text import RowSource, open_text
from .values import choose_packing, is_vector, parse_value

_DECODER = json.JSONDecoder()
# Comments and code fences may stand between the values.
_NEXT = re.compile(r"(?=[{\[])|(?:\s*(?://|#|```)[^\r\n]*[\r\n]){0,99}\s*(?=\S)(?!//|#|```)")
_BULK_ACTION = re.compile(r"(index|create|update|delete)(\.\w+)?")


class JsonSource(RowSource):
    """Lines are streamed. A document is held in memory for the length of a pass."""

    def _open(self) -> None:
        self._table: str | None = None
        self._is_document = not self._starts_as_lines()
        document = self._document() if self._is_document else None
        items = list(islice(self._items(document), 32))
        if not items:
            raise self.error("found no vectors", kind=NoRows)
        head = [_record(item) for _, item in items]
        if head[0] and all(_BULK_ACTION.fullmatch(c.name) for c in columns_of(self, head[:1])):
            cause = "this is a bulk file of Elasticsearch or OpenSearch"
            raise self.error(f"{cause}; export its documents as JSON Lines, each with its _id")
        columns = columns_of(self, head)
        for column in (column for column in columns if column.name in (KEY, "#1")):
            if not column.holds(is_vector):
                column.kind, column.values = "keys", list(map(_label, column.values))
        coordinates, ids = find_layout(self, columns)
        if ids and ids.may_only_count and ids.name == KEY:
            labels = np.array([hash(_label(item[KEY])) for item in document or ()])
            ids = settle_labels(self, columns, ids, labels)
        self._paths, self._ids = [column.key for column in coordinates], ids.key if ids else ()
        self._packing = choose_packing(self, vectors_in(coordinates))
        self._size = len(document or ())
        self.d = len(self._row(*items[0])[1])

    def _texts(self) -> Iterator[tuple[int, str]]:
        for number, line in self.lines():
            if len(line) > MOST_COLUMNS and line.count(",") >= MOST_COLUMNS:  # before it is parsed
                bare = re.sub(r'"[^"]*"?', "", re.sub(r"\\.", "", line[:2_000_000]))
                self.check_width(max(run.count(",") for run in re.split(r"[][{}]", bare)) + 1)
            if line[0] in "{[" or _NEXT.match(line):
                yield number, line

    def _starts_as_lines(self) -> bool:
        start = []  # a line past the limit makes this a document, unless its name says otherwise
        with suppress(*[] if re.search(r"(?i)\.(jsonl|ndjson)", self.path.name) else [InputError]):
            start = list(islice(self._texts(), 2))
        with suppress(InputError):
            return len(start) == 2 and bool(self._decode(start[0][1].rstrip(", \r\n"), 1))
        return False

    def _document(self) -> list[Any]:
        with open_text(self.path, self.options.encoding, self.options.skip_lines) as (file, _):
            start = file.read(2_000_000)
            # What is past a limit from its start is refused before the rest is loaded.
            self.check_width(re.split(r'[\[{"]', start.lstrip()[1:], maxsplit=1)[0].count(","))
            if re.match(r'(\s*(\[|\{\s*"[^"]*"\s*:)){999}', start):
                raise self.error(TOO_DEEP)
            values = self._decode(start + file.read(), self.options.skip_lines + 1)
        tables = dict(tables_in(self, values[0])) if len(values) == 1 else {}
        if not tables or (len(tables) == 1 and "" not in tables and len(*tables.values()) == 1):
            return [] if values == [[]] else values
        if self._table is None:
            self._table = self._choose_table(list(tables))
        return tables[self._table]

    def _choose_table(self, names: list[str]) -> str:
        """Leaves in the options only the part of the user's path that lies inside a record."""
        for name in filter(None, names):
            path = rf"{re.escape(name)}(?:\[0?\]|\.0)?(?:\.(.+))?"
            if inside := re.fullmatch(path, self.options.column or ""):
                self.options = replace(self.options, column=inside[1])
                return name
        return names[0] if len(names) == 1 else choose_vectors(self, dict.fromkeys(names, True), "")

    def _decode(self, text: str, line: int) -> list[Any]:
        """The values in `text`, which begins in `line`. jq prints one after another."""
        values, end = [], 0
        try:
            while end < len(text) and (start := _NEXT.match(text, end)):
                value, end = _DECODER.raw_decode(text, start.end())
                values.append(value)
        except json.JSONDecodeError as error:
            cause = f"this is not JSON, or is cut short ({error.msg} at character {error.colno})"
            raise self.error(cause, f"line {line + error.lineno - 1}") from None
        except (ValueError, RecursionError) as error:
            cause = TOO_DEEP if isinstance(error, RecursionError) else str(error)
            raise self.error(cause, f"line {line}") from None
        return values

    def count(self) -> int:
        return self._size or sum(1 for _ in self._texts())

    def _items(self, document: list[Any] | None = None) -> Iterator[tuple[str, Any]]:
        for row, value in enumerate((document or self._document()) if self._is_document else ()):
            yield f"row {row}", value
        for number, text in () if self._is_document else self._texts():
            if len(values := self._decode(text.rstrip(", \r\n"), number)) != 1:
                raise self.error("the line does not hold one value", f"line {number}")
            yield f"line {number}", values[0]

    def _parse(self, item: Any) -> tuple[Numbers, str]:
        record = _record(item)
        values = [field_at(record, path) for path in self._paths]
        vector = parse_value(values if len(values) > 1 else values[0], self._packing)
        return vector, id_text(field_at(record, self._ids)) if self.has_ids else ""


def _record(row: Any) -> dict[str, Any]:
    """The fields of a row such as ["doc-1", [0.1, 0.2]] go by their numbers."""
    if isinstance(row, list) and len(row) > 1 and not is_vector(row):
        return {f"#{number}": item for number, item in enumerate(row, 1)}
    return row if isinstance(row, dict) else {"vector": row}


def _label(key: Any) -> Any:
    """JSON spells the number of a row as text, if that is a key."""
    return int(key) if isinstance(key, str) and re.fullmatch(r"0|[1-9][0-9]{0,17}", key) else key
