"""JSON Lines: a list of numbers on each line, or an object with such a list and perhaps an id."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cells import BadNumber, Kind, kind_of, parse_numbers, parse_vector
from .columns import choose_ids, choose_vectors, note_unused
from .ids import id_text
from .lines import Row, RowSource
from .source import ReadOptions, quoted
from .text import read_lines


class JsonLinesSource(RowSource):
    """Also reads one JSON array of such values, though it must hold that in memory."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        self._options = options
        self._is_array = self._starts_as_array()
        self._key: str | None = None
        self._id_key: str | None = None
        head = [value for _, value in islice(self._values(), 20)]
        if not head:
            raise self.error("found no vectors")
        if isinstance(head[0], dict):
            self._choose_keys([value for value in head if isinstance(value, dict)])
        elif options.column is not None or options.id_column not in (None, "none"):
            raise self.error("the lines are not objects, so they have no keys to choose from")
        self.find_dimension()

    def _choose_keys(self, head: list[dict[str, Any]]) -> None:
        keys = list(dict.fromkeys(key for value in head for key in value))
        lists = [key for key in keys if any(_looks_like_vector(value.get(key)) for value in head)]
        self._key = choose_vectors(self, keys, lists, self._options)
        others = [key for key in keys if key not in lists]
        self._id_key = choose_ids(self, others, self._options)
        self.has_ids = self._id_key is not None
        note_unused(self, others, self._options)

    def _lines(self) -> Iterator[tuple[int, str]]:
        lines = enumerate(read_lines(self.path, self._options.encoding), 1)
        for number, line in islice(lines, self._options.skip_lines, None):
            text = line.strip()
            if text and not text.startswith(("//", "#")):
                yield number, text

    def _starts_as_array(self) -> bool:
        start = "".join(text[:20] for _, text in islice(self._lines(), 2))
        return start[:1] == "[" and start[1:].lstrip()[:1] in ("[", "{")

    def _values(self) -> Iterator[tuple[str, Any]]:
        if not self._is_array:
            for number, text in self._lines():
                yield f"line {number}", self._decode(text.removesuffix(","), [number])
            return
        numbers, texts = zip(*self._lines(), strict=True)
        for row, value in enumerate(self._decode("\n".join(texts), list(numbers))):
            yield f"row {row}", value

    def _decode(self, text: str, line_numbers: list[int]) -> Any:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            cause = f"this is not JSON ({error.msg} at character {error.colno})"
            if error.pos >= len(text) - 1 or error.msg.startswith("Unterminated"):
                cause += "; the line is cut short, or a value spans several lines"
            raise self.error(cause, f"line {line_numbers[error.lineno - 1]}") from None
        except (ValueError, RecursionError) as error:
            raise self.error(str(error), f"line {line_numbers[0]}") from None

    def count(self) -> int:
        return sum(1 for _ in (self._values() if self._is_array else self._lines()))

    def rows(self) -> Iterator[Row]:
        for place, value in self._values():
            try:
                row = self._parse(value, place)
            except (ValueError, OverflowError) as error:
                raise self.error(str(error), place) from None
            yield row

    def _parse(self, value: Any, place: str) -> Row:
        if self._key is None:
            return Row(place, _vector(value), "")
        if not isinstance(value, dict) or self._key not in value:
            raise ValueError(f"there is no key {quoted(self._key)}")
        name = id_text(value.get(self._id_key)) if self.has_ids else ""
        return Row(place, _vector(value[self._key]), name)


def _looks_like_vector(value: Any) -> bool:
    if isinstance(value, str):
        return value.startswith("[") and kind_of(value) is Kind.VECTOR
    return isinstance(value, list) and any(
        type(item) in (int, float) or (isinstance(item, str) and kind_of(item) is Kind.NUMBER)
        for item in value
    )


def _vector(value: Any) -> NDArray[np.float64]:
    if isinstance(value, str):
        return parse_vector(value)
    if not isinstance(value, list) or not value:
        raise ValueError(f"expected a list of numbers, but found {quoted(json.dumps(value))}")
    if set(map(type, value)) <= {int, float}:
        return np.array(value, np.float64)
    try:
        return parse_numbers(
            [item if isinstance(item, str) else json.dumps(item) for item in value]
        )
    except BadNumber as error:
        raise ValueError(f"coordinate {error.position} {error}") from None
