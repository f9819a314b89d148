"""A leaf: one shard's snapshot, with the log replayed onto it."""

import itertools
from collections.abc import Callable

import faiss

from .._saving import saving
from . import results, snapshot, subset
from .directory import Directory, State
from .log import Log
from .request import Ids, IdSet, Query
from .shard import Shard

_QUERIES_PER_THREAD = 256
"""A batch is searched in slices of this size, the most that share one pass over a list."""


class Leaf:
    """Shard number `shard` of `shards`. It holds nothing that the directory does not.

    Every call names the version that the caller knows to be committed, and the leaf reaches that
    version before it answers. So a leaf that missed writes, or was restarted, never answers without
    them, and a call may be repeated at will.

    A search asks `is_abandoned` between slices, and returns None once its caller has left.
    """

    def __init__(
        self,
        directory: Directory,
        shard: int,
        shards: int,
        threads: int = 1,
        is_abandoned: Callable[[], bool] = bool,
    ) -> None:
        self._directory, self._log = directory, Log(directory)
        self._shard, self._shards = shard, shards
        self._threads, self._is_abandoned = threads, is_abandoned
        self._state: State | None = None
        self._views: dict[int, Shard] = {}  # by model, over the same codes
        self._snapshot = -1  # the version that it has loaded
        self.reached = (-1, 0)
        """The last version that was whole, and its number of vectors. Any thread may read it."""

    def catch_up(self, version: int) -> int:
        """Returns the number of vectors."""
        return int(self._oldest(version).index.ntotal)

    def search(self, version: int, query: Query) -> results.Arrays | None:
        view, n = self._view(version, query.model), len(query.x)
        slices = max(1, -(-n // (_QUERIES_PER_THREAD * self._threads)))
        answers: list[results.Arrays] = []
        for start, stop in itertools.pairwise(n * i // slices for i in range(slices + 1)):
            if answers and self._is_abandoned():
                return None
            answers.append(view.search(query.rows(slice(start, stop))))
        return results.concatenate(answers)

    def extract(self, version: int, model: int, ids: IdSet) -> subset.Piece:
        return subset.extract(self._view(version, model), ids)

    def find(self, version: int, ids: IdSet) -> Ids:
        return self._oldest(version).find(ids)

    def largest_id(self, version: int) -> int:
        return max((int(ids.max()) for ids in self._oldest(version).stored_ids()), default=-1)

    def save(self, version: int) -> None:
        if self._reach(version).version != version:
            raise RuntimeError(f"too late to save version {version}")
        with saving(self._directory.shard_file(version, self._shard)) as temporary:
            self._oldest(version).write(temporary)

    def _oldest(self, version: int) -> Shard:
        return self._view(version, self._reach(version).models[0])

    def _view(self, version: int, model: int) -> Shard:
        if model not in self._reach(version).models:
            raise RuntimeError("the model of this call has been retired")
        return self._views[model]

    def _reach(self, version: int) -> State:
        faiss.omp_set_num_threads(self._threads)  # it holds for the calling thread alone
        while self._state is None or self._state.version < version:
            saved = self._directory.read_manifest().state
            # Until the work is whole the leaf counts as empty, so a failure leads to a fresh load.
            state, self._state = self._state, None
            try:
                if state is None or self._must_load(state, saved):
                    state = self._load(saved)
                start = state.version
                while state.version < version:
                    state = self._replay(state)
                # Once a save has emptied the log, a writer that is about to be refused can put a
                # file of its own under the name of a write.
                if start < version and start < self._directory.read_manifest().state.version:
                    continue
                self._state = state
                self.reached = (state.version, self._views[state.models[0]].index.ntotal)
            except Exception:
                self._views.clear()
                self.reached = (-1, 0)
                # A save in the meantime deletes what was being read, and leaves a newer snapshot.
                if self._directory.read_manifest().state == saved:
                    raise
        return self._state

    def _must_load(self, state: State, saved: State) -> bool:
        """How a shard grows depends on a sample of rows that no snapshot holds.

        So its leaves all go on from the last snapshot, as one that restarts does.
        """
        grows = self._views[state.models[0]].grows
        return (self._snapshot if grows else state.version) < saved.version

    def _load(self, saved: State) -> State:
        self._views.clear()
        self._snapshot = saved.version
        shard = snapshot.read_shard(self._directory, saved, self._shard, self._shards)
        self._views[saved.models[0]] = shard
        return self._settle(saved)

    def _replay(self, state: State) -> State:
        entry = self._log.entry(state.version + 1)
        if entry.kind in ("add", "remove", "upsert"):
            own = self._views[state.models[-1] if entry.model is None else entry.model]
            for ids, rows in self._log.rows(state.version + 1, entry, self._shard, self._shards):
                for view in [own] if own.grows else self._views.values():
                    if entry.kind != "add":
                        view.remove(ids)
                    if entry.kind != "remove":
                        view.add(rows, ids)
            # Only their own model can encode floats, so the other one takes the codes from it.
            for model, view in self._views.items():
                if own.grows and view is not own:
                    self._views[model] = own.upgraded(view.inner.binarizer)
        return self._settle(entry.applied_to(state))

    def _settle(self, state: State) -> State:
        """Keeps one view for each model of `state`, and checks their sizes against it."""
        newest = state.models[-1]
        if newest not in self._views:
            model = Shard.read(self._directory.model_file(newest))
            self._views[newest] = self._views[state.models[0]].upgraded(model.inner.binarizer)
        self._views = {model: self._views[model] for model in state.models}
        if len(state.counts) == self._shards:
            for view in self._views.values():
                snapshot.check_size(self._directory, state, self._shard, view)
        return state
