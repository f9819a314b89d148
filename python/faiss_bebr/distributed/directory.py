"""The files of a sharded index, and the manifest that makes a snapshot whole.

manifest.json                     names the snapshot; replaced last
snapshots/<version>/<shard>.index ordinary index files
models/<model>.index              the trained, empty index of each embedding model
log/                              the writes since the snapshot (see log.py)
lock                              held by the one writer
"""

import fcntl
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO

FORMAT = "faiss-bebr sharded index 1"


@dataclass(frozen=True)
class State:
    """What the index holds after `version` writes."""

    version: int
    counts: tuple[int, ...]
    """The number of vectors in each shard."""
    models: tuple[int, ...]
    """The models being served: one, or two during an upgrade. Shard files have the first."""


@dataclass(frozen=True)
class Manifest:
    state: State
    replicas: int


@dataclass(frozen=True)
class Directory:
    """A directory that every node sees at the same absolute path."""

    root: Path

    @property
    def log(self) -> Path:
        return self.root / "log"

    def snapshot(self, version: int) -> Path:
        return self.root / "snapshots" / f"{version:012}"

    def shard_file(self, version: int, shard: int) -> Path:
        return self.snapshot(version) / f"{shard:05}.index"

    def model_file(self, model: int) -> Path:
        return self.root / "models" / f"{model}.index"

    def claim(self) -> IO[bytes]:
        """Takes an empty or new directory for a new index. Returns its lock."""
        make_folder(self.root)
        if any(self.root.iterdir()):
            raise FileExistsError(
                f"{self.root} is not empty; open an existing index with ShardedIndex.load"
            )
        return self.lock()

    def lock(self) -> IO[bytes]:
        """Makes this process the writer, until the returned file is closed or the process ends."""
        file = (self.root / "lock").open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise BlockingIOError(
                f"{self.root} is open for writing elsewhere; close that, or load with read_only"
            ) from None
        return file

    def read_manifest(self) -> Manifest:
        path = self._manifest_file
        try:
            fields = json.loads(path.read_bytes())
            if fields["format"] != FORMAT:
                raise ValueError(f"its format is {fields['format']!r}, not {FORMAT!r}")
            counts, models = (tuple(map(int, fields[name])) for name in ("counts", "models"))
            if not counts or len(models) not in (1, 2):
                raise ValueError("it needs a shard, and one or two models")
            return Manifest(State(int(fields["version"]), counts, models), int(fields["replicas"]))
        except FileNotFoundError:
            raise FileNotFoundError(f"{self.root} is no sharded index: {path} is missing") from None
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{path} cannot be read: {error!r}") from None

    def write_manifest(self, manifest: Manifest) -> None:
        fields = {"format": FORMAT, **asdict(manifest.state), "replicas": manifest.replicas}
        with replacing(self._manifest_file) as temporary:
            temporary.write_text(json.dumps(fields, indent=2) + "\n")

    def prune(self, state: State) -> None:
        """Deletes all that the snapshot of `state` does not need, the whole log included."""
        snapshot = self.snapshot(state.version)
        keep = {snapshot, *map(self.model_file, state.models)}
        keep |= {self.shard_file(state.version, shard) for shard in range(len(state.counts))}
        for folder in [*self._folders, snapshot]:
            delete(path for path in folder.iterdir() if path not in keep)
        delete(self.root.glob(f".{self._manifest_file.name}.*.tmp"))

    def clear(self) -> None:
        """Undoes `claim` and all that followed it."""
        delete([self._manifest_file, *self._folders, self.root / "lock"])

    @property
    def _manifest_file(self) -> Path:
        return self.root / "manifest.json"

    @property
    def _folders(self) -> list[Path]:
        return [self.root / "snapshots", self.root / "models", self.log]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary name to write. Afterwards `path` is whole and on disk, or as it was."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        _sync(temporary)
        temporary.replace(path)
        _sync(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    """Makes a folder and its parents, durably."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _sync(path.parent)


def delete(paths: Iterable[Path]) -> None:
    """Deletes files and folders as far as it can: nothing refers to them any more."""
    for path in list(paths):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            with suppress(OSError):
                path.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
