"""Recall on awkward data: the worst case of each family, beside stock quantizers."""

from dataclasses import replace

import faiss

from ..awkward.families import FAMILIES
from ..awkward.properties import LIMITS, Case, Indexes
from ..results import Figure, Result, Row
from ..settings import Settings

_D = 64
_ROWS = 4500
# Of 4 bits a dimension, of 8, and a graph of floats.
_INDEXES = (
    "RBE256",
    "IVF16,RBE256",
    "HNSW16,RBE256",
    "SQ4",
    "RR,RaBitQ4",
    "RBE512",
    "SQ8",
    "HNSW16,Flat",
)


def run(settings: Settings) -> Result:
    """Every property over the generator's cases."""
    result = Result(f"{settings.cases} cases of awkward data", "The most recall that is lost.")
    worst: dict[str, dict[str, float]] = {family: {} for family in FAMILIES}
    misses = dict.fromkeys(LIMITS, 0)
    for case in map(Case.draw, range(settings.cases)):
        for name, loss in Indexes(case).losses().items():
            worst[case.family][name] = max(loss, worst[case.family].get(name, loss))
            misses[name] += loss > LIMITS[name]
    for family, losses in worst.items():
        result.rows.append({"family": family, **{name: losses.get(name) for name in LIMITS}})
    for name, count in misses.items():
        result.figures.append(Figure(f"{name}: cases over {LIMITS[name]}", count, at_most=0))
    return result


def run_peers(_settings: Settings) -> Result:
    note = f"The least recall in 4 draws and both metrics; {_ROWS:,} vectors, d = {_D}."
    result = Result("Awkward data beside stock quantizers", note)
    gaps = []
    for family in FAMILIES:
        first = Case(0, family, _D, _ROWS, 4, faiss.METRIC_L2)
        recalls = []
        for seed in range(8):
            metric = (faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2)[seed % 2]
            indexes = Indexes(replace(first, seed=seed // 2, metric=metric))
            recalls.append({name: indexes.recall_of(name) for name in _INDEXES})
        row: Row = {name: min(draw[name] for draw in recalls) for name in _INDEXES}
        result.rows.append({"family": family, **row})
        gaps += [draw["SQ4"] - draw["RBE256"] for draw in recalls]
    result.figures.append(Figure("the most that SQ4 leads by", max(gaps), at_most=LIMITS["SQ4"]))
    return result
