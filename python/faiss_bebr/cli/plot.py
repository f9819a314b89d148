"""The chart of `bebr eval --plot`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..readers import InputError, require
from .measure import Result
from .outputs import replacing

_SUFFIXES = (".png", ".svg", ".pdf")
_STYLES = {
    "rbe": ("RBE", "tab:blue", "o"),
    "stock": ("stock FAISS", "tab:orange", "s"),
    "exact": ("exact", "tab:gray", "D"),
}


def check_plot(path: Path) -> Any:
    """Raises unless a chart can be drawn to `path`. Gives matplotlib's Figure class."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the name of a plot must end in {', '.join(_SUFFIXES)}")
    return require("matplotlib.figure", "plot", "--plot").Figure


def save_plot(path: Path, results: Sequence[Result], title: str, k: int) -> None:
    figure = check_plot(path)(figsize=(11, 4.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    by_size, by_time = figure.subplots(1, 2, sharey=True)
    by_size.set_ylabel(f"recall at {k}")
    for axes, measure, label in (
        (by_size, "bytes_per_vector", "bytes a vector, everything counted"),
        (by_time, "single_ms", "ms for a single query, one thread"),
    ):
        for kind, (name, colour, marker) in _STYLES.items():
            points = [(getattr(r, measure), r.recall) for r in results if r.kind == kind]
            if points:
                axes.scatter(*zip(*points, strict=True), label=name, color=colour, marker=marker)
        for factory in dict.fromkeys(result.factory for result in results):
            # One index at several settings is one line, named at its first point.
            result, *_ = line = [r for r in results if r.factory == factory]
            points = [(getattr(r, measure), r.recall) for r in line]
            axes.plot(*zip(*points, strict=True), color=_STYLES[result.kind][1], linewidth=1)
            axes.annotate(
                factory,
                points[0],
                xytext=(-5, 4) if result.kind == "rbe" else (5, -9),
                textcoords="offset points",
                horizontalalignment="right" if result.kind == "rbe" else "left",
                color=_STYLES[result.kind][1],
                fontsize=7,
            )
        axes.set(xscale="log", xlabel=label, xmargin=0.15)
        axes.grid(alpha=0.3, which="both")
    by_size.legend(loc="lower right")
    with replacing(path) as new:
        figure.savefig(new, dpi=150, format=path.suffix[1:].lower())
