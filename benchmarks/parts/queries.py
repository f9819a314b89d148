"""What training on sample queries gains in recall, and what it costs."""

from functools import partial
from typing import Any

import faiss

import faiss_bebr
from faiss_bebr.tuning.measure import saved_size, threads
from faiss_bebr.tuning.recall import recall

from ..contenders import Vectors
from ..datasets import Dataset, training_queries
from ..results import Figure, Result, Row
from ..settings import Settings
from ..timing import BATCH, MODES, best_of, search_ms, seconds

_FEW_QUERIES = 100
_PEERS = ("SQ4",)
# With all training queries of next_token.
_GOALS = {
    "RBE768": 0.74,
    "RBE1536": 0.86,
    "RBE3072": 0.95,
    "IVF256,RBE1536": 0.72,
    "HNSW32,RBE1536": 0.8,
}
_USUAL_INDEXES = ("RBE256", "RBE768", "IVF256,RBE1536", "HNSW32,RBE1536")


def _train(name: str, data: Dataset, queries: Vectors | None) -> tuple[Any, float]:
    """The empty index, and the seconds of its training."""
    metric = faiss.METRIC_INNER_PRODUCT if data.metric == "ip" else faiss.METRIC_L2
    index: Any = faiss.index_factory(data.d, name, metric)
    if name.startswith("IVF"):
        index.nprobe = 32
    elif name.startswith("HNSW"):
        index.hnsw.efSearch = 128
    if queries is None:
        return index, seconds(lambda: index.train(data.vectors))
    return index, seconds(lambda: faiss_bebr.train_with_queries(index, data.vectors, queries))


def _rows(name: str, data: Dataset, settings: Settings) -> list[Row]:
    """One without training queries, and for RBE codes one for each size of sample."""
    sample, truth = training_queries(data.name), data.ground_truth(10).copy()
    counts = (0,) if name in _PEERS else (0, _FEW_QUERIES, len(sample))
    with threads(settings.build_threads):
        trained = {n: _train(name, data, sample[:n] if n else None) for n in counts}
        some = data.vectors[:1000]
        codes = {n: index.sa_encode(some).tobytes() for n, (index, _) in trained.items()}
        # An index whose codes and lists the queries left as they were is filled and measured once.
        indexes = {n: index for n, (index, _) in trained.items() if n == 0 or codes[n] != codes[0]}
        for index in indexes.values():
            index.add(data.vectors)
    timed = min(len(data.queries), 50 if name in _PEERS else BATCH)
    timers = {
        (n, mode): partial(search_ms, partial(index.search, k=10), data.queries, mode, timed)
        for mode in MODES
        for n, index in indexes.items()
    }
    ms = best_of(settings.rounds, timers)
    rows: list[Row] = []
    for n, (_, spent) in trained.items():
        measured = n if n in indexes else 0
        index = indexes[measured]
        found = index.search(data.queries, 10)[1]
        rows.append(
            {
                "index": name,
                "queries": n,
                "changed": "yes" if measured else "no",
                "recall": recall(found, truth),
                **{f"{mode} ms": ms[measured, mode] for mode in MODES},
                "bytes": saved_size(index) / index.ntotal,
                "training s": spent,
            }
        )
    return rows


def _figures(name: str, rows: list[Any], has_goals: bool) -> list[Figure]:
    plain, *trained = rows
    loss = max(plain["recall"] - row["recall"] for row in trained)
    slowest = max(row[f"{mode} ms"] / plain[f"{mode} ms"] for row in trained for mode in MODES)
    time_label = f"{name}: search time over that without queries"
    if has_goals:
        # The plain index has a far lower recall at the same setting, so its time is no bound.
        return [
            Figure(f"{name}: recall", trained[-1]["recall"], at_least=_GOALS[name]),
            Figure(time_label, slowest),
        ]
    return [
        Figure(f"{name}: recall lost", loss, at_most=0.005),
        Figure(time_label, slowest, at_most=1.1),
    ]


def run(data: Dataset, settings: Settings) -> Result:
    result = Result(
        f"Training on queries of {data.name}",
        "Recall at k = 10, with nprobe 32 and efSearch 128. Bytes are the file's, a vector.",
    )
    has_goals = data.name == "next_token"
    for name in settings.select((*_GOALS, *_PEERS) if has_goals else _USUAL_INDEXES):
        rows: list[Any] = _rows(name, data, settings)
        result.rows += rows
        if name not in _PEERS:
            result.figures += _figures(name, rows, has_goals)
    return result
