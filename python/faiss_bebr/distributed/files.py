"""Locks and folders on a shared file system."""

import errno
import fcntl
import io
import os
import shutil
import weakref
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .._saving import sync_folder

_UNSUPPORTED = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.ENOLCK)


class Lock(io.FileIO):
    """Opens or makes a file, and locks it until it is closed or this process ends.

    Raises BlockingIOError if it is locked already. A file system without locks never says so.
    """

    def __init__(self, path: Path, create: bool = True) -> None:
        super().__init__(path, "ab" if create else "r+b")
        _locks.add(self)
        try:
            fcntl.flock(self, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                super().close()
                raise

    def close(self) -> None:
        if not self.closed:
            with suppress(OSError):  # a child that has just been forked still shares the file
                fcntl.flock(self, fcntl.LOCK_UN)
        super().close()


_locks: weakref.WeakSet[Lock] = weakref.WeakSet()


def _leave_locks_to_parent() -> None:
    for lock in _locks:
        io.FileIO.close(lock)


os.register_at_fork(after_in_child=_leave_locks_to_parent)


def make_folder(path: Path) -> None:
    """Makes a folder and its parents, durably."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        sync_folder(path.parent)


def delete(paths: Iterable[Path]) -> None:
    """Deletes files and folders as far as it can: nothing refers to them any more."""
    for path in list(paths):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            with suppress(OSError):
                path.unlink()
