"""The encoder's rate, and the recall it buys, at each effort."""

from functools import partial

import faiss

import faiss_bebr
from faiss_bebr.tuning.recall import recall

from ..building import load_or_build
from ..datasets import Dataset
from ..results import Figure, Result
from ..settings import Settings
from ..timing import seconds

INDEXES = ["RBE256", "RBE768"]
# Each further step takes four times as long.
_EFFORTS = range(3)
_CHUNK = 10_000
_K = 10


def _rate(index: faiss.Index, data: Dataset) -> float:
    """Adds every vector, and gives the rate of the fastest whole chunk."""
    times = []
    for start in range(0, len(data.vectors), _CHUNK):
        chunk = data.vectors[start : start + _CHUNK]
        elapsed = seconds(partial(index.add, chunk))
        if len(chunk) == _CHUNK:
            times.append(elapsed)
    return _CHUNK / min(times)


def run(data: Dataset, settings: Settings) -> Result:
    note = (
        f"One thread, the fastest add of {_CHUNK:,} vectors, and recall at k = {_K}. Every effort "
        "encodes with the same binarizer, trained with default options."
    )
    result = Result(f"Encoding on {data.name}", note)
    for name in settings.select(INDEXES):
        index = load_or_build(name, data, settings).contender.index
        default = faiss_bebr.options(index).effort
        for effort in _EFFORTS:
            index.reset()
            faiss_bebr.configure(index, effort=effort)
            rate = _rate(index, data)
            share = recall(index.search(data.queries, _K)[1], data.ground_truth(_K))
            result.rows.append(
                {"index": name, "effort": effort, "vectors a second": rate, "recall": share}
            )
            if (data.name, name, effort) == ("wordnet", "RBE256", default):
                label = f"{name}: vectors a second at the default effort"
                result.figures.append(Figure(label, rate, at_least=25_000))
    return result
