"""Messages and progress, on standard error; and the formatting of results."""

from __future__ import annotations

import os
import re
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from typing import Any

from tqdm import tqdm

from ..readers import Batch, Dataset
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


class _Nowhere:
    def write(self, text: str) -> None:
        pass

    def flush(self) -> None:
        pass


def _time_text(bar: tqdm[Any], start: float, expected: float | None) -> str:
    spent = time.monotonic() - start
    text = f"{tqdm.format_interval(spent)} so far"
    if bar.total and bar.n:
        text, expected = f"{bar.n / bar.total:.0%} in {text}", spent * bar.total / bar.n
    if expected is None or expected <= spent:
        return text
    return f"{text}, about {tqdm.format_interval(expected - spent)} left"


@contextmanager
def progress(
    label: str, total: int | None, unit: str, expected: float | None = None, **options: Any
) -> Iterator[tqdm[Any]]:
    """A bar with the time left, which disappears at the end. A log gets a line now and then."""
    on_terminal, start, done = sys.stderr.isatty(), time.monotonic(), threading.Event()
    file: Any = _Nowhere()
    if on_terminal:
        file, label = unguarded(sys.stderr), printable(label)

    def tick() -> None:
        while not done.wait(1 if on_terminal else _LOG_SECONDS):
            text = _time_text(bar, start, expected)
            if not on_terminal:
                say(f"{label}: {text}")
            elif unit:
                bar.refresh()
            else:
                bar.set_description_str(f"{label}: {text}")

    with tqdm(desc=label, total=total, unit=f" {unit}", file=file, leave=False, **options) as bar:
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield bar
        finally:
            done.set()
            ticker.join()


@contextmanager
def status(label: str, expected: float | None = None) -> Iterator[None]:
    """Names a step that cannot tell how far it has come, and may be `expected` to take so long."""
    with progress(label, None, "", expected, bar_format="{desc} ..."):
        yield


def tracked(label: str, data: Dataset) -> Iterator[tuple[slice, Batch]]:
    """The batches of `data` and the rows that each covers, with a bar."""
    first = 0
    with progress(label, len(data), "vectors", unit_scale=True) as bar:
        for batch in data.batches():
            yield slice(first, first + len(batch.vectors)), batch
            first += len(batch.vectors)
            bar.update(len(batch.vectors))


def size_text(size: float) -> str:
    if size < 1000:
        return f"{size:.0f} B"
    for unit in ("kB", "MB", "GB", "TB"):  # noqa: B007
        size /= 1000
        if size < 999.95:
            break
    return f"{size:.1f} {unit}"


def table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """Aligns the first `text_columns` on the left, and the numbers after them on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
