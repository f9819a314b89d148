"""The one writer of a directory, which knows what has been committed.

A write is encoded and checked by its caller, appended to the log, rolled out to the leaves, and
then announced in `view`. Every later call to a leaf carries that version.
"""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import ray

from . import files, log
from .deployment import Deployment
from .directory import Directory, Receipt, State
from .fleet import Fleet, Service
from .ids import are_unused, first_unused
from .request import IdSet
from .shard import Shard
from .store import Store

CLOSED = "the sharded index is closed"
RETIRED = "this model has been retired; use the index that upgrade returned"
_MOST_RECEIPTS = 100_000
"""In memory. The directory keeps only the last few, which a restart begins with."""


class View(NamedTuple):
    """What a search has to know of the acknowledged writes."""

    version: int
    ntotal: int
    models: tuple[int, ...]


class Coordinator:
    """Owns the leaves. Writes take turns; searches take no part in that.

    A write comes with a token. If one with that token has been committed, it is not made again, so
    a caller that has had no reply may repeat it.
    """

    def __init__(
        self, directory: Directory, deployment: Deployment, service: Service | None = None
    ) -> None:
        self._deployment, self._writing, self._closed = deployment, threading.Lock(), False
        self._store = store = Store(directory, deployment.read_only)
        self.view = _view_of(store.state)
        self._receipts = OrderedDict((each.token, each) for each in store.state.receipts)
        self._shards = deployment.shards or len(store.state.counts)
        with ExitStack() as undo:
            undo.callback(store.close)
            self.fleet = Fleet(directory, self._shards, deployment, self.view.version, service)
            undo.pop_all()
        weakref.finalize(self, _drop, store, self.fleet).atexit = False

    def start(self) -> None:
        """Waits until every shard can answer."""
        self.fleet.pool.warm_up(self.view.version, self._deployment.load_timeout)
        self._ask_all("catch_up", timeout=self._deployment.timeout)
        if not self._deployment.read_only:
            with self._turn():
                pass

    def receipt(self, token: str) -> Receipt | None:
        with self._turn():
            return self._receipt(token)

    def first_unused(self, n: int) -> int:
        with self._turn():
            return first_unused(self._store.state.used or (), self.view.ntotal, n)

    def add(
        self, model: int, entry: log.Entry, sections: log.Sections, if_unused: bool = False
    ) -> Receipt | None:
        """With `if_unused`, returns None if the ids from `entry.first_id` on have been taken."""
        with self._turn():
            state, receipt = self._store.state, entry.receipt
            if earlier := self._receipt(entry.token):
                return earlier
            self._check_served(model)
            if if_unused and not are_unused(state.used or (), entry.first_id or 0, receipt.rows):
                return None
            if receipt.rows:
                self._commit(replace(entry, model=model), sections, slow=bool(entry.parts))
            return receipt

    def remove(self, token: str, model: int, ids: IdSet) -> int:
        with self._turn():
            if earlier := self._receipt(token):
                return earlier.rows
            self._check_served(model)
            # Counted first, so that a shard which cannot answer fails the call before it commits.
            found = self._ask_all("find", ray.put(ids), timeout=self._deployment.timeout)
            entry, sections = log.removals(found)
            if any(entry.changes):
                self._commit(replace(entry, token=token), sections)
            return entry.receipt.rows

    def upsert(self, model: int, addition: log.Entry, sections: log.Sections, ids: IdSet) -> None:
        with self._turn():
            if not self._receipt(addition.token):
                self._check_served(model)
                found = self._ask_all("find", ray.put(ids), timeout=self._deployment.timeout)
                if any(addition.changes):
                    self._commit(replace(log.upsert(addition, found), model=model), sections)

    def upgrade(self, token: str, model: int, upgraded: Any) -> int:
        """Adds the model of the empty index `upgraded`, and returns its number."""
        with self._turn():
            if not self._receipt(token):
                self._check_served(model)
                if len(self.view.models) > 1:
                    raise RuntimeError("two models are being served; retire the older one first")
                number = self._store.add_model(Shard(upgraded))
                try:
                    self._commit(log.Entry("upgrade", model=number, token=token), {}, slow=True)
                except BlockingIOError:
                    files.delete([self._store.directory.model_file(number)])
                    raise
            return self.view.models[-1]

    def retire(self, token: str, model: int) -> None:
        with self._turn():
            if not self._receipt(token):
                self._check_served(model)
                if model == self.view.models[-1]:
                    raise RuntimeError("only a model that has been upgraded can be retired")
                self._commit(log.Entry("retire", token=token), {})

    def save(self) -> None:
        with self._turn():
            self._save()

    def prune_parts(self) -> None:
        with self._turn():
            self._store.prune_parts()

    def close(self) -> None:
        with self._writing:
            self._closed = True
            try:
                self.fleet.close()
            finally:
                self._store.close()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._writing:
            if self._closed:
                raise RuntimeError(CLOSED)
            assert not self._deployment.read_only
            self._adapt_directory()
            yield

    def _adapt_directory(self) -> None:
        """Learns what the first format does not record, and records a new number of shards."""
        store, timeout = self._store, self._deployment.load_timeout
        if store.state.used is None:
            store.assume_used(max(self._ask_all("largest_id", timeout=timeout)))
        if len(store.state.counts) != self._shards:
            counts = tuple(self._ask_all("catch_up", timeout=timeout))
            if sum(counts) != self.view.ntotal:
                raise ValueError(
                    f"{store.directory.root} has {self.view.ntotal} vectors, but its "
                    f"{self._shards} new shards have {sum(counts)}; it was not changed"
                )
            self._commit(log.Entry("reshard", counts, token=log.new_token()), {})
            self._save()

    def _save(self) -> None:
        if self._store.begin_snapshot():
            self._ask_all("save", timeout=self._deployment.load_timeout)
            self._store.publish_snapshot(self._deployment.replicas)
        self._store.prune()

    def _commit(self, entry: log.Entry, sections: log.Sections, slow: bool = False) -> None:
        timeout = self._deployment.load_timeout if slow else self._deployment.timeout
        try:
            self._store.commit(entry, sections)
            self._receipts[entry.token] = entry.receipt
            if len(self._receipts) > _MOST_RECEIPTS:
                self._receipts.popitem(last=False)
            self.fleet.pool.roll(self._store.state.version, timeout)
        finally:
            self.view = _view_of(self._store.state)
            self.fleet.version = self.view.version

    def _receipt(self, token: str) -> Receipt | None:
        return self._receipts.get(token) or self._store.state.receipt(token)

    def _ask_all(self, method: str, *arguments: Any, timeout: float) -> list[Any]:
        return self.fleet.pool.ask_all(method, self.view.version, *arguments, timeout=timeout)

    def _check_served(self, model: int) -> None:
        if model not in self.view.models:
            raise RuntimeError(RETIRED)


def _view_of(state: State) -> View:
    return View(state.version, sum(state.counts), state.models)


def _drop(store: Store, fleet: Fleet) -> None:
    store.close()
    fleet.close_soon()
