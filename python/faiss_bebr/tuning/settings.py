"""Search settings: nprobe, efSearch and k_factor."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import faiss

from ..readers import InputError
from ..readers.index_file import stages

Settings = dict[str, int]

FLAGS = {"nprobe": "--nprobe", "efSearch": "--ef-search", "k_factor": "--k-factor"}
MEANINGS = {
    "nprobe": "lists that an IVF index visits",
    "efSearch": "candidates that an HNSW index keeps",
    "k_factor": "candidates that a Refine stage rescores for each result",
}


def _holders(index: Any) -> dict[str, Any]:
    """The object that has each of the index's settings as an attribute."""
    holders = {}
    for stage in stages(index):
        if isinstance(stage, faiss.IndexIVF):
            holders["nprobe"] = stage
        elif isinstance(stage, faiss.IndexHNSW):
            holders["efSearch"] = stage.hnsw
        elif isinstance(stage, faiss.IndexRefine):
            holders["k_factor"] = stage
    return holders


def read_settings(index: Any) -> Settings:
    return {name: round(getattr(holder, name)) for name, holder in _holders(index).items()}


def apply_settings(index: Any, settings: Settings) -> None:
    holders = _holders(index)
    for name, value in settings.items():
        if name not in holders:
            raise InputError(f"{FLAGS[name]} sets the {MEANINGS[name]}, and this index has none")
        setattr(holders[name], name, value)


def default_settings(index: Any) -> Settings:
    """FAISS's own defaults, such as one probe, would lose most of the recall of the codes."""
    usual = {"efSearch": 64, "k_factor": 4}
    return {
        name: usual.get(name) or min(max(holder.nlist // 16, 32), 128, holder.nlist)
        for name, holder in _holders(index).items()
    }


def steps_to_goal(
    recall_at: Callable[[int], float],
    goal: float,
    values: Sequence[int],
    first: int,
    least_progress: float = -math.inf,
) -> Iterator[int]:
    """Doubles a setting from `first`, and yields each value whose recall falls short of `goal`.

    If one reaches it, the last to be yielded is the least that does, to within an eighth.

    Args:
        values: those to choose from, ascending. If they start below `first`, their start counts as
            falling short.
        least_progress: the search ends once a doubling closes less than this share of the gap.
    """
    low, high, before = 0, bisect_left(values, first), None
    while (recall := recall_at(values[high])) < goal:
        yield values[high]
        stalled = before is not None and recall - before < least_progress * (goal - before)
        if stalled or high == len(values) - 1:
            return
        low, before = high, recall
        high = min(bisect_left(values, 2 * values[low]), len(values) - 1)
    while high - low > 1 and values[high] - values[low] > values[high] // 8:
        middle = (low + high) // 2
        low, high = (low, middle) if recall_at(values[middle]) >= goal else (middle, high)
    yield values[high]
