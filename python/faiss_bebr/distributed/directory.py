"""The files of a sharded index, and the manifest that makes a snapshot whole.

manifest.json                     names the snapshot; replaced last
snapshots/<version>/<shard>.index ordinary index files
models/<model>.index              the trained, empty index of each embedding model
log/                              the writes since the snapshot (see log.py)
lock                              held by the one writer
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from .._saving import DRAFTS, saving
from . import files
from .ids import Runs

FORMAT = "faiss-bebr sharded index 2"
_FIRST_FORMAT = "faiss-bebr sharded index 1"
"""It records neither the ids that have been used nor receipts, and its shards never change."""


class Receipt(NamedTuple):
    """Proof of a recent write, by which a repetition of it is known."""

    token: str
    rows: int
    """How many it added or removed."""
    first_id: int | None
    """Of a bulk load that numbered its rows."""


@dataclass(frozen=True)
class State:
    """What the index holds after `version` writes."""

    version: int
    counts: tuple[int, ...]
    """The number of vectors in each shard."""
    models: tuple[int, ...]
    """The models being served: one, or two during an upgrade. Shard files have the first."""
    used: Runs | None = ()
    """Covers every id that was ever added. None in a directory of the first format."""
    receipts: tuple[Receipt, ...] = ()

    def receipt(self, token: str) -> Receipt | None:
        return next((each for each in self.receipts if each.token == token), None)


@dataclass(frozen=True)
class Manifest:
    state: State
    replicas: int
    identity: str
    """Chosen at random for a new index, and never changed."""


@dataclass(frozen=True)
class Directory:
    """A directory that every node sees at the same absolute path."""

    root: Path
    identity: str | None = None
    """Of the index that it must hold, if that is known. The first format's is empty."""

    def pinned(self) -> "Directory":
        """This directory, for the index that it holds now and no other that may take its place."""
        return replace(self, identity=self.read_manifest().identity)

    @property
    def log(self) -> Path:
        return self.root / "log"

    def snapshot(self, version: int) -> Path:
        return self.root / "snapshots" / f"{version:012}"

    def shard_file(self, version: int, shard: int) -> Path:
        return self.snapshot(version) / f"{shard:05}.index"

    def model_file(self, model: int) -> Path:
        return self.root / "models" / f"{model}.index"

    def claim(self) -> files.Lock:
        """Takes an empty or new directory for a new index. Returns its lock."""
        files.make_folder(self.root)
        if any(self.root.iterdir()):
            raise FileExistsError(
                f"{self.root} is not empty; open an existing index with ShardedIndex.load"
            )
        return self.lock()

    def lock(self) -> files.Lock:
        """Turns a second writer away early. No write depends on it: each commit is exclusive."""
        try:
            return files.Lock(self.root / "lock")
        except BlockingIOError:
            raise BlockingIOError(
                f"{self.root} is open for writing elsewhere; close that, connect to it by its "
                "name, or load with read_only"
            ) from None

    def overtaken(self) -> BlockingIOError:
        return BlockingIOError(
            f"another writer has changed {self.root}, so this call changed nothing; "
            "close this index and load it again"
        )

    def read_manifest(self) -> Manifest:
        path = self._manifest_file
        try:
            fields = json.loads(path.read_bytes())
            state = _state_of(fields)
            manifest = Manifest(state, int(fields["replicas"]), fields.get("identity", ""))
        except FileNotFoundError:
            raise FileNotFoundError(f"{self.root} is no sharded index: {path} is missing") from None
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{path} cannot be read: {error!r}") from None
        if self.identity not in (None, manifest.identity):
            raise RuntimeError(f"{self.root} now holds another index; shut this one down")
        return manifest

    def write_manifest(self, manifest: Manifest) -> None:
        """Refuses to replace the manifest of a later snapshot. See `prune` for a race with one."""
        fields = {"format": FORMAT, "identity": manifest.identity, "replicas": manifest.replicas}
        fields |= asdict(manifest.state)
        lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items()]
        with saving(self._manifest_file) as temporary:
            temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n")
            exists = self._manifest_file.exists()
            if exists and self.read_manifest().state.version > manifest.state.version:
                raise self.overtaken()

    def prune(self, state: State) -> bool:
        """Deletes the snapshots and models before `state`, if the manifest still names it.

        A writer that has been overtaken may be about to rename an older manifest into place. Its
        draft is deleted first: then it has either done so already, and all that its manifest needs
        is kept, or it never will.
        """
        files.delete(self.root.glob(DRAFTS))
        if self.read_manifest().state.version != state.version:
            return False
        snapshot = self.snapshot(state.version)
        shards = {self.shard_file(state.version, shard) for shard in range(len(state.counts))}
        files.delete(path for path in snapshot.iterdir() if path not in shards)
        files.delete(path for path in snapshot.parent.iterdir() if path.name < snapshot.name)
        files.delete(self.model_file(m) for m in range(state.models[-1]) if m not in state.models)
        files.delete(self.model_file(0).parent.glob(DRAFTS))
        return True

    def clear(self) -> None:
        """Undoes `claim` and all that followed it."""
        names = ("snapshots", "models", "log", "lock")
        files.delete([self._manifest_file, *(self.root / name for name in names)])

    @property
    def _manifest_file(self) -> Path:
        return self.root / "manifest.json"


def _state_of(fields: dict[str, Any]) -> State:
    if fields["format"] not in (FORMAT, _FIRST_FORMAT):
        raise ValueError(f"its format is {fields['format']!r}, not {FORMAT!r} or an earlier one")
    version = int(fields["version"])
    counts, models = (tuple(map(int, fields[name])) for name in ("counts", "models"))
    if not counts or len(models) not in (1, 2):
        raise ValueError("it needs a shard, and one or two models")
    if fields["format"] == _FIRST_FORMAT:
        return State(version, counts, models, used=None)
    used = tuple((int(first), int(last)) for first, last in fields["used"])
    return State(version, counts, models, used, tuple(Receipt(*r) for r in fields["receipts"]))
