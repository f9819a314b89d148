"""The writes since the snapshot. Write number n is the file log/<n>.npz.

A file has a section for each shard, and a leaf reads only its own. One rename therefore commits a
write to every shard or to none. The archive's checksums cover every section.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .directory import Directory, State, replacing
from .request import Codes, Ids

Sections = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Entry:
    """What a write does, apart from its rows."""

    kind: Literal["add", "remove", "upgrade", "retire"]
    changes: tuple[int, ...] = ()
    """By how many vectors each shard grows."""
    parts: tuple[str, ...] = ()
    """Files under log/ that hold the rows, if the entry's own does not."""

    def applied_to(self, state: State) -> State:
        state = replace(state, version=state.version + 1)
        if self.kind == "upgrade":
            return replace(state, models=(*state.models, state.models[-1] + 1))
        if self.kind == "retire":
            return replace(state, models=state.models[1:])
        pairs = zip(state.counts, self.changes, strict=True)
        return replace(state, counts=tuple(count + change for count, change in pairs))


def shard_of(ids: Ids, shards: int) -> NDArray[np.uint64]:
    """Fibonacci hashing, which spreads runs and strides of ids evenly."""
    mixed = (ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return (mixed * np.uint64(shards)) >> np.uint64(32)


def additions(codes: Codes, ids: Ids, shards: int) -> tuple[tuple[int, ...], Sections]:
    """How many of the rows go to each shard, and the sections that hold them."""
    homes = shard_of(ids, shards).astype(np.intp)
    counts = np.bincount(homes, minlength=shards)
    groups = np.split(np.argsort(homes, kind="stable"), np.cumsum(counts)[:-1])
    sections: dict[str, NDArray[Any]] = {}
    for shard, rows in enumerate(groups):
        if len(rows):
            sections |= {f"ids-{shard}": ids[rows], f"codes-{shard}": codes[rows]}
    return tuple(counts.tolist()), sections


def removals(found: list[Ids]) -> tuple[tuple[int, ...], Sections]:
    """The same for the ids to be removed from each shard."""
    sections = {f"ids-{shard}": ids for shard, ids in enumerate(found) if len(ids)}
    return tuple(-len(ids) for ids in found), sections


def write_sections(path: Path, sections: Sections) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **sections)  # type: ignore[arg-type]


class Log:
    """One process appends; any number read the versions that it has announced."""

    def __init__(self, directory: Directory) -> None:
        self._folder = directory.log

    def append(self, version: int, entry: Entry, sections: Sections) -> None:
        """Returns once the write is on disk."""
        header = np.frombuffer(json.dumps(asdict(entry)).encode(), np.uint8)
        write_sections(self._file(version), {"entry": header, **sections})

    def take_back(self, version: int) -> None:
        """Undoes an `append` that failed part of the way."""
        self._file(version).unlink(missing_ok=True)

    def last_version(self) -> int:
        """0 if the log is empty."""
        return max((int(path.stem) for path in self._folder.glob("[0-9]" * 12 + ".npz")), default=0)

    def entry(self, version: int) -> Entry:
        with _opened(self._file(version)) as file:
            fields = json.loads(file["entry"].tobytes())
            return Entry(fields["kind"], tuple(fields["changes"]), tuple(fields["parts"]))

    def rows(self, version: int, entry: Entry, shard: int) -> Iterator[tuple[Ids, Any]]:
        """A shard's ids in a write, in pieces, with their codes (None for a removal)."""
        if not entry.changes[shard]:
            return
        for path in [self._folder / part for part in entry.parts] or [self._file(version)]:
            with _opened(path) as file:
                ids, codes = file.get(f"ids-{shard}"), file.get(f"codes-{shard}")
            if ids is not None:
                yield ids, codes

    def _file(self, version: int) -> Path:
        return self._folder / f"{version:012}.npz"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            yield archive
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
