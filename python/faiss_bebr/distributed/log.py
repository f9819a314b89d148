"""The writes since the snapshot. Write number n is the file log/<n>.npz.

A file has a section for each shard, and a leaf reads only its own. Giving the file its name, which
only one process can do, therefore commits a write to every shard or to none. The archive's
checksums cover every section.

A bulk load keeps its rows in *parts*, files of the same kind in a folder log/parts-<name>. While
the load is unfinished, the empty file log/parts-<name>.pending keeps a save from deleting them.
"""

import json
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._saving import DRAFTS, saving
from . import files
from .directory import Directory, Receipt, State
from .ids import Runs, overlapping, runs_of, shard_of, union
from .request import Ids, Rows

Sections = Mapping[str, NDArray[Any]]

PARTS, PENDING = "parts-", ".pending"
LOAD_TOKEN = "load-"
"""Begins the token of a bulk load, which may be repeated long after other writes."""
_RECEIPTS_KEPT = 200
"""Of bulk loads, and as many of other writes."""


@dataclass(frozen=True)
class Entry:
    """What a write does, apart from its rows."""

    kind: Literal["add", "remove", "upsert", "upgrade", "retire", "reshard"]
    changes: tuple[int, ...] = ()
    """By how many vectors each shard grows. The shards that "reshard" makes start from none."""
    parts: tuple[str, ...] = ()
    """Files under log/ that hold the rows, if the entry's own does not."""
    used: Runs = ()
    """Covers the ids that it adds."""
    model: int | None = None
    """The model of the rows, or the one that an upgrade brings; in the first format, the next."""
    token: str = ""
    """The same in every attempt at one write."""
    first_id: int | None = None
    written: tuple[int, ...] = ()
    """How many rows an upsert gives each shard. Releases without upserts refuse this field."""

    @property
    def receipt(self) -> Receipt:
        return Receipt(self.token, abs(sum(self.changes)), self.first_id)

    def applied_to(self, state: State) -> State:
        state = replace(state, version=state.version + 1, receipts=self._receipts_after(state))
        if self.kind == "upgrade":
            return replace(state, models=(*state.models, self.model or state.models[-1] + 1))
        if self.kind == "retire":
            return replace(state, models=state.models[1:])
        if self.kind == "reshard":
            return replace(state, counts=self.changes)
        pairs = zip(state.counts, self.changes, strict=True)
        used = None if state.used is None else union(state.used, self.used)
        return replace(state, counts=tuple(count + change for count, change in pairs), used=used)

    def _receipts_after(self, state: State) -> tuple[Receipt, ...]:
        if not self.token:
            return state.receipts
        loads: list[Receipt] = []
        others: list[Receipt] = []
        for receipt in (*state.receipts, self.receipt):
            (loads if receipt.token.startswith(LOAD_TOKEN) else others).append(receipt)
        return (*loads[-_RECEIPTS_KEPT:], *others[-_RECEIPTS_KEPT:])


def new_token() -> str:
    return uuid.uuid4().hex[:20]


def additions(codes: Rows, ids: Ids, shards: int) -> tuple[Entry, Sections]:
    """The entry that adds these rows, and the sections that hold them."""
    homes = shard_of(ids, shards).astype(np.intp)
    counts = np.bincount(homes, minlength=shards)
    groups = np.split(np.argsort(homes, kind="stable"), np.cumsum(counts)[:-1])
    sections: dict[str, NDArray[Any]] = {}
    for shard, rows in enumerate(groups):
        if len(rows):
            sections |= {f"ids-{shard}": ids[rows], f"codes-{shard}": codes[rows]}
    return Entry("add", tuple(counts.tolist()), used=runs_of(ids)), sections


def removals(found: list[Ids]) -> tuple[Entry, Sections]:
    """The same for the ids to be removed from each shard."""
    sections = {f"ids-{shard}": ids for shard, ids in enumerate(found) if len(ids)}
    return Entry("remove", tuple(-len(ids) for ids in found)), sections


