import json
import shlex
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import faiss
import numpy as np
import pytest

from faiss_bebr.cli import plot
from faiss_bebr.tuning import factories, measure, sweep


@pytest.fixture(autouse=True)
def brief_timing(monkeypatch):
    monkeypatch.setattr(measure, "_TIMED_MS", 0)


@pytest.fixture
def queries():
    vectors = np.random.default_rng(8).normal(size=(100, 16)).astype(np.float32)
    np.save("q.npy", vectors)
    return vectors


@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
def test_the_advised_command_builds_what_was_promised(bebr, x, queries, metric):
    line = f"eval x.npy --queries q.npy --metric {metric} --bits 16,128 --recall 0.8 --effort 0"
    report = json.loads(bebr(f"{line} --json").out)
    smallest = report["smallest"]
    ours = [result for result in report["results"] if result["kind"] == "rbe"]
    assert smallest["recall"] >= 0.8
    assert all(result["recall"] < 0.8 for result in ours if result["bytes"] < smallest["bytes"])
    assert f"RBE{int(smallest['factory'][3:]) - 8}" in [result["factory"] for result in ours]

    command = next(text for text in bebr(line).out.splitlines() if "bebr build" in text)
    bebr(" ".join(shlex.split(command)[1:]))
    assert Path("rbe.faiss").stat().st_size == pytest.approx(smallest["bytes"], abs=400)
    found = faiss.read_index("rbe.faiss").search(queries, 10)[1]
    base = x / np.linalg.norm(x, axis=1, keepdims=True) if metric == "cosine" else x
    faiss_metric = faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT
    truth = faiss.knn(queries, base, 10, faiss_metric)[1]
    recall = faiss.eval_intersection(found, truth) / truth.size
    assert recall == pytest.approx(smallest["recall"], abs=0.03)


def test_queries_are_held_out_and_ties_count(bebr, x):
    np.save("twice.npy", np.repeat(x[:150], 4, axis=0))
    report = json.loads(bebr("eval twice.npy --bits 128 -k 2 --json").out)
    assert (report["vectors"], report["queries"], report["queries_held_out"]) == (540, 60, True)
    results = {result["kind"]: result for result in report["results"]}
    assert results["exact"]["recall"] == 1
    assert results["exact"]["bytes_per_vector"] == pytest.approx(64, abs=0.2)
    assert results["rbe"]["recall"] > 0.97


def test_a_stock_index_a_sample_a_factory_and_a_plot(bebr, x):
    stock = faiss.IndexFlatIP(16)
    stock.add(x)
    faiss.write_index(stock, "stock.faiss")
    outcome = bebr("eval stock.faiss --bits 32 --factory IVF8,RBE64 --max-vectors 400 --plot p.svg")
    assert "400 vectors, d = 16, ip, 60 held-out queries" in outcome.out
    assert "measuring on 400 of 600 vectors" in outcome.err
    assert "IVF8,RBE64 target_recall=0.8" in outcome.out
    assert "IVF8,RBE64 target_recall=0.99" in outcome.out
    assert "IVF8,RBE64" in Path("p.svg").read_text()


def test_a_recall_that_nothing_reaches_is_said_so(bebr, x, monkeypatch):
    monkeypatch.setattr(factories, "_MOST_BITS_A_DIMENSION", 1)
    assert "No RBE index reached recall 0.99" in bebr("eval x.npy --bits 8 --recall 0.99").out


@pytest.mark.parametrize("may_centre", [True, False])
@pytest.mark.parametrize("d", [7, 25, 100, 384, 1536])
def test_peers_have_at_least_the_bytes_of_the_code_and_little_more(d, may_centre):
    for bits in sweep.default_sizes(d):
        factory = sweep.stock_peer(d, bits, may_centre)
        assert may_centre or "PCA" not in factory
        size = faiss.index_factory(d, factory).sa_code_size()
        assert min(bits / 8, d / 2) <= size <= bits / 8 + 4, factory


def test_no_two_labels_of_a_plot_overlap():
    crowd = [
        measure.Measurement(f"IVF64,RBE{8 * i}", "rbe", "l2", {}, 0, 40 + i, 0, 0.9, 0, 1, 1, 0)
        for i in range(6)
    ]
    far = replace(crowd[0], factory="Flat", bytes_per_vector=900, recall=0.5, single_ms=30)
    figure = plot.draw(plot.check_plot(Path("p.png")), [*crowd, far], "title", 10)
    for axes in figure.axes:
        boxes = [text.get_window_extent() for text in axes.texts]
        assert len(boxes) == 7
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        assert all(axes.bbox.contains(*corner) for box in boxes for corner in box.corners())
