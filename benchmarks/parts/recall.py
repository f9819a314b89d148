"""How closely target_recall is met, and what searching to it gains over a fixed setting."""

from functools import partial
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_bebr
from faiss_bebr.tuning.recall import recall
from faiss_bebr.tuning.settings import steps_to_goal

from ..building import SAMPLE_QUERIES, load_or_build
from ..contenders import Vectors
from ..datasets import Dataset
from ..results import Figure, Result, Row
from ..settings import Settings
from ..timing import BATCH, MODES, best_of, search_ms

_LISTS = {"wordnet": 1024, "contextual": 2048, "gradients": 1024, "wide": 512}
_CODES = {"gradients": "RBE768", "wide": "RBE3072"}
_KS = (1, 10, 100)
_TARGETS = (0.9, 0.95, 0.99)

Labels = NDArray[np.int64]


def structures(dataset: str) -> tuple[str, str, str]:
    """A flat index, lists and a graph over codes of one size."""
    codes = _CODES.get(dataset, "RBE1536")
    return codes, f"IVF{_LISTS.get(dataset, 256)},{codes}", f"HNSW16,{codes}"


def indexes(dataset: str) -> list[str]:
    return [name + end for name in structures(dataset)[1:] for end in ("", SAMPLE_QUERIES)]


def fixed(index: Any, breadth: int, selector: Any = None) -> Any:
    """Parameters with that nprobe or efSearch."""
    if isinstance(index, faiss.IndexIVF):
        return faiss.SearchParametersIVF(nprobe=breadth, sel=selector)
    return faiss.SearchParametersHNSW(efSearch=breadth, sel=selector)


def found(index: Any, queries: Vectors, k: int = 10, params: Any = None) -> Labels:
    labels: Labels = index.search(queries, k, params=params)[1]
    return labels


def full_scan(index: Any, queries: Vectors, k: int, selector: Any = None) -> Labels:
    if isinstance(index, faiss.IndexIVF):
        return found(index, queries, k, fixed(index, index.nlist, selector))
    return found(index.storage, queries, k, faiss.SearchParameters(sel=selector))


def breadth_for(index: Any, queries: Vectors, truth: Labels, goal: float) -> int:
    """About the least nprobe or efSearch that reaches a recall."""
    breadths = range(1, getattr(index, "nlist", 4096) + 1)

    def recall_at(breadth: int) -> float:
        return recall(found(index, queries, 10, fixed(index, breadth)), truth)

    *_, breadth = steps_to_goal(recall_at, goal, breadths, 1)
    return breadth


def _speed_ups(index: Any, queries: Vectors, truth: Labels, reached: float, rounds: int) -> Row:
    """Over a fixed setting of that recall, interpolated between the two around it."""
    high = breadth_for(index, queries, truth, reached)
    around = [fixed(index, breadth) for breadth in (max(high - 1 - high // 8, 1), high)]
    recalls = [recall(found(index, queries, 10, params), truth) for params in around]
    timers = {
        (i, mode): partial(search_ms, partial(found, index, params=params), queries, mode, BATCH)
        for mode in MODES
        for i, params in enumerate([*around, None])
    }
    ms = best_of(rounds, timers)
    row: Row = {"fixed setting": high}
    for mode in MODES:
        row[f"{mode} ms"] = ms[2, mode]
        at_equal_recall = np.interp(reached, recalls, [ms[0, mode], ms[1, mode]])
        row[f"{mode} speed-up"] = float(at_equal_recall) / ms[2, mode]
    return row


def _rows(name: str, data: Dataset, settings: Settings) -> list[Any]:
    index: Any = load_or_build(name, data, settings).contender.index
    queries, has_samples = data.queries, name.endswith(SAMPLE_QUERIES)
    truth = full_scan(index, queries, max(_KS))
    rows = []
    for target in _TARGETS if has_samples else (faiss_bebr.options(index).target_recall,):
        faiss_bebr.configure(index, target_recall=target)
        recalls = {f"k = {k}": recall(found(index, queries, k), truth[:, :k]) for k in _KS}
        row: Row = {"index": name, "target": target, **recalls}
        if has_samples:
            row |= _speed_ups(index, queries, truth[:, :10], recalls["k = 10"], settings.rounds)
        rows.append(row)
    return rows


def _figures(name: str, rows: list[Any]) -> list[Figure]:
    if not name.endswith(SAMPLE_QUERIES):
        least = min(rows[0][f"k = {k}"] for k in _KS)
        return [Figure(f"{name}: least recall by default", least, at_least=0.92)]
    gaps = [row["k = 10"] - row["target"] for row in rows]
    gain = 1.15 if name.startswith("IVF") else 1
    return [
        Figure(f"{name}: recall less target, at least", min(gaps), at_least=-0.015),
        Figure(f"{name}: recall less target, at most", max(gaps), at_most=0.04),
        *(
            Figure(f"{name}: {mode} speed-up at 0.95", rows[1][f"{mode} speed-up"], at_least=gain)
            for mode in MODES
        ),
    ]


def run(data: Dataset, settings: Settings) -> Result:
    result = Result(
        f"Searching {data.name} to a recall",
        "Recall is the share of the results of a full scan of the same codes. A speed-up is over "
        "the fixed nprobe or efSearch of equal recall, at k = 10.",
    )
    for name in settings.select(indexes(data.name)):
        rows = _rows(name, data, settings)
        result.rows += rows
        result.figures += _figures(name, rows)
    return result
