"""An index's recall and speed at several breadths of search."""

from dataclasses import dataclass, field
from itertools import pairwise

from .contenders import Labels, Tuning, is_ours


def recall(found: Labels, truth: Labels) -> float:
    """The share of the true neighbours that were found."""
    return float((truth[:, :, None] == found[:, None, :]).any(axis=2).mean())


@dataclass
class Point:
    breadth: int | None
    """nprobe or efSearch; None for a flat index."""
    recall: float
    ms: dict[str, float] = field(default_factory=dict)
    """Milliseconds a query, by mode."""


@dataclass
class Curve:
    name: str
    library: str
    stored_bytes: float
    """The size of the index's file over the number of vectors."""
    added_bytes: float | None
    """The same, less what the trained but empty index takes."""
    build_seconds: float
    tunings: dict[str, Tuning]
    points: list[Point]
    """By rising breadth."""

    @property
    def ours(self) -> bool:
        return is_ours(self.name)

    def ms_at(self, level: float, mode: str) -> float | None:
        """The time for a recall of at least `level`, or None if the index does not reach it.

        Between two points it is interpolated, as a straight line of log time against recall.
        """
        if self.points[0].recall >= level:
            return self.points[0].ms[mode]
        for low, high in pairwise(self.points):
            if high.recall >= level:
                share = (level - low.recall) / (high.recall - low.recall)
                return float(low.ms[mode] ** (1 - share) * high.ms[mode] ** share)
        return None
