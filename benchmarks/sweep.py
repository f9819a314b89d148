"""Finds the search settings on either side of a recall. Nothing here is timed."""

from collections.abc import Callable, Sequence
from functools import cache

from faiss_bebr.tuning.recall import recall
from faiss_bebr.tuning.settings import steps_to_goal

from .building import Built
from .contenders import Tuning
from .curves import Point
from .datasets import Dataset

# Four steps to each doubling, so that a straight line between two steps is near the true curve.
_BREADTHS = (1, 2, 3, *(step << shift for shift in range(9) for step in (4, 5, 6, 7)), 2048)
# A recall is out of reach once doubling the breadth closes less than this share of the gap to it.
_LEAST_PROGRESS = 0.1
# A cheaper variant is tried up to this multiple of the breadth that the most accurate one needs.
_MOST_WIDENING = 3
# A dearer variant is worth timing if it needs at most this share of a cheaper one's breadth.
_WORTH_TIMING = 0.95

Measure = Callable[[int], Point]
"""The point of one variant at a breadth."""


def measure_recall(
    built: Built, data: Dataset, k: int, breadth: int | None, variant: Tuning | None = None
) -> Point:
    """Recall over all of the data set's queries."""
    contender, variant = built.contender, variant or {}

    def compute() -> float:
        search = contender.searcher(k, breadth, contender.tunings(k, True)[0] | variant)
        return recall(search(data.queries), data.ground_truth(k))

    key = "".join([f"recall k={k} breadth={breadth}", *(f" {s}={v}" for s, v in variant.items())])
    return Point(breadth, built.remember(key, compute), variant=variant)


def _first_reaching(measure: Measure, breadths: Sequence[int], level: float) -> int:
    """The first breadth that reaches `level`, or else the most accurate of those tried."""

    def recall_at(breadth: int) -> float:
        return measure(breadth).recall

    return max(
        steps_to_goal(recall_at, level, breadths, breadths[0], _LEAST_PROGRESS), key=recall_at
    )


def _around(variants: Sequence[Measure], breadths: Sequence[int], level: float) -> list[Point]:
    """The points on either side of `level`, for each variant that may be the fastest there."""
    least = _first_reaching(variants[-1], breadths, level)
    if variants[-1](least).recall < level:
        return [variants[-1](least)]

    # From the most accurate variant down, each needs at least the breadth of the one before.
    brackets: list[tuple[float, list[Point]]] = []
    high = least
    for measure in reversed(variants):
        wider = [breadth for breadth in breadths if high <= breadth <= _MOST_WIDENING * least]
        high = _first_reaching(measure, wider, level)
        if measure(high).recall < level:
            break
        step = breadths.index(high)
        while step > 0 and measure(breadths[step - 1]).recall >= level:
            step -= 1
        if step == 0:
            brackets.append((breadths[0], [measure(breadths[0])]))
        else:
            below, above = measure(breadths[step - 1]), measure(breadths[step])
            share = (level - below.recall) / (above.recall - below.recall)
            needed = breadths[step - 1] + share * (breadths[step] - breadths[step - 1])
            brackets.append((needed, [below, above]))

    points, narrowest = [], float("inf")
    for needed, bracket in reversed(brackets):
        if needed <= _WORTH_TIMING * narrowest:
            points += bracket
            narrowest = needed
    return points


def bracket(
    variants: Sequence[Measure], least: int, most: int | None, levels: Sequence[float]
) -> list[Point]:
    """The points around each level of recall; for a level out of reach, the most accurate one.

    `variants` run from the cheapest to the most accurate, and breadths from `least` to `most`.
    """
    most = most or _BREADTHS[-1]
    breadths = sorted({least, most, *(b for b in _BREADTHS if least < b < most)})
    variants = [cache(measure) for measure in variants]
    points: list[Point] = []
    for level in sorted(levels):
        around = _around(variants, breadths, level)
        points += [point for point in around if point not in points]
        if around[-1].recall < level:
            break
    return sorted(points, key=lambda point: point.recall)


def sweep(built: Built, data: Dataset, k: int, levels: Sequence[float]) -> list[Point]:
    """`bracket` for an IVF or graph index."""

    def measurer(variant: Tuning) -> Measure:
        return lambda breadth: measure_recall(built, data, k, breadth, variant)

    lists = built.contender.lists
    variants = [measurer(variant) for variant in built.contender.variants(k)]
    return bracket(variants, 1 if lists else k, lists, levels)
