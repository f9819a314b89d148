"""The graph after half of its vectors are removed, beside one built from the rest."""

from functools import partial

import faiss
import numpy as np

from faiss_bebr.tuning.recall import recall

from ..building import load_or_build
from ..datasets import Dataset, exact_neighbors
from ..lineups import GRAPH
from ..results import Figure, Result
from ..settings import Settings
from ..timing import seconds

_K = 10
_EFS = (16, 32, 64)


def run(data: Dataset, settings: Settings) -> Result:
    repaired = load_or_build(GRAPH, data, settings).contender.index
    fresh = faiss.clone_index(repaired)
    fresh.reset()
    n = len(data.vectors)
    removed = np.random.default_rng(0).choice(n, n // 2, replace=False)
    kept = np.delete(data.vectors, removed, axis=0)
    removal_seconds = seconds(partial(repaired.remove_ids, removed))
    build_seconds = seconds(partial(fresh.add, kept))

    note = (
        f"{GRAPH}, recall at k = {_K}. On one thread, removing {len(removed):,} vectors at random "
        f"took {removal_seconds:.1f} s, and a fresh build of the rest {build_seconds:.1f} s."
    )
    result = Result(f"Removal from a graph on {data.name}", note)
    truth = exact_neighbors(data.queries, kept, _K, data.metric)
    for ef in _EFS:
        repaired.hnsw.efSearch = fresh.hnsw.efSearch = ef
        after, anew = (recall(i.search(data.queries, _K)[1], truth) for i in (repaired, fresh))
        result.rows.append({"ef": ef, "after removal": after, "fresh build": anew})
        result.figures.append(Figure(f"recall lost at ef {ef}", anew - after, at_most=0.02))
    return result
