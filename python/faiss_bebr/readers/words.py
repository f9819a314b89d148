"""Word vectors, as GloVe, word2vec, fastText and gensim save them.

A row is a word and its numbers. Nothing is quoted, and a word may hold any mark, or spaces.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from .cells import BadNumber, Kind, kind_of, parse_numbers, whole_value
from .columns import refuse_columns
from .lines import Row, RowSource
from .source import InputError, ReadOptions, quoted
from .text import read_lines, unpacked

HEADER = re.compile(r"(\d{1,12})[ \t]+(\d{1,6})\s*")
_GAP = re.compile(r"[ \t]+")
_FLOAT = re.compile(r"[-+\u2212]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|-?nan|-?inf")
_HEAD_LINES = 100


def _trailing_numbers(fields: list[str]) -> int:
    """The first field is the word, even if that is a number."""
    return next(
        (i for i, f in enumerate(fields[:0:-1]) if not _FLOAT.fullmatch(f)), len(fields) - 1
    )


class _Preamble:
    """What the first lines show: d, and the titles and the header above the rows."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        numbered = islice(
            enumerate(read_lines(path, options.encoding), 1), options.skip_lines, None
        )
        filled = ((number, text) for number, line in numbered if (text := line.strip(" \t\n")))
        lines = list(islice(filled, _HEAD_LINES))
        fields = [_GAP.split(text) for _, text in lines]
        counts = list(map(_trailing_numbers, fields))
        tally = Counter(counts)
        self.d = max(tally, key=lambda count: (tally[count], count), default=0)
        first = next((i for i, count in enumerate(counts) if count * 2 > self.d), 0)
        self.promised: int | None = None
        self.titles = lines[:first]
        for place in (first - 1, first):
            header = HEADER.fullmatch(lines[place][1]) if 0 <= place < len(lines) - 1 else None
            if header and self.promised is None and int(header[2]) == self.d:
                self.promised, self.titles, first = int(header[1]), lines[:place], place + 1
        self.first_line = lines[first][0] if lines else 0
        self.texts = [text for _, text in lines[first:]]
        self.rows = fields[first:]


def holds_words(path: Path, options: ReadOptions) -> bool:
    """Whether a text file is word vectors, and no table with a header or another delimiter."""
    if options.delimiter not in (None, " ") or options.header or options.column or options.decimal:
        return False
    if options.id_column not in (None, "none", "1"):
        return False
    try:
        head = _Preamble(path, options)
    except InputError:
        return False
    if head.promised is not None:
        return True
    rows = [row for row in head.rows if len(row) == head.d + 1]

    def most(count: int) -> bool:
        return count * 2 > len(head.rows)

    return (
        head.d > 1
        and most(sum(kind_of(row[0]) is not Kind.NUMBER for row in rows))
        and not most(sum(bool(re.search(r"[,;|]|^[\[({].|^\".*\"$", row[0])) for row in rows))
        and not most(sum("\t" in text for text in head.texts))
        # A header, or a column of whole numbers that may be no coordinate.
        and not any(len(_GAP.split(text)) >= head.d or "sep=" in text for _, text in head.titles)
        and not all(map(str.isdecimal, head.rows[0][1:]))
        and not any(all(row[i].isdecimal() for row in rows) for i in (1, -1))
    )


class WordsSource(RowSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        if options.id_column != "1":
            refuse_columns(self)
        head = _Preamble(path, options)
        if head.d == 0:
            raise self.error("found no rows of a word and its numbers")
        self.d, self._first_line, self._promised = head.d, head.first_line, head.promised
        self._first_place = f"line {head.first_line}"
        self.has_ids = options.id_column != "none"
        self._has_spaces = False
        for number, text in head.titles:
            if HEADER.fullmatch(text):
                raise self.error(
                    f"the header promises {text.split()[1]} coordinates, but the rows have "
                    f"{self.d}; if it is no header, pass --skip-lines {number}",
                    f"line {number}",
                )
            if re.search(r" -?\d*\.\d{3}", text):
                self._first_line = min(self._first_line, number)  # a damaged row, and no title
        if titles := [number for number, _ in head.titles if number < self._first_line]:
            self.notice(f"skipping what is above the words, up to line {titles[-1]}")

    def _texts(self) -> Iterator[tuple[int, str]]:
        for number, line in self.lines():
            if number >= self._first_line and (text := line.rstrip(" \t\n")):
                yield number, text

    def count(self) -> int:
        rows = sum(1 for _ in self._texts())
        if self._promised not in (None, rows):
            cause = "; the file is cut short" if rows < (self._promised or 0) else ""
            raise self.error(f"the header promises {self._promised:,} words, not {rows:,}{cause}")
        return rows

    def rows(self) -> Iterator[Row]:
        for number, text in self._texts():
            try:
                yield self._parse(text, f"line {number}")
            except BadNumber as error:
                raise self.error(f"coordinate {error.position} {error}", f"line {number}") from None

    def _parse(self, text: str, place: str) -> Row:
        word, *cells = text.rsplit(" ", self.d)
        if "" in cells or "\t" in text:
            fields = _GAP.split(text)
            word, cells = " ".join(fields[: -self.d]), fields[-self.d :]
        if len(cells) < self.d or not (word or text[0] == " "):
            raise self.error(
                f"the row lacks its word, or has fewer than {self.d} numbers; a value is missing, "
                "or the file is cut short",
                place,
            )
        word = word.strip(" ")
        if " " in word:
            last = word.rpartition(" ")[2]
            if _FLOAT.fullmatch(last) and (whole_value(last) is None or "." in last):
                raise self.error(f"the row has more than {self.d} numbers", place)
            if word[0] == word[-1] == '"':  # as a writer of CSV protects the space
                word = word[1:-1]
            if not self._has_spaces:
                self.notice(f"some words hold spaces, as {quoted(word)} does in {place}")
            self._has_spaces = True
        elif not word:
            raise self.error(f"the row has {self.d} numbers, but no word", place)
        return Row(place, parse_numbers(cells), word)


class BinaryWordsSource(RowSource):
    """A line with n and d. Then each word, a space, d float32, and perhaps a line end."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        refuse_columns(self)
        with unpacked(path) as (file, _):
            header = HEADER.fullmatch(file.readline(32).decode("latin-1"))
        if not header or int(header[1]) == 0 or int(header[2]) == 0:
            raise self.error("the file does not begin with word2vec's two counts, or is cut short")
        self._rows, self.d, self._start = int(header[1]), int(header[2]), header.end()
        self._first_place, self.has_ids = "row 0", options.id_column != "none"

    def count(self) -> int:
        return self._rows

    def rows(self) -> Iterator[Row]:
        size, encoding = 4 * self.d, self.options.encoding or "utf-8"
        with unpacked(self.path) as (file, _):
            file.read(self._start)
            for row in range(self._rows):
                word = b""
                while (byte := file.read(1)) not in b" " and len(word) < 4096:
                    word += byte
                if len(data := file.read(size)) < size or byte != b" ":
                    cause = f"the file is damaged or cut short; it promises {self._rows:,} words"
                    raise self.error(cause, f"row {row}")
                try:
                    name = word.lstrip(b"\n").decode(encoding)
                except (UnicodeError, LookupError):
                    cause = f"the word {quoted(word)} is not {encoding}; name an --encoding"
                    raise self.error(cause, f"row {row}") from None
                yield Row(f"row {row}", np.frombuffer(data, "<f4"), name)
            if file.read(16).strip():
                raise self.error(f"more data follows the {self._rows:,} words of the header")
