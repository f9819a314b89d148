"""The time of a flat search on awkward data, beside exact search of the same rows."""

from functools import partial

import faiss

from ..awkward.families import FAMILIES
from ..awkward.properties import Case
from ..contenders import Vectors
from ..results import Figure, Result, Row
from ..settings import Settings
from ..timing import best_of, search_ms

_D = 64
_ROWS = 100_000
_TRAINING_ROWS = 10_000
_QUERIES = 20
_SEEDS = 2
_METRICS = {"ip": faiss.METRIC_INNER_PRODUCT, "l2": faiss.METRIC_L2}
_INDEXES = ("RBE256", "RBE512")


def _single_ms(index: faiss.Index, queries: Vectors) -> float:
    return search_ms(lambda rows: index.search(rows, 10)[1], queries, "single", _QUERIES)


def _speed_ups(case: Case, settings: Settings) -> dict[str, float]:
    x, queries = case.data()
    timers = {}
    for name in ("Flat", *settings.select(_INDEXES)):
        index = faiss.index_factory(_D, name, case.metric)
        index.train(x[:_TRAINING_ROWS])
        index.add(x)
        timers[name] = partial(_single_ms, index, queries)
    times = best_of(settings.rounds, timers)
    return {name: times["Flat"] / ms for name, ms in times.items() if name != "Flat"}


def run(settings: Settings) -> Result:
    note = (
        f"The speed-up of single queries over IndexFlat, at its least in {_SEEDS} draws; "
        f"{_ROWS:,} vectors, d = {_D}, k = 10."
    )
    result = Result("Speed on awkward data", note)
    slowest = []
    for family in FAMILIES:
        row: Row = {"family": family}
        for label, metric in _METRICS.items():
            cases = [Case(seed, family, _D, _ROWS, 4, metric) for seed in range(_SEEDS)]
            draws = [_speed_ups(case, settings) for case in cases]
            for name in draws[0]:
                slowest.append(min(draw[name] for draw in draws))
                row[f"{name} {label}"] = slowest[-1]
        result.rows.append(row)
    result.figures.append(Figure("the least speed-up", min(slowest, default=None), at_least=1))
    return result
