"""Asking one replica of each shard, and turning to another when that would be faster."""

import math
import time
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from .replica import MOST_CALLS, Replica, Report, is_finished, outcome, reason
from .results import ShardUnavailable

Table = list[list[Any]]
"""The actors of each shard."""

# A call is looked into once it has taken this many times as long as its work suggests, and at least
# this many seconds. Ray itself needs seconds to report a dead actor, and never reports a hung one.
_PATIENCE_FACTOR, _LEAST_PATIENCE = 4, 0.2
_PLAIN_PATIENCE = 2.0
"""For calls other than searches."""
_FIRST_SECONDS_PER_CODE = 2e-8
_PAUSE = 0.05
"""The seconds between attempts at a shard whose leaves are all down or full."""


@dataclass
class Answers:
    values: dict[int, Any] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    """Why each of the other shards gave none."""


class Pool:
    """The replicas of each shard. Any number of threads may ask at once."""

    def __init__(self) -> None:
        self.replicas: list[list[Replica]] = []
        self._seconds_per_code = _FIRST_SECONDS_PER_CODE

    def update(self, table: Table) -> None:
        """Keeps what is known about the actors that stay."""
        known = {replica.actor: replica for replica in self.everyone}
        self.replicas = [[known.get(actor) or Replica(actor) for actor in row] for row in table]

    @property
    def everyone(self) -> list[Replica]:
        return [replica for row in self.replicas for replica in row]

    def ask(
        self,
        method: str,
        version: int,
        *arguments: Any,
        timeout: float,
        work: float | None = None,
        refresh: Callable[[], object] = bool,
    ) -> Answers:
        """Calls a method of `Leaf` on one replica of each shard.

        Args:
            work: About how many codes a leaf has to scan.
            refresh: Brings `replicas` up to date. It is called when a leaf seems to have ended.
        """
        patience = _PLAIN_PATIENCE
        if work is not None:
            patience = max(_LEAST_PATIENCE, _PATIENCE_FACTOR * work * self._seconds_per_code)
        patience = min(patience, timeout / max(2, len(self.replicas[0])))
        call = _Call(uuid.uuid4().hex, method, version, arguments)
        requests = [
            _ShardRequest(self, shard, call, patience) for shard in range(len(self.replicas))
        ]
        try:
            _run(requests, time.monotonic() + timeout, refresh)
        finally:
            for request in requests:
                request.abandon()
        answers = Answers()
        for request in requests:
            if request.answer is None:
                answers.failures[request.shard] = request.failure or f"no answer in {timeout:g} s"
            else:
                answers.values[request.shard] = request.answer[0]
        if work is not None and answers.values:
            seconds = max(request.answer[1] for request in requests if request.answer)
            self._seconds_per_code += (seconds / work - self._seconds_per_code) / 4
        return answers

    def ask_all(self, method: str, version: int, *arguments: Any, **options: Any) -> list[Any]:
        answers = self.ask(method, version, *arguments, **options)
        if answers.failures:
            raise ShardUnavailable(answers.failures)
        return list(answers.values.values())

    def roll(self, version: int, timeout: float) -> None:
        """Brings the leaves to `version`, one replica of each shard at a time.

        Searches go to the others meanwhile. A leaf that is down or late is passed over: it catches
        up before it next answers.
        """
        for rank in zip(*self.replicas, strict=True):
            deadline = time.monotonic() + timeout
            calls = {each.avoid(version): each for each in rank if each.is_free(version)}
            probes: dict[Any, Any] = {}
            while calls and (left := deadline - time.monotonic()) > 0:
                late = ray.wait(list(calls), num_returns=len(calls), timeout=min(left, 0.5))[1]
                alive = [call for call in late if call not in probes or is_finished(probes[call])]
                calls = {call: calls[call] for call in alive}
                probes = {call: replica.probe() for call, replica in calls.items()}

    def warm_up(self, version: int, timeout: float) -> None:
        """Waits for every replica to load its shard or to fail, but no longer than `timeout`."""
        deadline, waiting = time.monotonic() + timeout, self.everyone
        while waiting and (left := deadline - time.monotonic()) > 0:
            calls = [replica.avoid(version) for replica in waiting]
            ray.wait(calls, num_returns=len(calls), timeout=min(left, 1))
            waiting = [r for r in self.everyone if not r.is_free(version) and not r.error]
        rows = enumerate(self.replicas)
        if failures := {shard: row[0].error for shard, row in rows if all(r.error for r in row)}:
            raise ShardUnavailable(failures)


@dataclass(frozen=True)
class _Call:
    ticket: str
    method: str
    version: int
    arguments: tuple[Any, ...]


