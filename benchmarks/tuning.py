"""Finds the search settings that a peer is fastest with."""

from functools import partial

from . import environment
from .building import Built
from .contenders import Tuning, Vectors
from .curves import Point
from .timing import BATCH, best_of, search_ms

_ROUNDS = 4


def fastest_tuning(built: Built, queries: Vectors, k: int, mode: str, point: Point) -> Tuning:
    """Tried once, at the given point, and then remembered for this k, mode and level of SIMD."""
    contender = built.contender
    choices = contender.tunings(k, batch=mode == "batch")
    if len(choices) == 1:
        return choices[0]
    # A flat scan groups at most 16 queries, whereas an IVF batch gains from every query added.
    count = (BATCH if mode == "batch" else 100) if point.breadth else 48

    def timer(tuning: Tuning) -> float:
        search = contender.searcher(k, point.breadth, tuning | point.variant)
        return search_ms(search, queries, mode, count)

    def choose() -> Tuning:
        times = best_of(_ROUNDS, {i: partial(timer, tuning) for i, tuning in enumerate(choices)})
        return choices[min(times, key=times.__getitem__)]

    return built.remember(f"tuning k={k} {mode} {environment.faiss_kernels()}", choose)
