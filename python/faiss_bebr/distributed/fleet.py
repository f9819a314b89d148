"""Starting the leaves, keeping them loaded and spread over the nodes, and ending them."""

import logging
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from . import cluster, placement
from .deployment import Deployment
from .directory import Directory
from .placement import Node, Places
from .pool import Pool, Table
from .replica import RemoteLeaf, Replica, Report, outcome
from .results import ShardUnavailable

_NAMESPACE = "faiss-bebr leaves"
# In seconds: between looks at the leaves; for which resources that are in use may come free; and
# after which a silent leaf is replaced.
_TICK, _WAIT_FOR_ROOM, LONGEST_SILENCE = 1.0, 10.0, 30.0


@dataclass(frozen=True)
class Service:
    """Names the leaves of a service, so that they outlive its coordinator and can be found."""

    name: str
    instance: str = field(default_factory=lambda: uuid.uuid4().hex)

    def new_leaf_name(self, shard: int) -> str:
        return f"{self.name}/{self.instance}/{shard}/{uuid.uuid4().hex[:8]}"

    def leaves(self) -> Iterator[tuple[str, int, Any]]:
        """The instance, shard and actor of each leaf of any service of this name."""
        for named in ray.util.list_named_actors(all_namespaces=True):
            if named["namespace"] == _NAMESPACE:
                name, instance, shard, _ = named["name"].rsplit("/", 3)
                if name == self.name:
                    with suppress(ValueError):  # it has just ended
                        yield instance, int(shard), ray.get_actor(named["name"], _NAMESPACE)


@dataclass(eq=False)
class _Member:
    replica: Replica
    node: str | None
    """Where it last reported from, or else where it was sent."""
    version: int = -1
    heard: float = field(default_factory=time.monotonic)
    ended: bool = False
    probe: Any = None
    expected: int = 0
    """The version that had been announced when the probe was sent."""

    def look(self, version: int) -> None:
        """Reads the last probe and sends the next. Has a leaf that is behind catch up."""
        report = outcome(self.probe) if self.probe else None
        self.ended = isinstance(report, RayError)
        if isinstance(report, Report):
            self.node, self.version, self.heard = report.node, report.version, time.monotonic()
            if self.replica.is_free(version) and report.version < self.expected:
                self.replica.avoid(version)
        self.probe, self.expected = self.replica.probe(), version


@dataclass(frozen=True)
class _Move:
    shard: int
    leaving: _Member
    coming: _Member
    deadline: float


