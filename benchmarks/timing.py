"""Timing that holds up on a noisy machine."""

import time
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

from .contenders import Search, Vectors

Key = TypeVar("Key", bound=Hashable)

BATCH = 1000
MODES = ("single", "batch")
_WARM_UP = 10


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def search_ms(search: Search, queries: Vectors, mode: str, count: int) -> float:
    """Milliseconds a query for the first `count` queries, in one batch or in a call each."""
    search(queries[-_WARM_UP:])
    if mode == "batch":
        return 1e3 * seconds(lambda: search(queries[:count])) / count
    rows = [queries[i : i + 1] for i in range(count)]
    return 1e3 * seconds(lambda: [search(row) for row in rows]) / count


def best_of(rounds: int, timers: Mapping[Key, Callable[[], float]]) -> dict[Key, float]:
    """The least result of each timer. The timers take turns, so a slow spell falls on them all."""
    best = dict.fromkeys(timers, float("inf"))
    for _ in range(rounds):
        for key, timer in timers.items():
            best[key] = min(best[key], timer())
    return best
