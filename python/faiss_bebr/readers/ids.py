"""Ids: as files spell them, and as an index keeps them."""

import csv
import re
import uuid
from array import array
from collections import Counter
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from .columns import is_id_name
from .source import Integers, check_file, input_error, listed, quoted
from .text import open_text

_LABEL = re.compile(r"0|[1-9][0-9]{0,18}")


def id_text(value: object) -> str:
    """An id as text. Raises ValueError, with the cause, for a value that is no id."""
    text = value.decode(errors="surrogateescape") if isinstance(value, bytes) else value
    if isinstance(text, str) and text:
        if not text.isascii() and re.search("[\ud800-\udfff]", text):
            raise ValueError(f"the id {quoted(value)} is not valid Unicode")
        return text
    if type(value) is int or isinstance(value, (uuid.UUID, date)):
        return str(value)
    if isinstance(value, (Decimal, float, np.floating)) and float(value).is_integer():
        if not isinstance(value, Decimal) and np.spacing(np.abs(value)) > 1:
            raise ValueError(f"as a float, the id {value:.0f} may have lost digits")
        return str(int(value))
    cause = "is missing" if text in (None, "") else f"{quoted(value)} is neither text nor whole"
    raise ValueError(f"the id {cause}")


def id_texts(path: Path, values: Iterable[object], first_row: int = 0) -> list[str]:
    """`id_text` of consecutive rows of a binary file. Floats must keep their NumPy type."""
    if isinstance(values, np.ndarray) and values.dtype.kind != "f":
        values = values.tolist()
    texts: list[str] = []
    try:
        texts.extend(map(id_text, values))
    except ValueError as error:
        raise input_error(path, str(error), f"row {first_row + len(texts)}") from None
    return texts


class Ids:
    """A growing list of ids.

    While every id is a whole number that a FAISS label spells the same way, they are kept as
    `labels`. One id such as "007", "-1" or "a" turns them all into `names`.
    """

    def __init__(self, texts: list[str] | None = None) -> None:
        self._numbers = array("q")
        self.names: list[str] | None = None
        self.extend(texts or [])

    def extend(self, texts: list[str]) -> None:
        if self.names is None and all(_LABEL.fullmatch(t) and int(t) < 2**63 for t in texts):
            self._numbers.extend(map(int, texts))
        else:
            self.names, self._numbers = self.texts(), array("q")
            self.names.extend(texts)

    def __len__(self) -> int:
        return len(self.names or self._numbers)

    @property
    def labels(self) -> Integers | None:
        """A view, so the list cannot grow while it is held."""
        return np.frombuffer(self._numbers, np.int64) if self.names is None else None

    def texts(self) -> list[str]:
        return self.names or list(map(str, self._numbers))

    def first(self, n: int) -> list[str]:
        return list(map(str, (self.names or self._numbers)[:n]))

    def repeated(self) -> str | None:
        """An id that occurs twice, if any does."""
        if (labels := self.labels) is None:
            return next((name for name, n in Counter(self.names).items() if n > 1), None)
        ordered = np.sort(labels)
        return next(map(str, ordered[1:][ordered[1:] == ordered[:-1]]), None)


def read_ids(path: Path, expected: int | None, encoding: str | None = None) -> Ids:
    """Reads `expected` ids, or any number, from a .npy file or from text with one id a line."""
    check_file(path)
    try:
        rows: Any = np.load(path) if path.suffix.lower() == ".npy" else _text_ids(path, encoding)
        values = rows if isinstance(rows, list) else np.reshape(rows, len(rows))
    except (ValueError, TypeError, csv.Error) as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise input_error(path, f"this is not one column of ids ({cause})") from None
    texts = id_texts(path, values)
    if texts and (is_id_name(texts[0]) if len(texts) - 1 == expected else texts[0].lower() == "id"):
        del texts[0]  # a header
    if expected not in (None, len(texts)):
        raise input_error(path, f"holds {len(texts):,} ids, but there are {expected:,} vectors")
    return Ids(texts)


def _text_ids(path: Path, encoding: str | None) -> list[str]:
    suffix, texts = path.suffix.lower(), []
    with open_text(path, encoding, 0) as (lines, _):
        # Only CSV is quoted: a projector's metadata.tsv holds each word as it is.
        rows = (line.strip().split("\t" if suffix == ".tsv" else "\n") for line in lines)
        for row in csv.reader(lines, strict=True) if suffix == ".csv" else rows:
            if len(cells := [cell for cell in row if cell.strip()]) > 1:
                raise ValueError(f"a row holds {listed(cells)}")
            texts += cells
    return texts
