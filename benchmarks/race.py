"""Measures several indexes side by side."""

from collections.abc import Callable, Sequence
from functools import partial

from .building import Built, load_or_build
from .contenders import Tuning
from .curves import Curve, Point, recall
from .datasets import Dataset
from .settings import Settings
from .timing import BATCH, MODES, best_of, search_ms
from .tuning import fastest_tuning

_BREADTHS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 24, 32, 48, 64, 100, 128, 192, 256, 384, 512, 768)
# A sweep ends once a step up gains less recall than this.
_SATURATED = 0.002
# Enough calls to last some tens of milliseconds.
_SINGLE_FLAT_QUERIES = 50
_SINGLE_QUERIES = 300

PointChooser = Callable[[Built], list[Point]]


def measure_recall(built: Built, data: Dataset, k: int, breadth: int | None) -> Point:
    """Recall over all of the data set's queries."""

    def compute() -> float:
        search = built.contender.searcher(k, breadth, built.contender.tunings(k, True)[0])
        return recall(search(data.queries), data.ground_truth(k))

    return Point(breadth, built.remember(f"recall k={k} breadth={breadth}", compute))


def sweep(built: Built, data: Dataset, k: int, levels: Sequence[float]) -> list[Point]:
    """The points on either side of each level of recall; if it reaches none, its best point."""
    least = 1 if "IVF" in built.contender.name else k
    points: list[Point] = []
    for breadth in (breadth for breadth in _BREADTHS if breadth >= least):
        points.append(measure_recall(built, data, k, breadth))
        gain = points[-1].recall - points[-2].recall if len(points) > 1 else 1.0
        if points[-1].recall >= max(levels) or gain < _SATURATED:
            break
    kept = set()
    for level in levels:
        above = [i for i, point in enumerate(points) if point.recall >= level]
        if above:
            kept |= {max(above[0] - 1, 0), above[0]}
    return [points[i] for i in sorted(kept)] or points[-1:]


def time_search(
    built: Built, data: Dataset, k: int, breadth: int | None, mode: str, tuning: Tuning
) -> float:
    singles = _SINGLE_FLAT_QUERIES if breadth is None else _SINGLE_QUERIES
    search = built.contender.searcher(k, breadth, tuning)
    return search_ms(search, data.queries, mode, BATCH if mode == "batch" else singles)


def _untimed_curve(built: Built, data: Dataset, k: int, points: list[Point]) -> Curve:
    size, empty, n = built.path.stat().st_size, built.build.empty_bytes, len(data.vectors)
    typical = points[len(points) // 2].breadth
    return Curve(
        name=built.contender.name,
        library=built.contender.library,
        stored_bytes=size / n,
        added_bytes=None if empty is None else (size - empty) / n,
        build_seconds=built.build.train_seconds + built.build.add_seconds,
        tunings={mode: fastest_tuning(built, data.queries, k, mode, typical) for mode in MODES},
        points=points,
    )


def race(
    names: Sequence[str], data: Dataset, k: int, choose: PointChooser, settings: Settings
) -> list[Curve]:
    """Times the selected indexes of `names` in turn, at the points that `choose` gives each."""
    indexes = [load_or_build(n, data, settings.may_reuse(n)) for n in settings.select(names)]
    curves = [_untimed_curve(built, data, k, choose(built)) for built in indexes]
    trials = {
        (step, mode, i): partial(time_search, built, data, k, point.breadth, mode, tuning)
        for i, (built, curve) in enumerate(zip(indexes, curves, strict=True))
        for step, point in enumerate(curve.points)
        for mode, tuning in curve.tunings.items()
    }
    # In this order other indexes run between any two trials of one, which would otherwise find
    # the neighbours of the same queries still in the CPU's caches.
    in_turn = {key: trials[key] for key in sorted(trials)}
    for (step, mode, i), ms in best_of(settings.rounds, in_turn).items():
        curves[i].points[step].ms[mode] = ms
    return curves
