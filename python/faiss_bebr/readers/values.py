"""A vector as one value of a table: a list, a printed array, bytes, or one of Spark's structs."""

import ast
import json
import re
from base64 import b64decode
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from .numbers import Packing, guess_dtype, packing_of_bytes, packing_of_numbers
from .source import MOST_COLUMNS, TOO_WIDE, Numbers, Source, quoted

NUMBER = r"[-+\u2212]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+\u2212]?\d+)?"
_SEVERAL = "the cell holds several vectors, but a row can have only one"
_NUMBERS = {int, float, Decimal}
# How NumPy, PyTorch, R, Julia and Spark name an array or a number that they print.
_NAME = r"(?:(?:np\.|tf\.)?(?:array|tensor|(?:float|u?int)\d+)|c|list|decimal|\w*(?:vector|array))"
_CALL = re.compile(rf"(?i)(?<![\w.]){_NAME}(?=[(\[])|,\s*[a-z_]+=(?:\([\d, ]*\)|[^(),]*)")
_BRACKETED = re.compile(
    rf"(?i){_NAME}?[\[({{][\[({{\s]*(?:{_NAME}\(|['\"]?(?:{NUMBER}|nan|null)['\"]?\s*"
    r"(?:[\])}]+$|[,;\s]\s*['\"\[]?(?:[-+\u2212.\d]|nan|inf|null|none)))"
)
_BARE = re.compile(rf"(?=.*\.|\S+ \S+ |.*,.*,){NUMBER}(?:[,;|] ?| +){NUMBER}[-+\d.eE,;| ]*")
_SPARSE = re.compile(r"\((\d{1,18}),\s*\[([\d, ]*)\],\s*\[([^][]*)\]\)")
_BASE64 = re.compile(r"(?=.*[A-Z])(?=.*[0-9+/=])[A-Za-z0-9+/]{22,}={0,2}")


def parse_numbers(cells: Sequence[str], decimal: str = ".", names: Sequence[Any] = ()) -> Numbers:
    """Raises ValueError for the first cell that is not one, under its name or its position."""
    text = "".join(cells)
    # float() would take "1_000", and a point where the mark is a comma.
    if "_" not in text and (decimal == "." or "." not in text):
        plain = cells
        if decimal != "." or not text.isascii():
            plain = "\n".join(cells).replace(decimal, ".").replace("\u2212", "-").split("\n")
        with suppress(ValueError):
            if len(plain) == len(cells):
                return np.fromiter(map(float, plain), np.float64, len(cells))
    if "..." in text or "\u2026" in text:
        raise ValueError("the vector was shortened with '...' when it was printed")
    number = re.compile(rf"\s*{NUMBER}\s*".replace(r"\.", re.escape(decimal)))
    place, cell = next(((i, c) for i, c in enumerate(cells) if not number.fullmatch(c)), (0, text))
    cause = f"holds {quoted(cell)}, which is not a number" if cell.strip() else "is empty"
    if re.fullmatch(r"[-+\d.,]+", cell):
        cause += f" with the decimal mark '{decimal}' (--decimal sets it) and no other separator"
    raise ValueError(f"{names[place] if names else f'coordinate {place}'} {cause}")


def _from_sparse(size: Any, indices: Any, values: Any) -> Numbers:
    if not isinstance(size, int) or size > MOST_COLUMNS:
        raise ValueError(TOO_WIDE if isinstance(size, int) else "the sparse vector has no size")
    fit = isinstance(indices, list) and all(type(i) is int and 0 <= i < size for i in indices)
    if not fit or len(indices) != len(numbers := parse_value(values, Packing()) if values else ()):
        raise ValueError(f"the sparse vector's indices do not fit its values or its size, {size}")
    vector = np.zeros(size)
    vector[indices] = numbers
    return vector


def parse_vector(cell: str) -> Numbers:
    """Reads "[0.1, 0.2]" as a program or a database prints it. Raises ValueError."""
    text = cell.strip()
    if len(text) > MOST_COLUMNS and text.count(",") > 2 * MOST_COLUMNS:
        raise ValueError(TOO_WIDE)
    if sparse := _SPARSE.fullmatch(text):
        indices, values = (part.replace(",", " ").split() for part in (sparse[2], sparse[3]))
        return _from_sparse(int(sparse[1]), [*map(int, indices)], values)
    if "(" in text or text[:1].isalpha():
        text = _CALL.sub("", text)
    if any((start in text) != (end in text) for start, end in ("[]", "()", "{}")):
        raise ValueError("the vector has no closing bracket, so it is cut short")
    text = text.replace("(", "").replace(")", "").strip("[]{} \r\n")
    if "]" in text and "[" in text:
        raise ValueError(_SEVERAL)
    mark = next((mark for mark in ";|," if mark in text), None)
    if mark == "," and "." not in text and re.search(r"\d,\d+, ", text):
        raise ValueError(f"in {quoted(cell)}, commas could be separators or decimal marks")
    parts = text.replace("'", " ").replace('"', " ").removesuffix(",").split(mark, MOST_COLUMNS)
    if not 0 < len(parts) <= MOST_COLUMNS:
        raise ValueError(TOO_WIDE if parts else "the vector is missing")
    return parse_numbers(parts, "," if mark != "," and "," in text else ".")


