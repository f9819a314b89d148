"""What a part of the benchmark hands back."""

from dataclasses import dataclass, field

from .curves import Curve

Row = dict[str, str | int | float | None]


@dataclass(frozen=True)
class Figure:
    """A headline number, and the bound that the project holds itself to, if any."""

    label: str
    value: float | None
    """None where it does not exist, as for speed at a recall that we do not reach."""
    at_least: float | None = None
    at_most: float | None = None

    def met(self) -> bool:
        return (
            self.value is not None
            and (self.at_least is None or self.value >= self.at_least)
            and (self.at_most is None or self.value <= self.at_most)
        )


@dataclass
class Result:
    title: str
    note: str
    rows: list[Row] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    """Plotted, if there are any."""
