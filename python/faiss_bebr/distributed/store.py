"""The writer's side of a directory: commits that no second writer can overwrite."""

from contextlib import ExitStack
from dataclasses import replace

from .._saving import saving
from . import files
from .directory import Directory, Manifest, State
from .log import Entry, Log, Sections, new_token
from .shard import Shard


class Store:
    """A directory, and its state when it was opened or last written. For one thread at a time."""

    def __init__(self, directory: Directory, read_only: bool = False) -> None:
        self.directory, self._log = directory.pinned(), Log(directory)
        self._lock: files.Lock | None = None
        with ExitStack() as undo:
            if not read_only:
                self._lock = undo.enter_context(directory.lock())
                files.make_folder(directory.log)  # some tools do not copy an empty folder
            self.state = self._read_state()
            undo.pop_all()

    @staticmethod
    def create(directory: Directory, empty: Shard, shards: int, replicas: int) -> None:
        """Writes an index without vectors into a new or empty directory."""
        with directory.claim():
            try:
                for path in [directory.model_file(0)] + [
                    directory.shard_file(0, shard) for shard in range(shards)
                ]:
                    files.make_folder(path.parent)
                    with saving(path, replace=False) as temporary:
                        empty.write(temporary)
                files.make_folder(directory.log)
                state = State(0, (0,) * shards, (0,))
                directory.write_manifest(Manifest(state, replicas, new_token()))
            except FileExistsError:
                raise FileExistsError(f"another index is being made in {directory.root}") from None
            except BaseException:
                directory.clear()
                raise

    def assume_used(self, largest_stored: int) -> None:
        """For the first format, which does not say which ids it has held: all up to the largest."""
        largest = largest_stored
        for version in range(self.saved_version + 1, self.state.version + 1):
            if (entry := self._log.entry(version)).kind == "remove":
                for ids, _ in self._log.rows(version, entry, 0, 1):
                    largest = max(largest, int(ids.max()))
        self.state = replace(self.state, used=((0, largest),) if largest >= 0 else ())

    @property
    def saved_version(self) -> int:
        return self.directory.read_manifest().state.version

    def commit(self, entry: Entry, sections: Sections) -> None:
        """Makes the entry the next version, on disk, or raises an error and changes nothing."""
        assert self.state.used is not None
        state = entry.applied_to(self.state)
        for part in entry.parts:
            if not (self.directory.log / part).exists():
                raise FileNotFoundError(f"{self.directory.log / part} is gone; nothing was added")
        manifest = self._manifest_to_extend()
        if manifest.state.used is None:  # from here on, releases of the first format must refuse it
            saved = replace(manifest.state, used=self.state.used)
            self.directory.write_manifest(replace(manifest, state=saved))
        try:
            self._log.append(state.version, entry, sections)
            # The name is also free once another writer has used it, saved, and emptied the log.
            saved = self.directory.read_manifest().state
            if saved.version >= state.version and saved.receipt(entry.token) is None:
                raise self.directory.overtaken()
            self.state = state
        except FileExistsError:
            raise self.directory.overtaken() from None
        except BaseException:
            if self.state is not state:
                self._log.take_back(state.version, entry.token)
            raise

    def add_model(self, model: Shard) -> int:
        """Writes a model under a number that no other has, not even one that was not committed."""
        number = self.state.models[-1] + 1
        while True:
            try:
                with saving(self.directory.model_file(number), replace=False) as temporary:
                    model.write(temporary)
                return number
            except FileExistsError:
                number += 1

    def begin_snapshot(self) -> bool:
        """Makes the folder for the leaves' files. False if the snapshot is current already."""
        saved = self._manifest_to_extend().state.version
        if max([saved, *self._log.versions()]) > self.state.version:
            raise self.directory.overtaken()
        files.make_folder(self.directory.snapshot(self.state.version))
        return saved < self.state.version

    def publish_snapshot(self, replicas: int) -> None:
        manifest = self.directory.read_manifest()
        self.directory.write_manifest(replace(manifest, state=self.state, replicas=replicas))

    def prune(self) -> None:
        """Deletes what the current snapshot has made needless."""
        if self.directory.prune(self.state):
            self._log.prune(self.state.version)

    def prune_parts(self) -> None:
        """Deletes the parts of bulk loads that have been given up."""
        self._log.prune_parts()

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()

    def _manifest_to_extend(self) -> Manifest:
        """Refuses a directory that lacks the last write, such as one restored from a backup."""
        is_logged = self._log.has(self.state.version)  # first, since a save moves it from there
        manifest = self.directory.read_manifest()
        if not is_logged and manifest.state.version < self.state.version:
            raise self.directory.overtaken()
        return manifest

    def _read_state(self) -> State:
        while True:
            saved = state = self.directory.read_manifest().state
            try:
                for version in range(saved.version + 1, max(self._log.versions(), default=0) + 1):
                    state = self._log.entry(version).applied_to(state)
            except FileNotFoundError:
                if self.directory.read_manifest().state == saved:
                    raise
            # A reader starts again if the writer has saved, and emptied the log, in the meantime.
            if self.directory.read_manifest().state == saved:
                return state
