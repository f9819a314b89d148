"""Plots of recall against queries a second and against bytes."""

import re
from collections import defaultdict
from itertools import cycle
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from .curves import Curve

_OURS = "#d62728"
_PEER_COLOURS = ("#1f77b4", "#2ca02c", "#7f7f7f", "#9467bd", "#e69f00", "#17becf", "#8c564b")
_PEER_MARKERS = "s^vDPX*"
_PANELS = ("queries a second, one at a time", "queries a second, in batches", "bytes a vector")
_FLAT_FAMILIES = {
    "RBE": "RBE",
    "PCAR": "PCA and PQ FastScan",
    "PQ": "PQ FastScan",
    "RR,RaBitQ": "RaBitQ FastScan",
    "turbovec": "turbovec",
}


def _series_name(curve: Curve) -> str:
    """An index with a breadth is a series by itself; flat ones of a kind form one together."""
    family = re.match("|".join(_FLAT_FAMILIES), curve.name)
    return _FLAT_FAMILIES[family[0]] if family and not curve.points[0].breadth else curve.name


def plot(path: Path, title: str, curves: list[Curve]) -> None:
    series = defaultdict(list)
    for curve in curves:
        series[_series_name(curve)].append(curve)

    figure = Figure(figsize=(12, 4.6), layout="constrained")
    panels = figure.subplots(1, len(_PANELS), sharey=True)
    peer_styles = cycle(zip(_PEER_COLOURS, _PEER_MARKERS, strict=True))
    for name, members in series.items():
        ours = members[0].ours
        colour, marker = (_OURS, "o") if ours else next(peer_styles)
        samples = sorted(
            (point.recall, 1e3 / point.ms["single"], 1e3 / point.ms["batch"], curve.stored_bytes)
            for curve in members
            for point in curve.points
        )
        recalls, *columns = zip(*samples, strict=True)
        for panel, values in zip(panels, columns, strict=True):
            width = 2.2 if ours else 1.0
            panel.plot(values, recalls, marker=marker, color=colour, linewidth=width, label=name)

    for panel, label in zip(panels, _PANELS, strict=True):
        panel.set(xscale="log", xlabel=label)
        low, high = panel.get_xlim()
        if high > 4 * low:
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        else:
            panel.set_xscale("linear")
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.tick_params(labelsize=8)
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("recall")
    figure.suptitle(title)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=110)
