"""Messages and progress, on standard error; and the formatting of results."""

import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from typing import Any

from tqdm import tqdm

from .terminal import guarded, printable, unguarded

_LOG_SECONDS = 30.0  # between the lines that stand in for a bar in a log


def say(text: str) -> None:
    with tqdm.external_write_mode(file=unguarded(sys.stderr)):
        sys.stderr.write(f"bebr: {text}\n")


def note(text: str) -> None:
    say(f"note: {text}")


@contextmanager
def warnings_once() -> Iterator[None]:
    """Prints each warning once, and counts those that differ from it only in their numbers."""
    kinds: dict[str, dict[str, None]] = {}

    def show(message: object, *_: object, **__: object) -> None:
        alike = kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "0", str(message)), {})
        if not alike:
            say(f"warning: {message}")
        alike[str(message)] = None

    with ExitStack() as stack:
        if unguarded(sys.stderr) is sys.__stderr__:
            # Our own messages must pass by while `native_warnings` holds the descriptor.
            own = os.fdopen(
                os.dup(2), "w", 1, getattr(sys.stderr, "encoding", None), "backslashreplace"
            )
            stack.enter_context(redirect_stderr(guarded(stack.enter_context(own))))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = show
        yield
        for *earlier, last in kinds.values():
            if earlier:
                say(f"warning: {len(earlier):,} more of one kind; the last was: {last}")


@contextmanager
def native_warnings() -> Iterator[None]:
    """Turns what FAISS prints into warnings. It repeats one for each part of a PQ code."""
    with tempfile.TemporaryFile() as file:
        saved = os.dup(2)
        os.dup2(file.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
            file.seek(0)
            for line in filter(None, file.read().decode(errors="replace").splitlines()):
                warnings.warn(line.removeprefix("WARNING").lstrip(": "), RuntimeWarning, 1)


class _Log:
    """Takes each state of a bar as a line."""

    def write(self, text: str) -> None:
        if text.strip():
            say(text.strip())


def progress(label: str, total: int | None, unit: str, **options: Any) -> "tqdm[Any]":
    """A bar that disappears when it is closed. A log gets a line now and then."""
    file: Any = unguarded(sys.stderr)
    if not file.isatty():
        file = _Log()
        options |= {"delay": _LOG_SECONDS, "mininterval": _LOG_SECONDS, "position": 0, "ncols": 0}
    return tqdm(None, printable(label), total, leave=False, file=file, unit=f" {unit}", **options)


def status(label: str) -> "tqdm[Any]":
    """Names a step that cannot tell how far it has come."""
    return progress(label, None, "", bar_format="{desc} ...")


def settings_text(settings: dict[str, Any]) -> str:
    return " ".join(f"{name}={value}" for name, value in settings.items())


def size_text(size: float) -> str:
    if size < 1000:
        return f"{size:.0f} B"
    for unit in ("kB", "MB", "GB", "TB"):  # noqa: B007
        size /= 1000
        if size < 999.95:
            break
    return f"{size:.1f} {unit}"


def table(rows: Sequence[Sequence[str]], text_columns: int = 1, separator: str = "  ") -> str:
    """Aligns the first `text_columns` on the left, and the numbers after them on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        separator.join(
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