class Fleet:
    """The leaves of one index.

    Each is sent to a chosen node by a soft node affinity, and Ray restarts it there or, if that
    node is gone, on any other that has CPUs. A thread of the fleet then has it load its shard. That
    thread also moves leaves that are badly placed, one at a time: a new leaf loads, takes the old
    one's place in `pool`, and only then is the old one ended.
    """

    def __init__(
        self,
        directory: Directory,
        shards: int,
        deployment: Deployment,
        version: int,
        service: Service | None,
    ) -> None:
        self.pool, self.version = Pool(), version
        self.table: tuple[str, Table] = ("", [])
        """The actors, and a mark that changes when they do."""
        self._directory, self._deployment, self._service = directory, deployment, service
        self._members: list[list[_Member]] = [[] for _ in range(shards)]
        self._move: _Move | None = None
        self._connection = cluster.Connection()
        self._stopping, self._lock = threading.Event(), threading.Lock()
        try:
            self._adopt_or_start_leaves()
        except BaseException:
            self.close()
            raise
        threading.Thread(target=self._watch, name="faiss-bebr leaves", daemon=True).start()

    def close(self) -> None:
        self._stopping.set()
        with self._connection.held() as connected, self._lock:
            members = [member for row in self._members for member in row]
            members += [self._move.coming] if self._move else []
            self._members, self._move = [], None
            for member in members if connected else []:
                _end(member)

    def close_soon(self) -> None:
        """For a finalizer, which may run inside a call to Ray and so must not make one."""
        self._stopping.set()

    def _adopt_or_start_leaves(self) -> None:
        """Takes over the leaves of a coordinator that died, and starts those that are missing."""
        replicas = self._deployment.replicas
        if self._service is not None:
            for instance, shard, actor in self._service.leaves():
                if instance == self._service.instance and len(self._members[shard]) < replicas:
                    self._members[shard].append(_Member(Replica(actor), None))
                else:
                    ray.kill(actor)
        places = [[None] * replicas for _ in self._members]
        planned = places if any(self._members) else self._plan()
        nodes = cluster.nodes()
        for shard, row in enumerate(self._members):
            for place in planned[shard][len(row) :]:
                row.append(self._start(shard, place, nodes))
        self._publish()

    def _plan(self) -> Places:
        deployment = self._deployment
        need, size = deployment.resources, (len(self._members), deployment.replicas)
        deadline = time.monotonic() + min(_WAIT_FOR_ROOM, deployment.load_timeout)
        while True:
            nodes = cluster.nodes()
            places = placement.plan(nodes, need, *size)
            if deployment.cluster_grows or not placement.shortfall(nodes, need, places):
                return places
            at_best = placement.plan([replace(n, free=n.total) for n in nodes], need, *size)
            if hopeless := placement.shortfall(nodes, need, at_best):
                raise ShardUnavailable(hopeless)
            if time.monotonic() > deadline:
                raise ShardUnavailable(placement.shortfall(nodes, need, places))
            time.sleep(0.1)

    def _start(self, shard: int, node: str | None, nodes: list[Node]) -> _Member:
        resources = dict(self._deployment.resources)
        options: dict[str, Any] = {
            "num_cpus": resources.pop("CPU", 0),
            "num_gpus": resources.pop("GPU", 0),
            "memory": int(resources.pop("memory", 0)) or None,
            "resources": resources,
        }
        if node is not None:
            options["scheduling_strategy"] = NodeAffinitySchedulingStrategy(node, soft=True)
        if shunned := ",".join(self._shunned(nodes)):
            options["label_selector"] = {"ray.io/node-id": f"!in({shunned})"}
        if self._service is not None:
            name = self._service.new_leaf_name(shard)
            options |= {"name": name, "namespace": _NAMESPACE, "lifetime": "detached"}
        shards, threads = len(self._members), self._deployment.threads
        replica = Replica(
            RemoteLeaf.options(**options).remote(self._directory, shard, shards, threads)
        )
        replica.avoid(self.version)
        return _Member(replica, node)

    def _publish(self) -> None:
        self.pool.replicas = [[member.replica for member in row] for row in self._members]
        self.table = uuid.uuid4().hex, [[r.actor for r in row] for row in self.pool.replicas]

    def _watch(self) -> None:
        while not self._stopping.wait(_TICK):
            with self._connection.held() as connected, self._lock:
                if not connected or self._stopping.is_set():
                    break
                try:
                    self._tend(cluster.nodes())
                except Exception:  # the next look may well succeed
                    logging.getLogger(__name__).exception("could not look after the leaves")
        self.close()

    def _tend(self, nodes: list[Node]) -> None:
        for shard, row in enumerate(self._members):
            for rank, member in enumerate(row):
                member.look(self.version)
                if member.ended:
                    member.node = None
                    node = self._node_for(shard, nodes)
                    row[rank] = self._start(shard, node.id if node else None, nodes)
                    self._publish()
        if self._move is not None:
            self._continue_move(self._move, nodes)
            return
        for shard, row in enumerate(self._members):
            for member in row:
                if not self._is_misplaced(member, shard, nodes):
                    continue
                node = self._node_for(shard, nodes)
                only_crowded = not self._is_stranded(member, nodes)
                if node is None or (only_crowded and any(m.node == node.id for m in row)):
                    continue
                deadline = time.monotonic() + self._deployment.load_timeout
                self._move = _Move(shard, member, self._start(shard, node.id, nodes), deadline)
                return

    def _continue_move(self, move: _Move, nodes: list[Node]) -> None:
        row, coming = self._members[move.shard], move.coming
        coming.look(self.version)
        wanted = move.leaving in row and self._is_misplaced(move.leaving, move.shard, nodes)
        if not wanted or coming.ended or time.monotonic() > move.deadline:
            self._move = None
            _end(coming)
        elif coming.version >= 0:
            row[row.index(move.leaving)], self._move = coming, None
            self._publish()
            _end(move.leaving)

    def _node_for(self, shard: int, nodes: list[Node]) -> Node | None:
        places = [[member.node for member in row] for row in self._members]
        return placement.choose(nodes, self._deployment.resources, places, shard)

    def _is_misplaced(self, member: _Member, shard: int, nodes: list[Node]) -> bool:
        alive = any(node.id == member.node for node in nodes)
        sharing = sum(other.node == member.node for other in self._members[shard])
        return (alive and sharing > 1) or self._is_stranded(member, nodes)

    def _is_stranded(self, member: _Member, nodes: list[Node]) -> bool:
        """It hangs, or waits for a node that is full, or runs on one without CPUs."""
        silent = time.monotonic() - member.heard > LONGEST_SILENCE
        return silent or member.node in self._shunned(nodes)

    def _shunned(self, nodes: list[Node]) -> list[str]:
        return [node.id for node in nodes if not node.takes_leaves(self._deployment.resources)]


def _end(member: _Member) -> None:
    member.replica.forget()
    ray.kill(member.replica.actor)  # for good, even if it is being restarted
