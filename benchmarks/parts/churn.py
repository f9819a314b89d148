"""The graph as its vectors are removed and added again, and the time to remove a single one."""

from functools import partial

import numpy as np

from faiss_bebr.tuning.recall import recall

from ..building import load_or_build
from ..datasets import Dataset
from ..lineups import GRAPH
from ..results import Figure, Result
from ..settings import Settings
from ..timing import seconds

_K = 10
_EFS = (16, 32, 64)
_CYCLES = 10
_SINGLE_REMOVALS = 30


def run(data: Dataset, settings: Settings) -> Result:
    index = load_or_build(GRAPH, data, settings).contender.index
    truth, n = data.ground_truth(_K), len(data.vectors)
    random = np.random.default_rng(0)
    rows = np.arange(n)  # of the data set, in the index's order

    def recalls() -> list[float]:
        found = []
        for ef in _EFS:
            index.hnsw.efSearch = ef
            found.append(recall(rows[index.search(data.queries, _K)[1]], truth))
        return found

    before = recalls()
    for _ in range(_CYCLES):
        ids = random.choice(n, n // 10, replace=False)
        index.remove_ids(ids)
        index.add(data.vectors[rows[ids]])
        rows = np.concatenate([np.delete(rows, ids), rows[ids]])
    after = recalls()

    # Later ids shift down, so a removal must at least read and write the table of neighbors.
    table = np.zeros(index.hnsw.neighbors.size(), "int32")
    singles = random.integers(0, n - _SINGLE_REMOVALS, (_SINGLE_REMOVALS, 1))
    one = float(np.median([seconds(partial(index.remove_ids, ids)) for ids in singles]))
    one_pass = min(seconds(partial(np.add, table, 1, out=table)) for _ in range(5))

    note = (
        f"{GRAPH}, recall at k = {_K} before and after a tenth of the vectors is removed and added "
        f"again, {_CYCLES} times over. On one thread, removing one vector took {1e3 * one:.1f} ms."
    )
    result = Result(f"Churn in a graph on {data.name}", note)
    for ef, old, new in zip(_EFS, before, after, strict=True):
        result.rows.append({"ef": ef, "before": old, "after": new})
        result.figures.append(Figure(f"recall lost at ef {ef}", old - new, at_most=0.01))
    label = "removing one vector: time over that of one pass over the neighbors"
    result.figures.append(Figure(label, one / one_pass))
    return result
