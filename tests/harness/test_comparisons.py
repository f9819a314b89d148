"""The arithmetic behind the benchmark's published ratios."""

import numpy as np
import pytest
from benchmarks.catalogue import GROUPS, PARTS
from benchmarks.contenders import is_ours
from benchmarks.curves import Curve, Point
from benchmarks.datasets import Dataset
from benchmarks.parts.comparison import speed_figures
from benchmarks.parts.high_recall import Targets, summary, target_figures, targets_for
from benchmarks.results import Figure

from faiss_bebr.tuning.recall import recall


def curve(name, *points, size=1.0, build=1.0):
    timed = [Point(1, share, {"single": ms, "batch": ms / 2}) for share, ms in points]
    return Curve(name, "any", size, size, build, {}, timed)


def test_recall_ignores_order_repeats_and_missing_results():
    truth = np.array([[1, 2, 3, 4], [5, 6, 7, 8]])
    found = np.array([[4, 3, 3, -1], [1, 2, 3, 5]])
    assert recall(found, truth) == 3 / 8


def test_time_is_interpolated_but_never_extrapolated():
    index = curve("peer", (0.8, 1.0), (0.9, 4.0), (0.95, 8.0))
    assert index.ms_at(0.85, "single") == pytest.approx(2.0)
    assert index.ms_at(0.9, "batch") == pytest.approx(2.0)
    assert index.ms_at(0.5, "single") == 1.0
    assert index.ms_at(0.96, "single") is None


def test_time_comes_from_the_best_of_an_indexs_settings():
    index = curve("peer", (0.8, 1.0), (0.84, 30.0), (0.88, 5.0), (0.9, 4.0), (0.9, 6.0))
    assert index.ms_at(0.85, "single") == pytest.approx(2.0)
    assert index.ms_at(0.9, "single") == 4.0


def test_speed_is_set_against_the_fastest_peer_that_reaches_the_recall():
    peers = [curve("slow", (0.9, 9.0)), curve("fast", (0.9, 3.0)), curve("coarse", (0.8, 0.1))]
    figures = speed_figures(curve("RBE8", (0.9, 2.0)), peers, target=2.0, level=0.9)
    assert [(figure.value, figure.met()) for figure in figures] == [(1.5, False)] * 2
    assert all("over fast" in figure.label for figure in figures)


def test_a_recall_that_we_do_not_reach_misses_the_target():
    figures = speed_figures(curve("RBE8", (0.8, 0.1)), [curve("peer", (0.9, 9.0))], 1.0, 0.9)
    assert [(figure.value, figure.met()) for figure in figures] == [(None, False)] * 2


def test_our_best_is_the_fastest_that_is_small_enough():
    curves = [
        curve("RBE-small", (0.9, 2.0), size=600, build=10),
        curve("RBE-slow", (0.9, 3.0), size=100),
        curve("RBE-large", (0.9, 0.5), (0.95, 1.0), size=900, build=30),
        curve("peer", (0.9, 4.0), (0.95, 5.0), (0.99, 9.0), size=1000, build=40),
        curve("slower peer", (0.9, 8.0), size=5000),
    ]
    figures = target_figures(curves, [0.9, 0.95, 0.99], Targets(2, None, 0.6, 0.5))
    speeds = [(2.0, True)] * 2 + [(5.0, True)] * 2 + [(None, False)] * 2
    costs = [(0.6, True), (0.25, True), (0.9, False), (0.75, False)]
    assert [(figure.value, figure.met()) for figure in figures] == speeds + costs
    assert figures[1].label == "recall 0.9, batch: RBE-small, speed over peer"
    assert target_figures(curves, [0.9], Targets(2, bytes=599))[0].value == pytest.approx(4 / 3)


def test_a_speed_beyond_the_limit_on_bytes_is_marked():
    curves = [curve("RBE8", (0.9, 1.0), size=601), curve("peer", (0.9, 4.0))]
    assert "RBE8 (too large)" in target_figures(curves, [0.9], Targets(2, bytes=600))[0].label


def test_targets_follow_the_data_set_and_the_cpu():
    rows = np.zeros((1, 100), "float32")
    wordnet, gradients = (Dataset(name, "", "l2", rows, rows) for name in ("wordnet", "gradients"))
    assert targets_for("ivf", gradients, zen5=True) == Targets(1.5, pytest.approx(440))
    assert targets_for("graph", gradients, zen5=True) == Targets(1.3, None, 1, 0.5)
    assert targets_for("graph", wordnet, zen5=False) == Targets(1, None, 0.6, 0.5)


def test_every_high_recall_race_has_both_sides_on_each_data_set():
    parts = [PARTS[name] for name in GROUPS["high-recall"]]
    assert [(p.k, p.recalls) for p in parts] == [(10, (0.9, 0.95, 0.99))] * 2 + [(100, (0.95,))] * 2
    for part in parts:
        assert {"wide", "gradients"} < set(part.default_data)
        for data in part.default_data:
            assert {is_ours(name) for name in part.indexes(data)} == {True, False}


def test_the_summary_says_where_a_recall_is_not_met_exactly():
    row = summary(curve("peer", (0.93, 1.0), (0.97, 4.0)), [0.9, 0.95, 0.99])
    assert (row["0.9 single"], row["lowest recall"]) == (1.0, 0.93)
    assert row["0.95 batch"] == pytest.approx(1.0)
    assert row["0.99 single"] == "not reached: 0.9700"


def test_bounds_include_their_ends():
    assert Figure("", 2, at_least=2, at_most=2).met()
    assert not Figure("", 2.1, at_most=2).met()