def spelled_bytes(value: Any) -> bytes | None:
    """Bare, or as hexadecimal, Python's b'...', or base64 too long and mixed to be a word."""
    if not isinstance(value, str):
        return value if isinstance(value, bytes) else None
    with suppress(SyntaxError, ValueError):
        if value[:2] in ("\\x", "0x") and len(value) >= 34:
            return bytes.fromhex(value[2:])
        if value[:2] in ("b'", 'b"') and len(value) > 18 and value[-1] == value[1]:
            data = ast.literal_eval(value)
            return spelled_bytes(data.decode("latin-1")) or data if type(data) is bytes else None
        if len(value) >= 64 and "/" not in value and "+" not in value:  # for URLs, and no UUID
            value = value.replace("-", "+").replace("_", "/")
        return b64decode(value) if _BASE64.fullmatch(value) else None
    return None


def is_struct_vector(value: Any) -> bool:
    """Spark's vectors, and other sparse ones. A writer may leave out the fields that are null."""
    keys = value.keys() if isinstance(value, dict) and "values" in value else set()
    return "indices" in keys or ("type" in keys and keys <= {"type", "size", "values"})


def is_vector(value: Any, *, nested: bool = False) -> bool:
    """Whether this is meant to be a vector, faulty or not, or with `nested` a list of some."""
    if isinstance(value, str):
        start = value[:200].strip()
        if _BRACKETED.match(start) or _BARE.fullmatch(start):
            return True
    if isinstance(value, list) and value:
        if isinstance(value[0], str):
            return all(isinstance(item, str) and re.fullmatch(NUMBER, item) for item in value[:9])
        kinds = set(map(type, (value[0] if nested and type(value[0]) is list else value)[:9]))
        return bool(kinds & _NUMBERS) and not kinds & {list, dict}
    if is_struct_vector(value):
        return value.get("type") == 1 or value.get("size") is not None
    return guess_dtype([data] if (data := spelled_bytes(value)) else []) is not None


def parse_value(value: Any, packing: Packing) -> Numbers:
    """Raises ValueError with the cause, or OverflowError."""
    while type(value) is list and len(value) == 1 and type(value[0]) is list:
        value = value[0]
    if type(value) is dict and is_struct_vector(value):
        if value.get("type") != 1:
            return _from_sparse(value.get("size"), value.get("indices") or [], value["values"])
        value = value["values"]
    if type(value) is str and packing.dtype:  # then even a short word is base64
        with suppress(ValueError):
            value = (value[:2] == "0x" and spelled_bytes(value)) or b64decode(value, None, True)
        value = spelled_bytes(value) or value
    if type(value) is list and value:
        if len(value) > MOST_COLUMNS or type(value[0]) is list:
            raise ValueError(_SEVERAL if type(value[0]) is list else TOO_WIDE)
        if set(map(type, value)) <= _NUMBERS:
            return packing.unpack(np.fromiter(value, np.float64, len(value)))
        vector = parse_numbers([v if type(v) is str else json.dumps(v, default=str) for v in value])
    elif type(value) is str:
        vector = parse_vector(value)
    elif type(value) is bytes and value and packing.dtype:
        vector = np.frombuffer(value, np.uint8)
    else:
        raise ValueError(f"{quoted(value)} is no vector" if value else "the vector is missing")
    return packing.unpack(vector)


def check_length(vector: Numbers, d: int) -> Numbers:
    if d not in (0, vector.shape[-1]):
        raise ValueError(f"the vector has {vector.shape[-1]} coordinates, but the first has {d}")
    return vector


def sample_matrix(values: Sequence[Any]) -> Numbers:
    """The vectors among these that are as long as the first. Reading names the others' faults."""
    vectors, dtype = [], guess_dtype([data for data in map(spelled_bytes, values) if data])
    for value in values:
        with suppress(ValueError, OverflowError):
            vectors.append(parse_value(value, Packing(dtype)))
    return np.array([v for v in vectors if len(v) == len(vectors[0])] or np.empty((0, 0)))


def choose_packing(source: Source, values: Any) -> Packing:
    """For a column that begins with these values, or with this matrix."""
    if isinstance(values, np.ndarray):
        return packing_of_numbers(source, values)
    if cells := [data for data in map(spelled_bytes, values) if data]:
        return packing_of_bytes(source, cells)
    return packing_of_numbers(source, sample_matrix(values[:16]))
