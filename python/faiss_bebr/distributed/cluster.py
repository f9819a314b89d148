"""What is asked of the Ray cluster as a whole, and every use of Ray's private names."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, TypeVar, cast

import ray
from ray._private import state, worker
from ray.exceptions import RaySystemError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from .placement import Node

_Method = TypeVar("_Method")

HEAD_NODE = {"node:__internal_head__": 0.001}
"""The resources of an actor that must run on the head node, as Ray Serve's controller does."""


def require_ray() -> None:
    """Ray's own calls would quietly start a cluster on this machine."""
    if not ray.is_initialized():
        raise RuntimeError("Ray is not running; start or join a cluster with ray.init first")


def actor_method(**options: Any) -> Callable[[_Method], _Method]:
    """ray.method, with types. Ray Client cannot choose a concurrency group call by call."""
    return cast("Callable[[_Method], _Method]", ray.method(**options))


def was_restarted() -> bool:
    """Of the actor that asks."""
    with warnings.catch_warnings():  # Ray warns about a name that it uses itself
        warnings.simplefilter("ignore")
        return bool(ray.get_runtime_context().was_current_actor_reconstructed)


def this_node() -> NodeAffinitySchedulingStrategy:
    """Places an actor where it sees the files that this process sees."""
    return NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)


def nodes() -> list[Node]:
    """The living nodes. What they have free can be a moment out of date."""
    totals = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
    free = totals
    with suppress(RaySystemError):  # Ray Client does not tell
        free = state.available_resources_per_node()
    return [Node(name, total, free.get(name, {})) for name, total in sorted(totals.items())]


class Connection:
    """This process's present connection to Ray. Actors' handles mean nothing in a later one."""

    def __init__(self) -> None:
        self._identity = self._identify()

    @contextmanager
    def held(self) -> Iterator[bool]:
        """Yields whether it still stands, and meanwhile keeps other threads from ending it."""
        with getattr(worker, "_connect_or_shutdown_lock", nullcontext()):
            yield ray.is_initialized() and self._identify() == self._identity

    @staticmethod
    def _identify() -> Any:
        context = ray.get_runtime_context()
        return context.get_job_id(), context.get_node_id()
