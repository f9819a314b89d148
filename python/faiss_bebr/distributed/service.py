"""An index with a name: its coordinator is an actor that any process of the cluster can find."""

import math
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayActorError, RayTaskError

from . import cluster
from .coordinator import CLOSED, Coordinator, View
from .deployment import Deployment
from .directory import Directory
from .fleet import LONGEST_SILENCE, Service
from .pool import Pool, Table
from .results import ShardUnavailable
from .session import Session
from .store import Store

NAMESPACE = "faiss-bebr"


class CoordinatorActor:
    """Holds nothing that a restart loses: it reads the directory again, and finds its leaves."""

    def __init__(self, directory: Directory, deployment: Deployment, service: Service) -> None:
        self._arguments = directory, deployment, service
        self._opened: Coordinator | None = None
        self._lock = threading.Lock()
        if cluster.was_restarted():
            # The leaves need looking after even if no call comes. Ray never restarts an actor whose
            # constructor raised, so an error waits for the next call.
            with suppress(Exception):
                self._open()

    @cluster.actor_method(concurrency_group="describe")
    def describe(self) -> tuple[Directory, Deployment, Service]:
        return self._arguments

    @cluster.actor_method(concurrency_group="look")
    def look(self, known: str) -> tuple[tuple[Any, ...], str, Table | None]:
        """The view, and the table of leaves unless the caller knows it."""
        coordinator = self._open()
        mark, table = coordinator.fleet.table
        return tuple(coordinator.view), mark, None if mark == known else table

    def call(self, method: str, *arguments: Any) -> Any:
        return getattr(self._open(), method)(*arguments)

    def close(self) -> None:
        with self._lock:
            if self._opened is not None:
                self._opened.close()

    def _open(self) -> Coordinator:
        if self._opened is None:
            with self._lock:
                self._opened = self._opened or Coordinator(*self._arguments)
        return self._opened


# It runs on the head node, which a cluster does not outlive, and which is never scaled away. Looks
# have a thread of their own, so that searches do not wait for writes. So has `describe`, which
# waits for nothing and thereby tells a busy coordinator from one that is gone.
_RemoteCoordinator: Any = ray.remote(
    num_cpus=0,
    resources=cluster.HEAD_NODE,
    max_restarts=-1,
    max_task_retries=-1,
    max_concurrency=4,
    concurrency_groups={"look": 1, "describe": 1},
    enable_task_events=False,
)(CoordinatorActor)


