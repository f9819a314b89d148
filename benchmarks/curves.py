"""An index's recall and speed at several breadths of search."""

from dataclasses import dataclass, field
from itertools import pairwise

from .contenders import Tuning, is_ours


@dataclass
class Point:
    breadth: int | None
    """nprobe or efSearch; None for a flat index."""
    recall: float
    ms: dict[str, float] = field(default_factory=dict)
    """Milliseconds a query, by mode."""
    variant: Tuning = field(default_factory=dict)
    """Other settings that change the recall, such as how many candidates are scored again."""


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
    """By rising recall."""
    build_threads: int = 1
    build_blas: str | None = None

    @property
    def ours(self) -> bool:
        return is_ours(self.name)

    def front(self, mode: str) -> list[Point]:
        """The Pareto front: the points that no other beats in both recall and time, by recall."""
        front: list[Point] = []
        for point in sorted(self.points, key=lambda point: (-point.recall, point.ms[mode])):
            if not front or point.ms[mode] < front[-1].ms[mode]:
                front.append(point)
        return front[::-1]

    def ms_at(self, level: float, mode: str) -> float | None:
        """The time for a recall of at least `level`, or None if the index does not reach it.

        It is interpolated on the front, as a straight line of log time against recall.
        """
        front = self.front(mode)
        if front[0].recall >= level:
            return front[0].ms[mode]
        for low, high in pairwise(front):
            if high.recall >= level:
                share = (level - low.recall) / (high.recall - low.recall)
                return float(low.ms[mode] ** (1 - share) * high.ms[mode] ** share)
        return None
