"""Flat indexes: recall, bytes and speed."""

from functools import partial

from ..building import Built
from ..curves import Curve, Point
from ..datasets import Dataset
from ..lineups import lineup
from ..race import race
from ..results import Figure, Result
from ..settings import Settings
from ..sweep import measure_recall
from .comparison import comparison, speed_figures

# On WordNet at k = 10: the least recall, and the least speed over the fastest of these peers.
WORDNET_TARGETS = {
    "RBE256": (0.70, 1.5, ("PCAR216,PQ72x4fs",)),
    "RBE512": (0.83, 2.0, ("PCAR272,PQ136x4fs",)),
    "RBE768": (0.885, 2.5, ("PQ192x4fs", "turbovec:2")),
    "RBE1536": (0.955, 2.0, ("PQ384x4fs", "RR,RaBitQfs4", "turbovec:4")),
}
# Peers' sizes come in steps, so one that is up to this much larger counts as equal.
_BYTES_SLACK = 1.1


def _recall(curve: Curve) -> float:
    return curve.points[0].recall


def _added_bytes(curve: Curve) -> float:
    return curve.added_bytes or curve.stored_bytes


def _against_targets(ours: Curve, peers: list[Curve]) -> list[Figure]:
    least_recall, least_speed, names = WORDNET_TARGETS[ours.name]
    code_bytes = int(ours.name.removeprefix("RBE")) / 8
    # The last block's padding is a few hundredths of a byte a vector.
    beyond_code = round(_added_bytes(ours) - code_bytes, 1)
    return [
        Figure(f"{ours.name}: recall", _recall(ours), at_least=least_recall),
        Figure(f"{ours.name}: bytes added beyond the code", beyond_code, at_most=4),
        *speed_figures(ours, [peer for peer in peers if peer.name.startswith(names)], least_speed),
    ]


def _lead(ours: Curve, peers: list[Curve]) -> list[Figure]:
    """Recall at equal bytes, and speed at equal recall.

    Flat indexes have no dial for recall. So the speed is set against every peer from the best of
    our size upwards, though that one may be less accurate than we are.
    """
    as_small = [peer for peer in peers if _added_bytes(peer) <= _BYTES_SLACK * _added_bytes(ours)]
    if not as_small:
        return []
    best = max(as_small, key=_recall)
    comparable = [peer for peer in peers if _recall(peer) >= min(_recall(best), _recall(ours))]
    label = f"{ours.name}: recall less that of {best.name}, the best of its size"
    return [
        Figure(label, _recall(ours) - _recall(best), at_least=0),
        *speed_figures(ours, comparable, 1),
    ]


def _only_point(data: Dataset, k: int, built: Built) -> list[Point]:
    return [measure_recall(built, data, k, None)]


def run(data: Dataset, settings: Settings, k: int) -> Result:
    curves = race(lineup(data.name, "flat"), data, k, partial(_only_point, data, k), settings)
    peers = [curve for curve in curves if not curve.ours]
    judge = _against_targets if (data.name, k) == ("wordnet", 10) else _lead
    figures = [figure for curve in curves if curve.ours for figure in judge(curve, peers)]
    return comparison(f"Flat indexes on {data.name}, k = {k}", data, curves, figures, settings)