class ServiceSession(Session):
    """Of a service. Closing it ends the service only in the process that started it."""

    def __init__(
        self, actor: Any, directory: Directory, deployment: Deployment, service: Service
    ) -> None:
        super().__init__(directory, deployment, Pool())
        self.name, self._service, self._actor = service.name, service, actor
        self._connection = cluster.Connection()
        self._view, self._mark = View(-1, 0, (0,)), ""
        self._lock = threading.Lock()
        self._unanswered: Any = None
        self._is_creator = False

    @classmethod
    def start(cls, name: str, directory: Directory, deployment: Deployment) -> "ServiceSession":
        service = Service(name)
        if deployment.shards is None:  # a coordinator that restarts must not count them anew
            shards = len(Store(directory, read_only=True).state.counts)
            deployment = replace(deployment, shards=shards)
        options = _RemoteCoordinator.options(name=name, namespace=NAMESPACE, lifetime="detached")
        session = cls(
            options.remote(directory, deployment, service), directory, deployment, service
        )
        session._is_creator = True
        with ExitStack() as undo:
            undo.callback(session.shutdown)
            _get(session._actor.describe.remote(), deployment.load_timeout, session.shards)
            session._call("start")
            session.look(deployment.load_timeout)
            undo.pop_all()
        return session

    @classmethod
    def connect(cls, name: str, timeout: float | None) -> "ServiceSession":
        if (actor := _find(name)) is None:
            running = ray.util.list_named_actors(all_namespaces=True)
            names = sorted(each["name"] for each in running if each["namespace"] == NAMESPACE)
            raise LookupError(f"this cluster has no sharded index named {name!r}; it has {names}")
        directory, deployment, service = _get(actor.describe.remote(), timeout or 60, shards=1)
        deployment = replace(deployment, timeout=timeout or deployment.timeout)
        session = cls(actor, directory, deployment, service)
        session.look()
        return session

    def look(self, timeout: float | None = None) -> View:
        if self.closed:
            return self._view
        cluster.require_ray()
        timeout = timeout or self.deployment.timeout
        if (earlier := self._unanswered) is not None:  # so that looks do not pile up
            with suppress(RuntimeError, OSError, ValueError):
                _get(earlier, timeout, self.shards)
            if not ray.wait([earlier], timeout=0)[0]:
                raise _silence(timeout, self.shards)
            self._unanswered = None
        call = self._actor.look.remote(self._mark)
        try:
            fields, mark, table = _get(call, timeout, self.shards)
        except ShardUnavailable:
            self._unanswered = call
            raise
        view = View(*fields)
        with self._lock:
            if table is not None:
                self.pool.update(table)
                self._mark = mark
            self._view = max(self._view, view)
        return view

    @property
    def last_view(self) -> View:
        return self._view

    def _call(self, method: str, *arguments: Any) -> Any:
        call = self._actor.call.remote(method, *arguments)
        self._wait(call)
        return _get(call, None, self.shards)

    def _wait(self, call: Any, longest: float = math.inf) -> None:
        """Waits while the coordinator shows signs of life, since a write can take any time."""
        silence = max(self.deployment.timeout, LONGEST_SILENCE)
        deadline = time.monotonic() + longest
        while not ray.wait([call], timeout=1)[0] and time.monotonic() < deadline:
            if not ray.wait([call, self._actor.describe.remote()], timeout=silence)[0]:
                raise RuntimeError(
                    f"the coordinator gave no answer in {silence:g} s; if it comes back, it may "
                    "still complete this call"
                )

    def close(self) -> None:
        if self._is_creator and not self.closed:
            self.shutdown()
        self.closed = True

    def shutdown(self) -> None:
        with self._connection.held() as connected:
            if not connected:
                self.closed = True
                return
        try:
            if self._mark:
                with suppress(RuntimeError):
                    self.look(1)  # ntotal stays readable
            self.closed = True
            with suppress(RuntimeError):  # it lets a write finish, and releases the directory
                self._wait(self._actor.close.remote(), self.deployment.load_timeout)
        finally:
            ray.kill(self._actor)
            for instance, _, leaf in self._service.leaves():
                if instance == self._service.instance:
                    ray.kill(leaf)


def check_name_is_free(name: str) -> None:
    if _find(name) is not None:
        raise ValueError(
            f"a sharded index named {name!r} is running; use ShardedIndex.connect({name!r}), "
            "and its shutdown() to end it"
        )


def _find(name: str) -> Any:
    if not isinstance(name, str) or not name:
        raise ValueError(f"name must be a string that is not empty, not {name!r}")
    cluster.require_ray()
    try:
        return ray.get_actor(name, NAMESPACE)
    except ValueError:
        return None


def _get(call: Any, timeout: float | None, shards: int) -> Any:
    """Raises what the coordinator raised, as it would in this process."""
    try:
        return ray.get(call, timeout=timeout)
    except GetTimeoutError:
        raise _silence(timeout or 0, shards) from None
    except RayTaskError as error:
        raise error.cause from None
    except RayActorError as error:
        raise RuntimeError(f"{CLOSED}: its service has ended") from error


def _silence(timeout: float, shards: int) -> ShardUnavailable:
    reason = f"the coordinator gave no answer in {timeout:g} s"
    return ShardUnavailable(dict.fromkeys(range(max(shards, 1)), reason))
