"""Word vectors, as GloVe, word2vec, fastText and gensim save them. Nothing is quoted there."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile
from statistics import mode

import numpy as np

from .columns import refuse_columns
from .source import MOST_COLUMNS, Numbers
from .text import RowSource, unpacked
from .values import NUMBER, parse_numbers

_HEADER = re.compile(r"([0-9]{1,12})[ \t]+([0-9]{1,9})\s*")
_WORD_ROW = re.compile(rf'(?![\[({{].|".*" |{NUMBER} )[^\s,;|]+ +-?\d*\.\d\S* +-?[.\d]')
_is_float = re.compile(f"{NUMBER}|-?nan|-?inf").fullmatch


def _numbers_in(line: str) -> int:
    """At its end. The first field is the word, even if that is a number."""
    return len(list(takewhile(_is_float, line.rsplit(None, MOST_COLUMNS + 1)[:0:-1])))


def holds_words(lines: list[str]) -> bool:
    """Whether a text that begins so is word vectors, and no table."""
    if len(lines) > 1 and (header := _HEADER.fullmatch(lines[0])):
        return int(header[2]) <= _numbers_in(lines[1]) or not _is_float(lines[1].split()[0])
    rows = sum(bool(_WORD_ROW.match(line)) for line in lines)
    return bool(lines) and _numbers_in(lines[0]) > 1 and rows * 2 > len(lines)


class WordsSource(RowSource):
    def _open(self) -> None:
        if self.options.id_column != "1":
            refuse_columns(self)
        self._promised, self.has_ids = None, self.options.id_column != "none"
        top = [text for _, text in islice(self._items(), 2)]
        if header := len(top) > 1 and _HEADER.fullmatch(top[0]):
            self._promised = int(header[1])
        rows = islice(self._items(), 20 if sum(map(len, top)) < 99_999 else 1)
        self.d = mode([_numbers_in(text) for _, text in rows] or [0])
        if header and int(header[2]) != self.d:
            cause = f"the header promises {header[2]} coordinates, but the rows have {self.d}"
            raise self.error(f"{cause}; if it is no header, pass --skip-lines 1")
        if self.d == 0:
            raise self.error("found no rows of a word and its numbers")

    def _items(self) -> Iterator[tuple[str, str]]:
        texts = ((f"line {number}", line.rstrip(" \t\r\n")) for number, line in self.lines())
        rows = (row for row in texts if row[1].strip("`"))
        return islice(rows, self._promised is not None, None)

    def count(self) -> int:
        if self._promised not in (None, rows := super().count()):
            cause = "; the file is cut short" if rows < (self._promised or 0) else ""
            raise self.error(f"the header promises {self._promised:,} words, not {rows:,}{cause}")
        return rows

    def _parse(self, text: str) -> tuple[Numbers, str]:
        word, *cells = text.rsplit(" ", self.d)
        if "" in cells or "\t" in text:
            word, *cells = re.sub(r"[ \t]+", " ", text).rsplit(" ", self.d)
        if len(cells) < self.d or not word:
            raise ValueError("the row lacks its word or a number, or is cut short")
        if " " in word and "." in (last := word.rpartition(" ")[2]) and _is_float(last):
            raise ValueError(f"the row has more than {self.d} numbers")
        if " " in word:
            self.notice("some words hold spaces")
        return parse_numbers(cells), word.strip(" ") or word


class BinaryWordsSource(RowSource):
    """A line with n and d. Then each word, a space, d float32, and perhaps a line end."""

    def _open(self) -> None:
        refuse_columns(self)
        with unpacked(self.path) as (file, _):
            header = _HEADER.fullmatch(file.read(32).partition(b"\n")[0].decode("latin-1"))
        if not header or int(header[1]) == 0 or int(header[2]) == 0:
            raise self.damaged("it does not begin with two counts")
        self._size, self.d, self._start = int(header[1]), int(header[2]), header.end() + 1
        self.has_ids = self.options.id_column != "none"

    def _items(self) -> Iterator[tuple[str, tuple[bytes, bytes]]]:
        with unpacked(self.path) as (file, _):
            file.read(self._start)
            for row in range(self.count()):
                word = b""
                while (byte := file.read(1)) not in b" " and len(word) < 4096:
                    word += byte
                if len(data := file.read(4 * self.d)) < 4 * self.d or byte != b" ":
                    raise self.error("the file is damaged or cut short", f"row {row}")
                yield f"row {row}", (word.lstrip(b"\n"), data)
            if file.read(16).strip():
                raise self.error(f"more data follows the {self._size:,} words of the header")

    def _parse(self, item: tuple[bytes, bytes]) -> tuple[Numbers, str]:
        return np.frombuffer(item[1], "<f4"), item[0].decode(self.options.encoding or "utf-8")
