"""Graphs and lists beside the fastest libraries, at the recalls that services run at."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from .. import environment
from ..curves import Curve
from ..datasets import Dataset
from ..lineups import lineup
from ..race import race
from ..results import Figure, Result, Row
from ..settings import Settings
from ..sweep import sweep
from ..timing import MODES
from .comparison import method

_IVF_SPEEDS = {"wordnet": 2, "contextual": 2, "wide": 2, "gradients": 1.5, "fashion": 1.2}
DATA = tuple(_IVF_SPEEDS)


@dataclass(frozen=True)
class Targets:
    """What our best index must show beside the fastest peer. A share is of that peer's figure."""

    speed: float
    bytes: float | None = None
    byte_share: float | None = None
    build_share: float | None = None

    def allow(self, ours: Curve, peer: Curve) -> bool:
        """Whether `ours` is small enough."""
        share = ours.stored_bytes / peer.stored_bytes
        return (self.bytes is None or ours.stored_bytes <= self.bytes) and (
            self.byte_share is None or share <= self.byte_share
        )


def targets_for(structure: str, data: Dataset, zen5: bool) -> Targets:
    if structure == "ivf":
        return Targets(_IVF_SPEEDS[data.name], bytes=1.1 * data.vectors[0].nbytes)
    share = 0.6 if data.name in ("wordnet", "contextual") else 1
    return Targets(1.3 if zen5 else 1, byte_share=share, build_share=0.5)


def _fastest(curves: Sequence[Curve], level: float, mode: str) -> tuple[Curve, float] | None:
    times = [(curve, ms) for curve in curves if (ms := curve.ms_at(level, mode))]
    return min(times, key=lambda pair: pair[1], default=None)


def _cost_figures(ours: Curve, peer: Curve, targets: Targets) -> list[Figure]:
    size, seconds = ours.stored_bytes, ours.build_seconds
    share = Figure(
        f"{ours.name}: bytes over those of {peer.name}",
        size / peer.stored_bytes,
        at_most=targets.byte_share,
    )
    threads = ""
    if ours.build_threads != peer.build_threads:
        threads = f", on {ours.build_threads} threads against {peer.build_threads}"
    build = Figure(
        f"{ours.name}: build time over that of {peer.name}{threads}",
        seconds / peer.build_seconds,
        at_most=targets.build_share,
    )
    whole = [Figure(f"{ours.name}: bytes", size, at_most=targets.bytes)] if targets.bytes else []
    return [*whole, share, build]


def target_figures(
    curves: Sequence[Curve], levels: Sequence[float], targets: Targets
) -> list[Figure]:
    """Our best beside the fastest peer at each recall and in each mode, and then what those cost.

    Our best is the fastest that is small enough, or if none of those reaches the recall, of all.
    """
    ours, peers = [c for c in curves if c.ours], [c for c in curves if not c.ours]
    speeds, costs = [], []
    for level in levels if ours else ():
        for mode in MODES:
            if (fastest := _fastest(peers, level, mode)) is None:
                continue
            peer, peer_ms = fastest
            small = [curve for curve in ours if targets.allow(curve, peer)]
            best = _fastest(small, level, mode) or _fastest(ours, level, mode)
            name = best[0].name if best else "none reaches it"
            if best and not targets.allow(best[0], peer):
                name += " (too large)"
            label = f"recall {level:g}, {mode}: {name}, speed over {peer.name}"
            speeds.append(Figure(label, peer_ms / best[1] if best else None, targets.speed))
            costs += _cost_figures(best[0], peer, targets) if best else []
    return speeds + list(dict.fromkeys(costs))


def summary(curve: Curve, levels: Sequence[float]) -> Row:
    row: Row = {
        "index": curve.name,
        "bytes": curve.stored_bytes,
        "build s": curve.build_seconds,
        "build threads": curve.build_threads,
        "build BLAS": curve.build_blas,
    }
    recalls = [point.recall for point in curve.points]
    for level in levels:
        for mode in MODES:
            ms = curve.ms_at(level, mode)
            row[f"{level:g} {mode}"] = f"not reached: {max(recalls):.4f}" if ms is None else ms
    if min(recalls) > min(levels):
        row["lowest recall"] = min(recalls)
    return row


def run(data: Dataset, settings: Settings, structure: str, k: int) -> Result:
    choose = partial(sweep, data=data, k=k, levels=settings.recalls)
    curves = race(lineup(data.name, f"high-recall-{structure}"), data, k, choose, settings)
    note = (
        f"{method(data, settings)} The time at a recall is interpolated between an index's best "
        "settings. Where a recall is not reached, the cell gives the highest that the sweep found. "
        "An index with a lowest recall exceeds the first level at its narrowest search, and is "
        "timed there."
    )
    targets = targets_for(structure, data, environment.is_zen5())
    return Result(
        f"{'Graph' if structure == 'graph' else 'IVF'} indexes at high recall on {data.name}, "
        f"k = {k}",
        note,
        [summary(curve, settings.recalls) for curve in curves],
        target_figures(curves, settings.recalls, targets),
        curves,
    )
