"""A leaf: one shard's snapshot, with the log replayed onto it."""

from contextlib import suppress
from typing import Any

import faiss
from numpy.typing import NDArray

from . import subset
from .directory import Directory, State, replacing
from .log import Log
from .request import Ids, IdSet, Query
from .shard import Shard


class Leaf:
    """The actor. It holds nothing that the directory does not.

    Every call names the version that the caller has committed, and the leaf reaches that version
    before it answers. So a leaf that missed writes, or was restarted, never answers without them,
    and a call may be repeated at will.
    """

    def __init__(self, directory: Directory, shard: int, threads: int) -> None:
        faiss.omp_set_num_threads(threads)
        self._directory, self._log, self._shard = directory, Log(directory), shard
        self._state: State | None = None
        self._views: dict[int, Shard] = {}  # by model, over the same codes
        # The newest entry may yet be taken back. Errors wait for the first call, because Ray never
        # restarts an actor whose constructor raised.
        with suppress(Exception):
            self._reach(max(self._log.last_version() - 1, 0))

    def catch_up(self, version: int) -> None:
        self._reach(version)

    def search(self, version: int, query: Query) -> tuple[NDArray[Any], ...]:
        return self._view(version, query.model).search(query)

    def extract(self, version: int, model: int, ids: IdSet) -> subset.Piece:
        return subset.extract(self._view(version, model), ids)

    def find(self, version: int, ids: IdSet) -> Ids:
        oldest = self._reach(version).models[0]
        return self._views[oldest].find(ids)

    def save(self, version: int) -> None:
        state = self._reach(version)
        if state.version != version:
            raise RuntimeError(f"too late to save version {version}")
        with replacing(self._directory.shard_file(version, self._shard)) as temporary:
            self._views[state.models[0]].write(temporary)

    def _view(self, version: int, model: int) -> Shard:
        if model not in self._reach(version).models:
            raise RuntimeError("the model of this call has been retired")
        return self._views[model]

    def _reach(self, version: int) -> State:
        while self._state is None or self._state.version < version:
            saved = self._directory.read_manifest().state
            # Until the work is whole the leaf counts as empty, so a failure leads to a fresh load.
            state, self._state = self._state, None
            try:
                if state is None or state.version < saved.version:
                    state = self._load(saved)
                while state.version < version:
                    state = self._replay(state)
                self._state = state
            except Exception:
                self._views.clear()
                # A save in the meantime deletes what was being read, and leaves a newer snapshot.
                if self._directory.read_manifest().state == saved:
                    raise
        return self._state

    def _load(self, state: State) -> State:
        self._views.clear()
        path = self._directory.shard_file(state.version, self._shard)
        self._views[state.models[0]] = Shard.read(path)
        return self._settle(state)

    def _replay(self, state: State) -> State:
        entry = self._log.entry(state.version + 1)
        if entry.kind in ("add", "remove"):
            for ids, codes in self._log.rows(state.version + 1, entry, self._shard):
                for view in self._views.values():
                    if entry.kind == "add":
                        view.add(codes, ids)
                    else:
                        view.remove(ids)
        return self._settle(entry.applied_to(state))

    def _settle(self, state: State) -> State:
        """Keeps one view for each model of `state`, and checks their sizes against it."""
        newest = state.models[-1]
        if newest not in self._views:
            model = Shard.read(self._directory.model_file(newest))
            self._views[newest] = self._views[state.models[0]].upgraded(model.inner.binarizer)
        self._views = {model: self._views[model] for model in state.models}
        for view in self._views.values():
            if view.index.ntotal != state.counts[self._shard]:
                raise ValueError(
                    f"shard {self._shard} of {self._directory.root} has {view.index.ntotal} "
                    f"vectors at version {state.version}, not {state.counts[self._shard]}"
                )
        return state
