"""The time to train and add, beside a peer that is built in the same run."""

import faiss

from faiss_bebr.tuning.recall import recall

from .. import contenders
from ..building import build
from ..datasets import Dataset
from ..lineups import GRAPH
from ..results import Figure, Result
from ..settings import Settings

# Our index, its peer, and the most that we may take of the peer's time.
_PAIRS = {
    "RBE256": ("PCAR216,PQ72x4fs", 5.0),
    "IVF4096,RBE256": ("IVF4096,PQ64x4fs", 0.5),
    GRAPH: ("HNSW32,SQ8", 2.0),
}
_K = 10
_NPROBES = (16, 64, 256)


def _recall_lost_to_clustering(name: str, index: faiss.Index, data: Dataset) -> list[Figure]:
    """Beside an index of the same kind whose centroids come from FAISS's k-means."""
    plain = faiss.index_factory(data.d, name, index.metric_type)
    faiss.Clustering(data.d, plain.nlist, plain.cp).train(data.vectors, plain.quantizer)
    plain.train(data.vectors)
    plain.add(data.vectors)
    figures = []
    for nprobe in _NPROBES:
        index.nprobe = plain.nprobe = nprobe
        own, theirs = (
            recall(i.search(data.queries, _K)[1], data.ground_truth(_K)) for i in (index, plain)
        )
        label = f"{name}: recall at nprobe {nprobe} lost against FAISS's k-means"
        figures.append(Figure(label, theirs - own, at_most=0.005))
    return figures


def run(data: Dataset, settings: Settings) -> Result:
    note = f"CPU seconds on one thread, for {len(data.vectors):,} vectors."
    result = Result(f"Building on {data.name}", note)
    for ours in settings.select(_PAIRS):
        peer, limit = _PAIRS[ours]
        pair = {name: contenders.create(name, data.d, data.metric) for name in (ours, peer)}
        totals = {}
        for name, contender in pair.items():
            times = build(contender, data.vectors)
            totals[name] = times.train_seconds + times.add_seconds
            result.rows.append(
                {"index": name, "train s": times.train_seconds, "add s": times.add_seconds}
            )
        label = f"{ours}: time over that of {peer}"
        result.figures.append(Figure(label, totals[ours] / totals[peer], at_most=limit))
        if pair[ours].lists:
            result.figures += _recall_lost_to_clustering(ours, pair[ours].index, data)
    return result
