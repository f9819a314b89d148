"""What one cell of a text table holds: a number, a whole vector, or text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from .source import quoted

_SIGN = "[-+\u2212]"
_EXPONENT = rf"(?:[eE]{_SIGN}?\d+)?"
_PLAIN = rf"{_SIGN}?(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}"
_COMMA = re.compile(rf"{_SIGN}?\d*,\d+{_EXPONENT}")
_GROUPED = re.compile(rf"{_SIGN}?[1-9]\d{{0,2}}(?:[,.'\u00a0\u202f]\d{{3}})+(?:[.,]\d+)?")
_NUMBER = re.compile(f"{_PLAIN}|{_COMMA.pattern}|{_GROUPED.pattern}")
_MISSING = re.compile(rf"(?i){_SIGN}?(nan|inf|infinity)|n/?a|<na>|null|none|#n/a|#[a-z/0]+[!?]")

_BRACKETS = {"[": "]", "(": ")", "{": "}"}
_BRACKETED = re.compile(
    rf"\[\s*\]|[\[({{]+\s*(?:{_PLAIN}|{_MISSING.pattern[4:]})\s*(?:[\])}}]*$|[,;\s]\s*[-+\u2212.\dni])",
    re.IGNORECASE,
)
_BARE = re.compile(rf"{_PLAIN}(?:(?:, ?{_PLAIN})+|(?: +{_PLAIN})+)")
_OPENING = re.compile(rf"[\[({{]\s*{_PLAIN}")


class Kind(Enum):
    EMPTY = 0
    TEXT = 1
    NUMBER = 2
    MISSING = 3  # stands where a number should: NaN, n/a, a spreadsheet's error
    VECTOR = 4


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    return Kind.VECTOR if _BRACKETED.match(cell) or _BARE.fullmatch(cell) else Kind.TEXT


def whole_value(cell: str) -> int | None:
    """The cell's number, if it is a whole one."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    if not value.is_integer():
        return None
    return int(cell) if cell.isdecimal() else int(value)


def has_decimal_comma(cell: str) -> bool:
    return _COMMA.fullmatch(cell) is not None


def could_be_thousands(cell: str) -> bool:
    return _GROUPED.fullmatch(cell) is not None


def join_brackets(cells: list[str]) -> list[str]:
    """Puts back together an unquoted "[1, 2]" that the table's delimiter has split."""
    joined: list[str] = []
    position = 0
    while position < len(cells):
        cell, end = cells[position], position
        if cell in _BRACKETS or _OPENING.fullmatch(cell.removesuffix(",")):
            while end + 1 < len(cells) and not cells[end].endswith(_BRACKETS[cell[0]]):
                end += 1
            # A lone bracket that nothing closes is text.
            if cell in _BRACKETS and not cells[end].endswith(_BRACKETS[cell]):
                end = position
        joined.append(",".join(part.removesuffix(",") for part in cells[position : end + 1]))
        position = end + 1
    return joined


class BadNumber(ValueError):
    """The cell at `position` is no number."""

    def __init__(self, position: int, cell: str, decimal: str) -> None:
        other = "," if decimal == "." else "."
        if not cell:
            cause = "is empty"
        elif other in cell and kind_of(cell) is Kind.NUMBER:
            cause = (
                f"holds {quoted(cell)}, but the decimal mark here is '{decimal}' (--decimal sets "
                "it), and thousands separators are not read"
            )
        else:
            cause = f"holds {quoted(cell)}, which is not a number"
        super().__init__(cause)
        self.position = position


def parse_numbers(cells: Sequence[str], decimal: str = ".") -> NDArray[np.float64]:
    """Raises BadNumber for the first cell that is not one."""
    # float() would take "1_000", and a point where the mark is a comma.
    foreign = "_" if decimal == "." else "_."
    text = "\0".join(cells)
    if not any(mark in text for mark in foreign):
        plain = text.replace(decimal, ".").replace("\u2212", "-").split("\0")
        if len(plain) == len(cells):
            try:
                return np.array(list(map(float, plain)))
            except ValueError:
                pass
    for position, cell in enumerate(cells):
        try:
            float(cell.replace(decimal, ".").replace("\u2212", "-"))
        except ValueError:
            raise BadNumber(position, cell, decimal) from None
        if any(mark in cell for mark in foreign):
            raise BadNumber(position, cell, decimal)
    return np.empty(0)


def parse_vector(cell: str) -> NDArray[np.float64]:
    """Reads "[0.1, 0.2]" as Python, NumPy or PostgreSQL writes it. Raises ValueError."""
    text = cell.strip()
    while text[:1] in _BRACKETS:
        if not text.endswith(_BRACKETS[text[0]]):
            raise ValueError("the vector has no closing bracket, so it is cut short")
        text = text[1:-1].strip()
    if "..." in text or "\u2026" in text:
        raise ValueError(
            "the vector was shortened with '...' when it was printed; save it again as a list"
        )
    if not text:
        raise ValueError("the vector is empty")
    decimal = "."
    if ";" in text:
        parts = text.split(";")
        decimal = "," if "," in text else "."
    elif "," in text:
        if re.search(r"\d,\d", text) and re.search(r"\d,? +[-+\d]", text) and "." not in text:
            raise ValueError(f"in {quoted(cell)}, commas could be separators or decimal marks")
        parts = text.removesuffix(",").split(",")
    else:
        parts = text.split()
    try:
        return parse_numbers([part.strip() for part in parts], decimal)
    except BadNumber as error:
        raise ValueError(f"coordinate {error.position} {error}") from None
