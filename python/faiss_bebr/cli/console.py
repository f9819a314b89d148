"""Messages and progress, on standard error; and the formatting of results."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from ..readers import Batch, Dataset


def say(text: str) -> None:
    tqdm.write(f"bebr: {text}", file=sys.stderr)


def note(text: str) -> None:
    say(f"note: {text}")


def progress(label: str, total: int | None, unit: str, **options: Any) -> tqdm[Any]:
    """A bar that shows only on a terminal, and disappears when it is closed."""
    return tqdm(desc=label, total=total, unit=f" {unit}", disable=None, leave=False, **options)


@contextmanager
def status(label: str) -> Iterator[None]:
    """Names a step that cannot tell how far it has come."""
    with progress(label, None, "", bar_format="{desc} ..."):
        yield


def tracked(label: str, data: Dataset) -> Iterator[tuple[slice, Batch]]:
    """The batches of `data` and the rows that each covers, with a bar."""
    with status(f"counting {data.name}"):
        total = len(data)
    first = 0
    with progress(label, total, "vectors", unit_scale=True) as bar:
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
