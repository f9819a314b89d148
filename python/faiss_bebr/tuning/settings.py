"""Search settings: target_recall, or in its place nprobe or efSearch; and k_factor."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import faiss

import faiss_bebr

from .. import _native
from ..readers import InputError
from ..readers.index_file import stages

Settings = dict[str, float]

TARGET = "target_recall"
BREADTHS = (TARGET, "nprobe", "efSearch")
"""Each takes the place of the others."""
MOST_TARGET_STEP = 400

FLAGS = {
    TARGET: "--target-recall",
    "nprobe": "--nprobe",
    "efSearch": "--ef-search",
    "k_factor": "--k-factor",
}
MEANINGS = {
    TARGET: "share of a full scan's results that an RBE index should find (0.95 for a new one)",
    "nprobe": "lists that an IVF index visits",
    "efSearch": "candidates that an HNSW index keeps",
    "k_factor": "candidates that a Refine stage rescores for each result",
}


def setting_at(name: str, step: int) -> Settings:
    """A setting for a whole number that rises with it. A target misses one result in `step`."""
    return {name: round(1 - 1 / step, 4) if name == TARGET else step}


def step_of(name: str, value: float) -> int:
    return round(1 / max(1 - value, 1 / MOST_TARGET_STEP) if name == TARGET else value)


def _rbe_stage(index: Any) -> Any:
    """The index that the wrappers search, if it is an RBE index."""
    last = stages(index)[-1]
    return last if _native.kind_of(last) is not None else None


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


def fixed_settings(index: Any) -> list[str]:
    """The names of those other than the target that the index can take."""
    return list(_holders(index))


def read_settings(index: Any) -> Settings:
    """Those that are in effect."""
    settings: Settings = {
        name: round(getattr(holder, name)) for name, holder in _holders(index).items()
    }
    if (own := _rbe_stage(index)) and (target := faiss_bebr.options(own).target_recall):
        return {TARGET: target} | {name: n for name, n in settings.items() if name not in BREADTHS}
    return settings


def apply_settings(index: Any, settings: Settings) -> None:
    holders = _holders(index)
    for name, value in settings.items():
        if name == TARGET and (own := _rbe_stage(index)):
            faiss_bebr.configure(own, target_recall=value)
        elif name == TARGET:
            raise InputError(f"{FLAGS[name]} is for RBE codes, and this index has none")
        elif name not in holders:
            raise InputError(f"{FLAGS[name]} sets the {MEANINGS[name]}, and this index has none")
        else:
            setattr(holders[name], name, value)


def default_settings(index: Any) -> Settings:
    """FAISS's own defaults, such as one probe, would lose most of the recall of the codes."""
    usual, in_effect = {"efSearch": 64, "k_factor": 4}, read_settings(index)
    return {
        name: usual.get(name) or min(max(holder.nlist // 16, 32), 128, holder.nlist)
        for name, holder in _holders(index).items()
        if name in in_effect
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