def _run(requests: list["_ShardRequest"], deadline: float, refresh: Callable[[], object]) -> None:
    while requests and (now := time.monotonic()) < deadline:
        due = [request for request in requests if request.due <= now]
        if any(request.lost_a_leaf for request in due):
            refresh()
        for request in due:
            request.step(now)
        pending = {call: request for request in requests for call in request.calls}
        pause = max(0.0, min(deadline, now + _PAUSE, *(each.due for each in requests)) - now)
        if pending:
            wanted = sum(bool(request.calls) for request in requests)
            for call in ray.wait(list(pending), num_returns=wanted, timeout=pause)[0]:
                pending[call].collect(call)
        else:
            time.sleep(pause)
        requests = [request for request in requests if not request.is_over]


class _ShardRequest:
    """Gets one shard's answer to one call.

    Halfway through its patience it probes the replicas, and at the end it acts on their reports.
    A leaf that is working on the call is left to finish, however long that takes. If the call
    waits behind other work, it moves to an idle replica. Only if the leaf is silent is it repeated.
    """

    def __init__(self, pool: Pool, shard: int, call: _Call, patience: float) -> None:
        self._pool, self.shard, self._call, self._patience = pool, shard, call, patience
        self.calls: dict[Any, Replica] = {}
        self.due = 0.0
        self.answer: tuple[Any, float] | None = None
        self.failure, self.lost_a_leaf = "", False
        self._refused: set[Replica] = set()
        self._probes: dict[Replica, Any] = {}

    @property
    def is_over(self) -> bool:
        return self.answer is not None or not (self.calls or self._others())

    def step(self, now: float) -> None:
        self.lost_a_leaf = False
        if not self.calls:
            self._probes = {}
            self._send(self._others())
        elif self._probes:
            probes, self._probes = self._probes, {}
            reports = {replica: outcome(probe) for replica, probe in probes.items()}
            self._hedge({r: report for r, report in reports.items() if isinstance(report, Report)})
        else:
            self._probes = {r: r.probe() for r in [*self.calls.values(), *self._others()]}
        if not self.calls:
            self.due = now + _PAUSE
        else:
            has_choice = len(self._pool.replicas[self.shard]) > 1
            self.due = now + self._patience / 2 if has_choice else math.inf

    def collect(self, call: Any) -> None:
        if (replica := self.calls.pop(call, None)) is None:
            return
        replica.release()
        try:
            self.answer = ray.get(call)
        except RayError as error:
            self.failure = reason(error)
            replica.avoid(self._call.version)
            if isinstance(error, RayTaskError):
                self._refused.add(replica)
            else:
                self.lost_a_leaf = True
            if not self.calls:
                has_spare = any(other.is_free(self._call.version) for other in self._others())
                self.due = 0 if has_spare else time.monotonic() + _PAUSE
        else:
            self.abandon()

    def abandon(self, keep: Iterable[Replica] = ()) -> None:
        for call, replica in list(self.calls.items()):
            if replica not in keep:
                del self.calls[call]
                replica.abandon(call)
                replica.avoid(self._call.version)

    def _hedge(self, reports: dict[Replica, Report]) -> None:
        holders = {r: reports[r] for r in self.calls.values() if r in reports}
        if working := [r for r, report in holders.items() if report.ticket == self._call.ticket]:
            self.abandon(keep=working[:1])
            # The more a repetition would waste, the longer a silence it takes to cause one.
            self._patience = max(self._patience, min(2 * self._patience, _PLAIN_PATIENCE))
        elif not holders:
            for silent in self.calls.values():
                silent.avoid(self._call.version)
            others = self._others()
            self._send([replica for replica in others if replica in reports] or others)
        elif all(report.busy for report in holders.values()):
            idle = [
                replica
                for replica in self._others()
                if (report := reports.get(replica))
                and not report.busy
                and report.version >= self._call.version
            ]
            if chosen := self._send(idle):
                self.abandon(keep=[chosen])

    def _others(self) -> list[Replica]:
        taken = {*self._refused, *self.calls.values()}
        return [replica for replica in self._pool.replicas[self.shard] if replica not in taken]

    def _send(self, candidates: list[Replica]) -> Replica | None:
        """To the candidate that is most likely to answer first, of those that have room."""
        call = self._call
        ranked = sorted(
            candidates, key=lambda r: (not r.is_free(call.version), r.calls, r.last_asked)
        )
        for replica in ranked:
            if sent := replica.send(call.ticket, call.method, call.version, *call.arguments):
                self.calls[sent] = replica
                return replica
        if candidates and not self.calls:
            self.failure = f"each of its leaves has {MOST_CALLS} unanswered calls from this process"
        return None
