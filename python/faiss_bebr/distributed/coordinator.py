"""The one writer of a directory, which knows what has been committed.

A write is encoded and checked, appended to the log, rolled out to the leaves, and then announced
in `state`. Every later call to a leaf carries that version.
"""

import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any

import ray

import faiss_bebr

from . import bulk, log, subset
from .directory import Directory, Manifest, State, delete, make_folder, replacing
from .pool import Answers, Pool
from .request import Ids, IdSet, Query, Vectors
from .results import ShardUnavailable
from .shard import Shard

_SHARED_ARGUMENT_BYTES = 100_000
"""From about this size Ray puts an argument in its object store, anew for every call."""


@dataclass(frozen=True)
class Deployment:
    replicas: int
    threads: int
    resources: Mapping[str, float]
    timeout: float
    load_timeout: float


class Coordinator:
    """Shared by the handles of one index. Writes take turns; searches take no part in that."""

    def __init__(
        self, directory: Directory, lock: IO[bytes] | None, deployment: Deployment
    ) -> None:
        """Starts the leaves. Without the directory's `lock`, it only reads."""
        self.directory, self.deployment, self._lock = directory, deployment, lock
        self._log = log.Log(directory)
        self._writing = threading.Lock()
        self._closed = False
        self.state = self._read_state()
        self._models = {
            model: Shard.read(directory.model_file(model)) for model in self.state.models
        }
        self._pool = Pool(
            directory, self.shards, deployment.replicas, deployment.threads, deployment.resources
        )
        with ExitStack() as undo:
            undo.callback(self._pool.close)
            self._pool.warm_up(self.state.version, deployment.load_timeout)
            self._ask_all("catch_up", timeout=deployment.timeout)
            undo.pop_all()

    @classmethod
    def create(
        cls, directory: Directory, empty: Shard, shards: int, deployment: Deployment
    ) -> "Coordinator":
        require_ray()
        with ExitStack() as undo:
            lock = undo.enter_context(directory.claim())
            undo.callback(directory.clear)
            make_folder(directory.log)
            files = [directory.shard_file(0, shard) for shard in range(shards)]
            for path in [directory.model_file(0), *files]:
                make_folder(path.parent)
                with replacing(path) as temporary:
                    empty.write(temporary)
            directory.write_manifest(Manifest(State(0, (0,) * shards, (0,)), deployment.replicas))
            coordinator = cls(directory, lock, deployment)
            undo.pop_all()
        return coordinator

    @classmethod
    def open(cls, directory: Directory, read_only: bool, deployment: Deployment) -> "Coordinator":
        require_ray()
        with ExitStack() as undo:
            lock = None if read_only else undo.enter_context(directory.lock())
            if not read_only:
                make_folder(directory.log)  # some tools do not copy an empty folder
            coordinator = cls(directory, lock, deployment)
            undo.pop_all()
        return coordinator

    @property
    def shards(self) -> int:
        return len(self.state.counts)

    def model(self, number: int) -> Shard:
        """The trained, empty index of a model that is being served."""
        self._check_open()
        if (model := self._models.get(number)) is None:
            raise RuntimeError("this model has been retired; use the index that upgrade returned")
        return model

    def search(self, query: Query, timeout: float, patience: float) -> Answers:
        argument = ray.put(query) if query.nbytes > _SHARED_ARGUMENT_BYTES else query
        version = self.state.version
        return self._pool.ask("search", version, argument, timeout=timeout, patience=patience)

    def subset(self, model: int, ids: IdSet) -> Any:
        empty, timeout = self.model(model), self.deployment.load_timeout
        return subset.gather(empty, self._ask_all("extract", model, ray.put(ids), timeout=timeout))

    def add(self, model: int, x: Vectors, ids: Ids) -> None:
        self._check_writable()
        changes, sections = log.additions(self.model(model).encode(x), ids, self.shards)
        with self._turn(model):
            if any(changes):
                self._commit(log.Entry("add", changes), sections, self.deployment.timeout)

    def add_in_bulk(self, model: int, encode: Callable[[bulk.Encoder], log.Entry]) -> int:
        with self._turn(model):
            folder = self.directory.log / f"parts-{uuid.uuid4().hex}"
            d, model_file = self.model(model).index.d, self.directory.model_file(model)
            make_folder(folder)
            with ExitStack() as undo:
                undo.callback(delete, [folder])
                entry = encode(bulk.Encoder(model_file, folder, d, self.shards))
                if entry.parts:
                    undo.pop_all()
                    self._commit(entry, {}, self.deployment.load_timeout)
            return sum(entry.changes)

    def remove(self, model: int, ids: IdSet) -> int:
        with self._turn(model):
            # Counted first, so that a shard which cannot answer fails the call before it commits.
            found = self._ask_all("find", ray.put(ids), timeout=self.deployment.timeout)
            changes, sections = log.removals(found)
            if any(changes):
                self._commit(log.Entry("remove", changes), sections, self.deployment.timeout)
            return -sum(changes)

    def upgrade(self, model: int, binarizer: faiss_bebr.Binarizer) -> int:
        with self._turn(model):
            if len(self.state.models) > 1:
                raise RuntimeError("two models are being served; retire the older one first")
            upgraded = self.model(model).upgraded(binarizer)
            with replacing(self.directory.model_file(model + 1)) as temporary:
                upgraded.write(temporary)
            self._models[model + 1] = upgraded
            self._commit(log.Entry("upgrade"), {}, self.deployment.load_timeout)
            return model + 1

    def retire(self, model: int) -> None:
        with self._turn(model):
            if model == self.state.models[-1]:
                raise RuntimeError("only a model that has been upgraded can be retired")
            self._commit(log.Entry("retire"), {}, self.deployment.timeout)

    def save(self, model: int) -> None:
        with self._turn(model):
            state = self.state
            if self.directory.read_manifest().state != state:
                make_folder(self.directory.snapshot(state.version))
                self._ask_all("save", timeout=self.deployment.load_timeout)
                self.directory.write_manifest(Manifest(state, self.deployment.replicas))
            self.directory.prune(state)

    def close(self) -> None:
        with self._writing:
            if self._closed:
                return
            self._closed = True
            try:
                self._pool.close()
            finally:
                if self._lock is not None:
                    self._lock.close()

    def _read_state(self) -> State:
        while True:
            saved = state = self.directory.read_manifest().state
            try:
                for version in range(saved.version + 1, self._log.last_version() + 1):
                    state = self._log.entry(version).applied_to(state)
            except FileNotFoundError:
                if self.directory.read_manifest().state == saved:
                    raise
            # A reader starts again if the writer has saved, and emptied the log, in the meantime.
            if self.directory.read_manifest().state == saved:
                return state

    def _commit(self, entry: log.Entry, sections: log.Sections, timeout: float) -> None:
        state = entry.applied_to(self.state)
        try:
            self._log.append(state.version, entry, sections)
        except BaseException:
            self._log.take_back(state.version)
            raise
        try:
            if entry.kind == "retire":
                del self._models[self.state.models[0]]
            self._pool.roll(state.version, timeout)
        finally:
            self.state = state

    def _ask_all(self, method: str, *arguments: Any, timeout: float) -> list[Any]:
        answers = self._pool.ask(method, self.state.version, *arguments, timeout=timeout)
        if answers.failures:
            raise ShardUnavailable(answers.failures)
        return [answers.values[shard] for shard in range(self.shards)]

    @contextmanager
    def _turn(self, model: int) -> Iterator[None]:
        with self._writing:
            self._check_writable()
            self.model(model)
            yield

    def _check_open(self) -> None:
        if self._closed:
            raise RuntimeError("the sharded index is closed")
        require_ray()

    def _check_writable(self) -> None:
        if self._lock is None:
            raise PermissionError(f"{self.directory.root} was loaded with read_only")


def require_ray() -> None:
    """Ray's own calls would quietly start a cluster on this machine."""
    if not ray.is_initialized():
        raise RuntimeError("Ray is not running; start or join a cluster with ray.init first")
