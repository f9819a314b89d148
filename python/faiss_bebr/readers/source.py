"""What every reader has in common."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Integers = NDArray[np.int64]
Numbers = NDArray[Any]

BATCH_BYTES = 16 << 20
MOST_COLUMNS = 65_536
LONGEST_LINE = 10_000_000
DEEPEST = 64
TOO_WIDE = f"a row has more than {MOST_COLUMNS:,} columns or coordinates, which is the limit"
TOO_DEEP = f"the values are nested more than {DEEPEST} deep, which is the limit"


class InputError(ValueError):
    """A mistake in what the user gave. The message names the place and the cause."""


class NoRows(InputError):
    """The file is whole, but empty, as some parts of a partitioned table are."""


@dataclass(frozen=True)
class ReadOptions:
    """The user's answers to what a file leaves open. None means: find out."""

    role: Literal["vectors", "queries"] = "vectors"  # chooses among a file's several arrays
    column: str | None = None
    id_column: str | None = None  # "none" for no ids
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    quotes: bool | None = None
    format: str | None = None
    dtype: str | None = None
    dimension: int | None = None  # of a file without a header
    allow_zeros: bool = False
    keep_order: bool = False

    def flag(self, name: str) -> str:
        """The command's option for a setting that the vectors and the queries each have."""
        return f"--query-{name}" if self.role == "queries" else f"--{name}"


class Batch(NamedTuple):
    """Consecutive rows of a file."""

    vectors: Floats  # n x d, finite and C-contiguous
    ids: list[str] | None = None


class Source(ABC):
    """One file of vectors. Opening it reads only its beginning; it can be read many times."""

    d = _size = 0  # the dimension, and the rows once they are counted
    column: str | None = None  # where the vectors are, if that has a name
    id_column: str | None = None
    has_ids = False  # settled by `count`
    numbered = False  # whether the file numbers its rows from 0, which only other parts make ids
    metric: str | None = None  # if the file names one
    blank: float | None = None  # what unwritten rows hold, in a format that can have them
    on_progress: Callable[[int], object] | None = None  # is told the bytes that `count` has read

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.notices: list[str] = []
        self.group_notices: list[str] = []  # about the choice of the files that this one begins
        self._open()

    def _open(self) -> None:  # noqa: B027
        """Finds `d`, and whatever else the beginning of the file shows."""

    def count(self) -> int:
        """The number of vectors. For a text file this takes a pass over it."""
        return self._size

    @abstractmethod
    def batches(self) -> Iterator[Batch]:
        """All the rows, in order."""

    @property
    def batch_rows(self) -> int:
        return max(1, min(BATCH_BYTES // (4 * self.d), 1 << 16))

    def error(self, cause: str, place: str = "", kind: type[InputError] = InputError) -> InputError:
        return kind(*input_error(self.path, cause, place).args)

    def damaged(self, sign: object) -> InputError:
        cause = f"the file is damaged or cut short, or not in the {self.options.format} format"
        return self.error(f"{cause} ({str(sign).strip()})")

    @contextmanager
    def reading(self, *errors: type[Exception]) -> Iterator[None]:
        """For calls of a library, which reports damage by these errors."""
        try:
            yield
        except errors as error:
            # So NumPy and Parquet refuse the size of a header that they were told not to parse.
            is_wide = "is large and may not" in str(error) or "Exceeded size limit" in str(error)
            raise self.error(TOO_WIDE) if is_wide else self.damaged(error) from None

    def places(self, first: int) -> Callable[[int], str]:
        """Names the rows of a batch that starts at row `first` of a binary file."""
        return lambda row: f"row {first + row}"

    def check_width(self, columns: int, place: str = "") -> None:
        if columns > MOST_COLUMNS:
            raise self.error(TOO_WIDE, place)

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)

    def floats(self, values: Numbers, place: Callable[[int], str]) -> Floats:
        """Converts rows to float32. `place` names a row of `values` for an error."""
        with np.errstate(over="ignore", invalid="ignore"):
            vectors = np.ascontiguousarray(values, dtype=np.float32)
            # The first test is the quickest, but large finite values fail it too.
            if not np.isfinite(np.vdot(vectors, vectors)) and not np.isfinite(vectors).all():
                row, column = np.argwhere(~np.isfinite(vectors))[0].tolist()
                value = values[row, column]
                fault = "too large for float32" if np.isfinite(value) else "not a finite number"
                raise self.error(f"coordinate {column} is {value}, which is {fault}", place(row))
        return vectors


def input_error(path: Path, cause: str, place: str = "") -> InputError:
    return InputError(f"{path}, {place}: {cause}" if place else f"{path}: {cause}")


def check_file(path: Path) -> None:
    """Raises unless `path` is a file with something in it."""
    if not path.is_file():
        cause = "inputs are read more than once, so a pipe will not do"
        cause = "this is a folder; name a file" if path.is_dir() else cause
        raise input_error(path, cause if path.exists() else "no such file")
    if path.stat().st_size == 0:
        raise input_error(path, "the file is empty")


def require(module: str, extra: str, purpose: str) -> Any:
    """Imports an optional dependency, or raises with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        cause = f"{purpose} needs {module.partition('.')[0]} ({error})"
        raise InputError(f"{cause}; install it with: pip install 'faiss-bebr[{extra}]'") from error


def quoted(text: object) -> str:
    """A value from a file, short and printable enough for a message."""
    shown = repr(text)
    return shown if len(shown) <= 50 else f"{shown[:46]}...{shown[-1]}"


def listed(names: Iterable[str]) -> str:
    shown = list(names)
    more = f" and {len(shown) - 8} more" if len(shown) > 8 else ""
    return ", ".join(shown[:8]) + more if shown else "nothing"
