"""The chart of `bebr eval --plot`."""

from collections.abc import Sequence
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..readers import InputError, require
from ..tuning.measure import Measurement
from .outputs import binary_output

_SUFFIXES = (".png", ".svg", ".pdf")
_STYLES = {
    "rbe": ("RBE", "tab:blue", "o"),
    "stock": ("stock FAISS", "tab:orange", "s"),
    "exact": ("exact", "tab:gray", "D"),
}
_CURVE_COLOURS = ("tab:green", "tab:purple", "tab:red", "tab:brown", "tab:cyan", "tab:pink")


def check_plot(path: Path) -> Any:
    """Raises unless a chart can be drawn to `path`. Gives matplotlib's Figure class."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the name of a plot must end in {', '.join(_SUFFIXES)}")
    return require("matplotlib.figure", "plot", "--plot").Figure


class _Label(NamedTuple):
    text: str
    point: tuple[float, float]
    colour: str


def _overlap(boxes: NDArray[Any], others: NDArray[Any]) -> NDArray[Any]:
    """The area that each box shares with all the others. A box is left, bottom, right, top."""
    low = np.maximum(boxes[:, None, :2], others[:, :2])
    high = np.minimum(boxes[:, None, 2:], others[:, 2:])
    areas: NDArray[Any] = (high - low).clip(0).prod(axis=2).sum(axis=1)
    return areas


def _squares(points: NDArray[Any], radius: float) -> NDArray[Any]:
    return np.hstack([points - radius, points + radius])


def _place_labels(axes: Any, labels: list[_Label]) -> None:
    """Puts each at the nearest free place, with a line to its point if that is far.

    A place is free if it is clear of labels and curves, too far from other points to seem to name
    them, and reached by a line that crosses no label.
    """
    pixels, to_pixels = axes.figure.dpi / 72, axes.transData.transform
    points = to_pixels(np.vstack([dots.get_offsets() for dots in axes.collections]))
    steps = (pair for line in axes.lines for pair in pairwise(to_pixels(line.get_xydata())))
    curves = _squares(np.vstack([points, *(np.linspace(*pair, 20) for pair in steps)]), 2 * pixels)
    written = np.empty((0, 4))
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ways = np.column_stack([np.cos(angles), np.sin(angles)])
    reaches = np.repeat(np.arange(7, 160, 8), len(ways))[:, None] * pixels
    ways = np.tile(ways, (len(reaches) // len(ways), 1))
    for label in sorted(labels, key=lambda label: -label.point[1]):
        text = axes.text(0, 0, label.text, color=label.colour, fontsize=7, ha="center", va="center")
        half = text.get_window_extent().size / 2 + pixels
        point = to_pixels(label.point)
        near = point + ways * reaches
        centres = near + np.sign(ways.round(1)) * half
        boxes = np.hstack([centres - half, centres + half])
        paths = np.linspace(point, near, 20)
        others = _squares(points[np.abs(points - point).sum(axis=1) > 0.01], 9 * pixels)
        outside = 4 * half.prod() - _overlap(boxes, axes.bbox.extents[None])
        cost = 100 * (_overlap(boxes, written) + outside)
        cost += _overlap(boxes, curves) + _overlap(boxes, others)
        cost += sum(_overlap(_squares(step, pixels), written) for step in paths)
        best = int(cost.round().argmin())
        written = np.vstack([written, boxes[best]])
        curves = np.vstack([curves, _squares(paths[:, best], pixels)])
        centre, end = axes.transData.inverted().transform([centres[best], near[best]])
        text.set_position(centre)
        if reaches[best] > 8 * pixels:
            line = zip(label.point, end, strict=True)
            axes.plot(*line, ":", color=label.colour, linewidth=0.7, scalex=False, scaley=False)


def draw(figure_class: Any, results: Sequence[Measurement], title: str, k: int) -> Any:
    figure = figure_class(figsize=(12, 6), layout="constrained")
    figure.suptitle(title, parse_math=False)
    by_size, by_time = figure.subplots(1, 2, sharey=True)
    labels: dict[Any, list[_Label]] = {by_size: [], by_time: []}
    by_size.set_ylabel(f"recall at {k}")
    for axes, measure, label in (
        (by_size, "bytes_per_vector", "bytes a vector, everything counted"),
        (by_time, "single_ms", "ms for a single query, one thread"),
    ):
        for kind, (name, colour, marker) in _STYLES.items():
            points = [(getattr(r, measure), r.recall) for r in results if r.kind == kind]
            if points:
                axes.scatter(*zip(*points, strict=True), label=name, color=colour, marker=marker)
        colours = cycle(_CURVE_COLOURS)
        for name in dict.fromkeys(result.index_name for result in results):
            # One index at several settings is one line, named at its best point.
            *_, result = line = [r for r in results if r.index_name == name]
            points = [(getattr(r, measure), r.recall) for r in line]
            colour = next(colours) if len(line) > 1 else _STYLES[result.kind][1]
            axes.plot(*zip(*points, strict=True), color=colour, linewidth=1, zorder=0.9)
            labels[axes].append(_Label(name, points[-1], colour))
        axes.set(xscale="log", xlabel=label, xmargin=0.25, ymargin=0.08)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_axisbelow(True)
        axes.grid(alpha=0.3, which="both")
    figure.legend(*by_size.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # the labels are placed for these positions of the axes
    for axes, own in labels.items():
        _place_labels(axes, own)
    return figure


def save_plot(path: Path, results: Sequence[Measurement], title: str, k: int) -> None:
    figure = draw(check_plot(path), results, title, k)
    with binary_output(path) as new:
        figure.savefig(new, dpi=150, format=path.suffix[1:].lower())