def upsert(addition: Entry, found: list[Ids]) -> Entry:
    """The entry that adds the same rows, in place of those that each shard has found."""
    changes = tuple(n - len(ids) for n, ids in zip(addition.changes, found, strict=True))
    return replace(addition, kind="upsert", changes=changes, written=addition.changes)


def write(path: Path, entry: Entry, sections: Sections) -> None:
    fields = {name: value for name, value in asdict(entry).items() if value or name != "written"}
    header = np.frombuffer(json.dumps(fields).encode(), np.uint8)
    with path.open("wb") as file:
        np.savez(file, entry=header, **sections)  # type: ignore[arg-type]


def read_entry(path: Path) -> Entry:
    with _opened(path) as file:
        fields = json.loads(file["entry"].tobytes())
        fields = {"written": ()} | fields
        fields |= {name: tuple(fields[name]) for name in ("changes", "parts", "written")}
        return Entry(**fields | {"used": tuple(map(tuple, fields.get("used", ())))})


def read_rows(path: Path, shards: range) -> Iterator[tuple[Ids, Any]]:
    """The ids in the sections of some shards, with their codes (None for a removal)."""
    with _opened(path) as file:
        for shard in shards:
            if (ids := file.get(f"ids-{shard}")) is not None:
                yield ids, file.get(f"codes-{shard}")


class Log:
    """One process appends; any number read the versions that it has announced."""

    def __init__(self, directory: Directory) -> None:
        self._folder = directory.log

    def append(self, version: int, entry: Entry, sections: Sections) -> None:
        """Returns once the write is on disk. Raises FileExistsError if the version is taken."""
        with saving(self._file(version), replace=False) as temporary:
            write(temporary, entry, sections)

    def take_back(self, version: int, token: str) -> None:
        """Deletes a write that has not been announced, unless the version is another writer's."""
        with suppress(FileNotFoundError):
            if self.entry(version).token == token:
                self._file(version).unlink()

    def has(self, version: int) -> bool:
        return self._file(version).exists()

    def versions(self) -> list[int]:
        return sorted(int(path.stem) for path in self._folder.glob("[0-9]" * 12 + ".npz"))

    def entry(self, version: int) -> Entry:
        return read_entry(self._file(version))

    def rows(
        self, version: int, entry: Entry, shard: int, shards: int
    ) -> Iterator[tuple[Ids, Any]]:
        """A shard's rows in a write, in pieces. The write may be for another number of shards."""
        sections = overlapping(shard, shards, len(entry.changes))
        if not any((entry.written or entry.changes)[section] for section in sections):
            return
        for path in [self._folder / part for part in entry.parts] or [self._file(version)]:
            for ids, codes in read_rows(path, sections):
                if (own := shard_of(ids, shards) == shard).any():
                    yield ids[own], None if codes is None else codes[own]

    def unfinished_loads(self) -> list[Path]:
        return sorted(self._folder.glob(f"{PARTS}*{PENDING}"))

    def prune(self, version: int) -> None:
        """Deletes the writes up to `version`, and the parts that nothing else needs."""
        files.delete(self._file(number) for number in self.versions() if number <= version)
        files.delete(self._folder.glob(DRAFTS))
        self.prune_parts()

    def prune_parts(self) -> None:
        """Deletes the parts that neither a write nor an unfinished load needs."""
        # In this order: a load has its mark from before its folder until after its entry.
        unneeded = {path for path in self._folder.glob(f"{PARTS}*") if path.is_dir()}
        unneeded -= {mark.with_suffix("") for mark in self.unfinished_loads()}
        for number in self.versions():
            unneeded -= {(self._folder / part).parent for part in self.entry(number).parts}
        files.delete(unneeded)

    def _file(self, version: int) -> Path:
        return self._folder / f"{version:012}.npz"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            yield archive
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
