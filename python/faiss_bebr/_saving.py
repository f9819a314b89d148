"""Files that are whole and on disk, or as they were, for writers that take a path."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from faiss_bebr import _native

DRAFTS = ".*.tmp"
"""Matches the files of saves that are under way or were cut off."""


@contextmanager
def saving(path: Path, *, replace: bool = True) -> Iterator[Path]:
    """Yields an empty file to fill, which is saved as `path` if the block succeeds.

    Without `replace`, the second of two processes gets FileExistsError.
    """
    draft = _native.Draft(path, replace)
    try:
        yield Path(os.fsdecode(draft.name()))
        draft.commit()
    finally:
        draft.discard()


def sync_folder(path: Path) -> None:
    """Makes the names that were added to a folder survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
