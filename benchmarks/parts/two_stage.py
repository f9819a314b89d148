"""What the two-stage scan gains in speed and costs in recall."""

from functools import partial

import faiss_bebr

from ..building import Built, load_or_build
from ..datasets import Dataset
from ..lineups import FLAT
from ..race import time_search
from ..results import Figure, Result, Row
from ..settings import Settings
from ..sweep import measure_recall
from ..timing import MODES, best_of

_KS = (10, 100)


def _time(built: Built, data: Dataset, k: int, mode: str, two_stage: bool) -> float:
    faiss_bebr.configure(built.contender.index, two_stage=two_stage)
    return time_search(built, data, k, None, mode, {})


def run(data: Dataset, settings: Settings) -> Result:
    result = Result(f"The two-stage scan on {data.name}", "One thread, milliseconds a query.")
    for name in settings.select(FLAT):
        built = load_or_build(name, data, settings)
        for k in _KS:
            recalls = {}
            for on in (True, False):
                faiss_bebr.configure(built.contender.index, two_stage=on)
                recalls[on] = measure_recall(built, data, k, None).recall
            timers = {
                (m, on): partial(_time, built, data, k, m, on) for m in MODES for on in recalls
            }
            ms = best_of(settings.rounds, timers)
            row: Row = {
                "index": name,
                "k": k,
                "recall": recalls[True],
                "recall off": recalls[False],
            }
            for mode in MODES:
                row[f"{mode} ms"] = ms[mode, True]
                row[f"{mode} speed-up"] = ms[mode, False] / ms[mode, True]
            result.rows.append(row)
            loss = recalls[False] - recalls[True]
            result.figures.append(Figure(f"{name}: recall lost at k = {k}", loss, at_most=0.005))
    return result
