"""The leaves on the cluster: where they run, and which replica is asked."""

import itertools
import math
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import ray
from ray.exceptions import ActorUnavailableError, RayError, RayTaskError
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from .directory import Directory
from .leaf import Leaf

# Reserving no CPU leaves them all to Ray Data, which would otherwise wait for ever on a full
# cluster. A placement group has to reserve something.
DEFAULT_RESOURCES = {"memory": float(64 << 20)}

_RemoteLeaf: Any = ray.remote(max_restarts=-1, num_cpus=0)(Leaf)


@dataclass(eq=False)
class _Replica:
    actor: Any
    shard: int
    calls: int = 0
    """How many are in flight."""
    last_asked: float = 0.0
    busy_with: Any = None
    """A call that has to succeed before this replica is preferred again."""

    def call(self, method: str, *arguments: Any, until_restarted: bool = False) -> Any:
        remote = getattr(self.actor, method)
        if until_restarted:
            remote = remote.options(max_task_retries=-1)
        return remote.remote(*arguments)


@dataclass
class Answers:
    values: dict[int, Any] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    """Why each of the other shards gave none."""


class Pool:
    """`replicas` leaves for each shard. Any number of threads may ask at once."""

    def __init__(
        self,
        directory: Directory,
        shards: int,
        replicas: int,
        threads: int,
        resources: Mapping[str, float],
    ) -> None:
        self.replicas: list[list[_Replica]] = []
        self._groups: list[Any] = []
        self._lock = threading.Lock()
        # Ray spreads the bundles of one group over distinct nodes while there are enough of them.
        # So a group has whole shards, and as many as fit on the nodes once.
        step = max(1, sum(node["Alive"] for node in ray.nodes()) // replicas)
        try:
            for first in range(0, shards, step):
                members = range(first, min(first + step, shards))
                self._place(directory, members, replicas, threads, dict(resources))
        except BaseException:
            self.close()
            raise

    def ask(
        self,
        method: str,
        version: int,
        *arguments: Any,
        timeout: float,
        patience: float = math.inf,
    ) -> Answers:
        """Calls a method of `Leaf` on one replica of each shard.

        Another replica is asked when one fails, or has been silent for `patience` seconds or for
        its share of `timeout`. The first answer counts.
        """
        calls = _Calls(self, method, version, arguments)
        patience = min(patience, timeout / len(self.replicas[0]))
        start = time.monotonic()
        deadline, next_round = start + timeout, start
        try:
            while (now := time.monotonic()) < deadline:
                if now >= next_round:
                    next_round = now + patience if calls.ask_next_replicas() else deadline
                if not calls.collect(min(next_round, deadline) - now):
                    break
        finally:
            calls.abandon()
        for shard in set(range(len(self.replicas))) - calls.answers.values.keys():
            calls.answers.failures.setdefault(shard, f"no answer in {timeout:g} s")
        return calls.answers

    def roll(self, version: int, timeout: float) -> None:
        """Brings the leaves to `version`, one replica of each shard at a time.

        Searches go to the others meanwhile. A leaf that is down or late is passed over: it catches
        up before it next answers.
        """
        for rank in zip(*self.replicas, strict=True):
            with self._lock:
                ready = [replica for replica in rank if self._is_free(replica, version)]
                for replica in ready:
                    replica.busy_with = replica.call("catch_up", version)
                calls = [replica.busy_with for replica in ready]
            if calls:
                ray.wait(calls, num_returns=len(calls), timeout=timeout)

    def warm_up(self, version: int, timeout: float) -> None:
        """Waits for every replica to load its shard, but no longer than `timeout`."""
        everyone = list(itertools.chain(*self.replicas))
        for replica in everyone:
            self.avoid(replica, version)
        calls = [replica.busy_with for replica in everyone]
        ray.wait(calls, num_returns=len(calls), timeout=timeout)

    def close(self) -> None:
        # After ray.shutdown the leaves are gone, and any call would start a new Ray.
        known = ray.util.placement_group_table() if ray.is_initialized() else {}
        if groups := [group for group in self._groups if group.id.hex() in known]:
            for replica in itertools.chain(*self.replicas):
                _outcome(replica.busy_with)  # Ray prints an error that nobody has fetched
            for group in groups:
                ray.util.remove_placement_group(group)  # which ends its actors
        self._groups = []

    def choose(self, candidates: list[_Replica], version: int) -> _Replica:
        """The candidate most likely to answer first."""
        with self._lock:
            return min(
                candidates, key=lambda r: (not self._is_free(r, version), r.calls, r.last_asked)
            )

    def count_call(self, replica: _Replica, change: int) -> None:
        with self._lock:
            replica.calls += change
            replica.last_asked = time.monotonic()

    def avoid(self, replica: _Replica, version: int) -> None:
        """Prefers the other replicas until this one shows that it works."""
        with self._lock:
            if replica.busy_with is None:
                replica.busy_with = replica.call("catch_up", version, until_restarted=True)

    def _is_free(self, replica: _Replica, version: int) -> bool:
        outcome = _outcome(replica.busy_with)
        if outcome == "done":
            replica.busy_with = None
        elif outcome == "failed":
            replica.busy_with = replica.call("catch_up", version, until_restarted=True)
        return replica.busy_with is None

    def _place(
        self,
        directory: Directory,
        shards: range,
        replicas: int,
        threads: int,
        resources: dict[str, float],
    ) -> None:
        group = ray.util.placement_group([resources] * (len(shards) * replicas), "SPREAD")
        self._groups.append(group)

        def start(shard: int, rank: int) -> _Replica:
            bundle = (shard - shards.start) * replicas + rank
            place = PlacementGroupSchedulingStrategy(group, bundle)
            actor = _RemoteLeaf.options(scheduling_strategy=place)
            return _Replica(actor.remote(directory, shard, threads), shard)

        self.replicas += [[start(shard, rank) for rank in range(replicas)] for shard in shards]


def _outcome(call: Any) -> Literal["done", "failed", "running"]:
    if call is None:
        return "done"
    if not ray.wait([call], timeout=0)[0]:
        return "running"
    try:
        ray.get(call)
    except RayError:
        return "failed"
    return "done"


class _Calls:
    """The calls in flight for one `Pool.ask`."""

    def __init__(self, pool: Pool, method: str, version: int, arguments: tuple[Any, ...]) -> None:
        self._pool, self._version = pool, version
        self._call: tuple[Any, ...] = (method, version, *arguments)
        self._unasked = {shard: list(replicas) for shard, replicas in enumerate(pool.replicas)}
        self._pending: dict[Any, _Replica] = {}
        self.answers = Answers()

    def ask_next_replicas(self) -> bool:
        """Asks one more replica of each shard that has not answered. False if none is left."""
        for replica in self._pending.values():
            self._pool.avoid(replica, self._version)
        for shard in self._unasked:
            self._ask_next(shard)
        return any(self._unasked.values())

    def collect(self, timeout: float) -> bool:
        """Takes what arrives first within `timeout`. False once there is nothing to wait for."""
        for call in ray.wait(list(self._pending), timeout=timeout)[0]:
            replica = self._pending.pop(call)
            self._pool.count_call(replica, -1)
            try:
                self.answers.values[replica.shard] = ray.get(call)
            except RayError as error:
                self._fail_over(replica, error)
            else:
                self.answers.failures.pop(replica.shard, None)
                del self._unasked[replica.shard]
                self.abandon(replica.shard)
        return bool(self._pending)

    def abandon(self, shard: int | None = None) -> None:
        """Cancels the calls to one shard or to all, so that they do not queue up at a leaf."""
        for call, replica in list(self._pending.items()):
            if shard in (None, replica.shard):
                del self._pending[call]
                self._pool.count_call(replica, -1)
                ray.cancel(call)
                self._pool.avoid(replica, self._version)

    def _fail_over(self, replica: _Replica, error: Exception) -> None:
        cause = error.cause if isinstance(error, RayTaskError) else error
        self.answers.failures[replica.shard] = str(cause) or repr(cause)
        self._pool.avoid(replica, self._version)
        if isinstance(error, ActorUnavailableError):
            self._send(replica, until_restarted=True)
        self._ask_next(replica.shard)

    def _ask_next(self, shard: int) -> None:
        if candidates := self._unasked[shard]:
            replica = self._pool.choose(candidates, self._version)
            candidates.remove(replica)
            self._send(replica)

    def _send(self, replica: _Replica, until_restarted: bool = False) -> None:
        self._pending[replica.call(*self._call, until_restarted=until_restarted)] = replica
        self._pool.count_call(replica, +1)
