"""A leaf as a Ray actor, and what a process that calls it knows about it."""

import os
import threading
import time
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError, RayTaskError

from .cluster import actor_method
from .directory import Directory
from .leaf import Leaf

MOST_CALLS = 32
"""That one process may have unfinished at one leaf, those it has given up included."""


class Report(NamedTuple):
    """A leaf's answer to a probe."""

    node: str
    pid: int
    version: int
    vectors: int
    searches: int
    busy: bool
    ticket: str
    """Of the call that it is working on, or has finished last. Empty while it catches up."""


class LeafActor:
    """Serves one call at a time. A second thread answers probes, however long that call takes."""

    def __init__(self, directory: Directory, shard: int, shards: int, threads: int) -> None:
        # Nothing is read here, because Ray never restarts an actor whose constructor raised.
        context = ray.get_runtime_context()
        self._leaf = Leaf(directory, shard, shards, threads, context.is_canceled)
        self._node = context.get_node_id()
        self._searches, self._busy, self._ticket = 0, False, ""

    def call(self, ticket: str, method: str, version: int, *arguments: Any) -> tuple[Any, float]:
        """What a method of `Leaf` returns, and the seconds that it took."""
        self._busy, self._ticket = True, ""
        try:
            self._leaf.catch_up(version)
            self._ticket, start = ticket, time.monotonic()
            self._searches += method == "search"
            return getattr(self._leaf, method)(version, *arguments), time.monotonic() - start
        finally:
            self._busy = False

    @actor_method(concurrency_group="probe", max_task_retries=-1)
    def probe(self) -> Report:
        version, vectors = self._leaf.reached
        work = self._searches, self._busy, self._ticket
        return Report(self._node, os.getpid(), version, vectors, *work)


RemoteLeaf: Any = ray.remote(
    max_restarts=-1,
    concurrency_groups={"probe": 1},
    allow_out_of_order_execution=True,
    enable_task_events=False,
)(LeafActor)


def is_finished(call: Any) -> bool:
    return bool(ray.wait([call], timeout=0)[0])


def outcome(call: Any) -> Any:
    """The value of a call, the RayError that it failed with, or None if it has not finished."""
    try:
        return ray.get(call) if is_finished(call) else None
    except RayError as error:
        return error


def reason(error: Exception) -> str:
    cause = error.cause if isinstance(error, RayTaskError) else error
    return str(cause) or repr(cause)


class Replica:
    """One process's dealings with one leaf. Any number of threads may use it."""

    def __init__(self, actor: Any) -> None:
        self.actor = actor
        self.calls = 0
        """How many are awaited."""
        self.last_asked = 0.0
        self.health_check: Any = None
        """A call that has to succeed before this replica is preferred again."""
        self.error = ""
        """Why the last health check failed."""
        self._abandoned: list[Any] = []
        self._probe: Any = None
        self._lock = threading.RLock()

    def send(self, *call: Any) -> Any:
        """Starts a call, which `release` or `abandon` must end. None if too many wait already."""
        with self._lock:
            if self._abandoned:
                self._abandoned = [each for each in self._abandoned if outcome(each) is None]
            if self.calls + len(self._abandoned) >= MOST_CALLS:
                return None
            sent = self.actor.call.remote(*call)
            self.calls, self.last_asked = self.calls + 1, time.monotonic()
            return sent

    def release(self) -> None:
        with self._lock:
            self.calls -= 1

    def abandon(self, call: Any) -> None:
        """The leaf skips the call if it has not begun, and otherwise stops at its next slice."""
        with self._lock:
            self.release()
            self._abandoned.append(call)
        ray.cancel(call)

    def probe(self) -> Any:
        """A call for a `Report`. It outlasts restarts, so it fails only if the actor has ended."""
        with self._lock:
            if self._probe is None or is_finished(self._probe):
                self._probe = self.actor.probe.remote()
            return self._probe

    def avoid(self, version: int) -> Any:
        """Has the leaf catch up, and prefers other replicas until it has. Returns that call."""
        with self._lock:
            if self.health_check is None:
                call = self.actor.call.options(max_task_retries=-1)
                self.health_check = call.remote("", "catch_up", version)
            return self.health_check

    def is_free(self, version: int) -> bool:
        """Whether it has passed its health check. One that has failed gets another."""
        with self._lock:
            if self.health_check is not None and (result := outcome(self.health_check)) is not None:
                self.health_check, self.error = None, ""
                if isinstance(result, RayError):
                    self.error = reason(result)
                    self.avoid(version)
            return self.health_check is None

    def forget(self) -> None:
        """Fetches what has failed, since Ray prints an error that nobody has fetched."""
        for call in filter(None, [self.health_check, *self._abandoned]):
            outcome(call)
