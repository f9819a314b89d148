"""The time to train and add, beside a peer that is built in the same run."""

from .. import contenders
from ..building import build
from ..datasets import Dataset
from ..lineups import GRAPH
from ..results import Figure, Result
from ..settings import Settings

# Our index, its peer, and the most that we may take of the peer's time.
_PAIRS = {
    "RBE256": ("PCAR216,PQ72x4fs", 5.0),
    "IVF4096,RBE256": ("IVF4096,PQ64x4fs", 5.0),
    GRAPH: ("HNSW32,SQ8", 2.0),
}


def run(data: Dataset, settings: Settings) -> Result:
    note = f"CPU seconds on one thread, for {len(data.vectors):,} vectors."
    result = Result(f"Building on {data.name}", note)
    for ours in settings.select(_PAIRS):
        peer, limit = _PAIRS[ours]
        totals = {}
        for name in (ours, peer):
            times = build(contenders.create(name, data.d, data.metric), data.vectors)
            totals[name] = times.train_seconds + times.add_seconds
            result.rows.append(
                {"index": name, "train s": times.train_seconds, "add s": times.add_seconds}
            )
        label = f"{ours}: time over that of {peer}"
        result.figures.append(Figure(label, totals[ours] / totals[peer], at_most=limit))
    return result
