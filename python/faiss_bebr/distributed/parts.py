"""The encoded rows of a bulk load, kept in the log's folder so that the load can be resumed.

A part is named after the input that it encodes. So a task that Ray repeats writes the same file,
and a load that is started again finds the parts that it has finished.
"""

import functools
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._saving import saving
from . import files, log, sources
from .directory import Directory
from .ids import union
from .request import Ids, Rows, Vectors
from .shard import Shard
from .sources import Columns, Piece


class BadRows(ValueError):
    """The input cannot be added, however often it is tried."""


@contextmanager
def folder_of_load(directory: Directory, key: str, prune: Callable[[], object]) -> Iterator[Path]:
    """Yields the folder that an interrupted load with this key has left, or else a new one.

    The load counts as finished when the block ends normally. After BadRows, a new one is given up,
    and after any other error it stays to be resumed.

    Only the writer's `prune` deletes a folder, since it alone knows that no write needs it: where
    locks are not honoured, a load that runs at the same time shares the folder.
    """
    mark, lock, is_new = _claim(directory.log, f"{log.PARTS}{key}-")
    with lock:
        folder = mark.with_suffix("")
        try:
            files.make_folder(folder)
            yield folder
        except BadRows:
            if is_new:
                mark.unlink(missing_ok=True)
                prune()
            raise
        with suppress(OSError):
            folder.rmdir()  # if there were no rows
        mark.unlink(missing_ok=True)


def _claim(place: Path, prefix: str) -> tuple[Path, files.Lock, bool]:
    for mark in sorted(place.glob(f"{prefix}*{log.PENDING}")):
        with suppress(BlockingIOError, FileNotFoundError):  # it is still running, or has just ended
            lock = files.Lock(mark, create=False)
            if mark.exists():
                return mark, lock, False
            lock.close()
    mark = place / f"{prefix}{uuid.uuid4().hex[:16]}{log.PENDING}"
    return mark, files.Lock(mark), True


@dataclass(frozen=True)
class Encoder:
    """What a task needs. A part comes back as an entry that names it and has its counts."""

    model_file: Path
    folder: Path
    d: int
    shards: int

    def finished(self, source: str, first_id: int) -> log.Entry | None:
        path = self._path(source, first_id)
        return log.read_entry(path) if path.exists() else None

    def encode_piece(self, piece: Piece, first_id: int, earlier: Path | None = None) -> log.Entry:
        """`earlier` is a part of this piece for other ids or shards, whose codes are kept."""
        if earlier is not None:
            sections = range(len(log.read_entry(earlier).changes))
            ids, codes = map(np.concatenate, zip(*log.read_rows(earlier, sections), strict=True))
            if piece.columns is None:
                order = np.argsort(ids)
                ids, codes = first_id + np.arange(len(ids)), codes[order]
            return self._write(piece.digest, first_id, codes, ids)
        try:
            batches = [(self._encode(x), ids) for x, ids in piece.batches(self.d, first_id)]
        except (ValueError, TypeError) as error:
            place = "" if str(error).startswith(str(piece.path)) else f"{piece.path}: "
            raise BadRows(f"{place}{error}; nothing was added") from None
        codes, ids = map(np.concatenate, zip(*batches, strict=True))
        return self._write(piece.digest, first_id, codes, ids)

    def encode_table(self, table: Any, columns: Columns) -> dict[str, list[str]]:
        """For Ray Data. Bad input comes back as data, since it would bury an exception."""
        part, checksum, problem = "", 0, ""
        try:
            if table.num_rows:
                x, ids = sources.table_rows(table, columns, self.d)
                # The first id leads, so that the order in which tasks finish does not order rows.
                source = f"{ids[0]:019}{sources.digest(ids, x)}"
                entry = self.finished(source, 0) or self._write(source, 0, self._encode(x), ids)
                part, checksum = entry.parts[0], _checksum(x, ids)
        except (ValueError, TypeError) as error:
            problem = str(error)
        return {"part": [part], "checksum": [str(checksum)], "error": [problem]}

    def parts_by_source(self) -> dict[str, Path]:
        return {path.name.partition("-")[0]: path for path in self.folder.glob("[0-9a-f]*.npz")}

    def joined(self, parts: Sequence[log.Entry]) -> log.Entry:
        counts = np.array([part.changes for part in parts], np.int64).reshape(-1, self.shards)
        names = tuple(name for part in parts for name in part.parts)
        used = union(*(part.used for part in parts))
        return log.Entry("add", tuple(counts.sum(axis=0).tolist()), names, used)

    def token(self, content: object) -> str:
        """The same only for a load that resumes this one, with the same input."""
        return log.LOAD_TOKEN + sources.digest(repr((self.folder.name, content)).encode())

    def _encode(self, x: Vectors) -> Rows:
        return _model(self.model_file, self.folder).encode(x)

    def _write(self, source: str, first_id: int, codes: Rows, ids: Ids) -> log.Entry:
        path = self._path(source, first_id)
        entry, sections = log.additions(codes, ids, self.shards)
        entry = replace(entry, parts=(f"{self.folder.name}/{path.name}",))
        with saving(path) as temporary:
            log.write(temporary, entry, sections)
        return entry

    def _path(self, source: str, first_id: int) -> Path:
        return self.folder / f"{source}-{first_id}-{self.shards}.npz"


@functools.lru_cache(maxsize=1)
def _model(file: Path, load: Path) -> Shard:
    """A worker reads the model once for each load."""
    return Shard.read(file)


def _checksum(x: Vectors, ids: Ids) -> int:
    """A sum over rows, so that the total of a dataset does not depend on how it was batched."""
    odd = np.uint64(0x9E3779B97F4A7C15)
    rows = (ids.astype(np.uint64) * odd) ^ x.view(np.uint32).sum(axis=1, dtype=np.uint64)
    rows = (rows ^ (rows >> np.uint64(31))) * odd
    return sum((rows ^ (rows >> np.uint64(29))).tolist())
