"""Measures several indexes side by side."""

from collections.abc import Callable, Sequence
from functools import partial

from .building import Built, load_or_build
from .contenders import Tuning
from .curves import Curve, Point
from .datasets import Dataset
from .settings import Settings
from .storage import stored_bytes
from .timing import BATCH, MODES, best_of, search_ms
from .tuning import fastest_tuning

# Enough calls to last some tens of milliseconds.
_SINGLE_FLAT_QUERIES = 50
_SINGLE_QUERIES = 300

PointChooser = Callable[[Built], list[Point]]


def time_search(
    built: Built, data: Dataset, k: int, breadth: int | None, mode: str, tuning: Tuning
) -> float:
    singles = _SINGLE_FLAT_QUERIES if breadth is None else _SINGLE_QUERIES
    search = built.contender.searcher(k, breadth, tuning)
    return search_ms(search, data.queries, mode, BATCH if mode == "batch" else singles)


def _untimed_curve(built: Built, data: Dataset, k: int, points: list[Point]) -> Curve:
    size, empty, n = stored_bytes(built.path), built.build.empty_bytes, len(data.vectors)
    typical = points[len(points) // 2]
    return Curve(
        name=built.contender.name,
        library=built.contender.library,
        stored_bytes=size / n,
        added_bytes=None if empty is None else (size - empty) / n,
        build_seconds=built.build.train_seconds + built.build.add_seconds,
        tunings={mode: fastest_tuning(built, data.queries, k, mode, typical) for mode in MODES},
        points=points,
        build_threads=built.build.threads,
        build_blas=built.build.blas,
    )


def race(
    names: Sequence[str], data: Dataset, k: int, choose: PointChooser, settings: Settings
) -> list[Curve]:
    """Times the selected indexes of `names` in turn, at the points that `choose` gives each."""
    indexes = [load_or_build(name, data, settings) for name in settings.select(names)]
    curves = [_untimed_curve(built, data, k, choose(built)) for built in indexes]
    timers = {
        (step, mode, i): partial(
            time_search, built, data, k, point.breadth, mode, tuning | point.variant
        )
        for i, (built, curve) in enumerate(zip(indexes, curves, strict=True))
        for step, point in enumerate(curve.points)
        for mode, tuning in curve.tunings.items()
    }
    # In this order other indexes run between any two timings of one, which would otherwise find
    # the neighbors of the same queries still in the CPU's caches.
    order = sorted(timers, key=lambda key: (key[0] / len(curves[key[2]].points), *key[1:]))
    in_turn = {key: timers[key] for key in order}
    for (step, mode, i), ms in best_of(settings.rounds, in_turn).items():
        curves[i].points[step].ms[mode] = ms
    return curves
