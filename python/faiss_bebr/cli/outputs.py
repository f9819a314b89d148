"""Output that appears whole or not at all."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import faiss_bebr

from .._saving import saving
from ..console import note, say, settings_text, size_text, status
from ..console.terminal import guarded
from ..readers import InputError
from ..readers.formats import format_by_name
from ..readers.index_file import starts_as_binarizer, starts_as_index
from ..tuning.settings import read_settings


class Kind(NamedTuple):
    """A kind of file that a command writes."""

    name: str
    starts: Callable[[bytes], object]  # whether a file with these first bytes is of the kind


INDEX = Kind("an index", starts_as_index)
BINARIZER = Kind("a binarizer", starts_as_binarizer)
PLOT = Kind("a plot", re.compile(rb"\x89PNG|%PDF|(?s:<.*<svg)|<svg").match)


def check_replacing(path: Path, kind: Kind, force: bool) -> None:
    """Guards against a slip such as `-o parts/*.npy`, where the first input becomes the output."""
    if force:
        return
    if path.is_file() and path.stat().st_size > 0:
        with path.open("rb") as file:
            if not kind.starts(file.read(4096)):
                raise InputError(
                    f"{path}: this file exists and is not {kind.name}, so it is left as it is; "
                    "name another, or pass --force to replace it"
                )
    elif kind in (INDEX, BINARIZER) and (named := format_by_name(path)) not in (None, "faiss"):
        note(f"{path}: the name says {named}, but the file will be {kind.name}")


def check_output(path: Path, inputs: Iterable[Path | None], *, folder: bool = False) -> None:
    """Raises now for what would stop the write after all the work."""
    parent = path.resolve().parent
    if not parent.is_dir():
        raise InputError(f"{path}: the folder {parent} does not exist")
    if folder and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path}: a sharded index needs a new or empty folder")
    if not folder and path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file to write")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{path}: no permission to write it")
    in_place = path.exists() and not (path.is_file() and path.stat().st_size > 0)
    if not in_place and not os.access(parent, os.W_OK):
        raise InputError(f"{path}: no permission to write in {parent}")
    if path.exists() and any(other and other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path}: this is also an input; write to another file")


@contextmanager
def binary_output(path: Path) -> Iterator[Path]:
    """As `saving`, for bytes that a terminal would take for control codes."""
    with saving(path) as new:
        if new.is_char_device():
            with new.open("ab") as device:
                if device.isatty():
                    raise InputError(f"{path}: this is a terminal; name a file or a pipe")
        yield new


@contextmanager
def text_output(path: Path | None) -> Iterator[IO[str]]:
    """A file whose text reaches `path`, or standard output, only if the block succeeds."""
    if path is not None:
        with saving(path) as new, new.open("w", encoding="utf-8", newline="") as file:
            yield guarded(file)
        return
    with tempfile.SpooledTemporaryFile(1 << 24, "w+", encoding="utf-8", newline="") as spool:
        yield spool
        spool.seek(0)
        shutil.copyfileobj(spool, sys.stdout)


def save_index(index: Any, path: Path, names: list[str] | None, what: str) -> None:
    # FAISS itself writes a stock index, and does so in place.
    with status(f"writing {path}"), binary_output(path) as new:
        faiss_bebr.write_index(index, new, names)
    report(path, what, index, index.ntotal, path.stat().st_size)


def report(path: Path, what: str, index: Any, n: int, size: int) -> None:
    what = f"{what} {settings_text(read_settings(index))}".rstrip()
    floats = size_text(4 * n * index.d)
    say(f"wrote {path}: {what}, {n:,} vectors, {size_text(size)} (as float32: {floats})")
