"""`faiss_bebr.build`, judged by exact search and by the size of the file."""

import faiss
import numpy as np
import pytest
from index_cases import IP, L2, XB, overlap, snapshot, user_ids, vectors

import faiss_bebr
from faiss_bebr.tuning import builder, measure

QUERIES = vectors(300, seed=1)


@pytest.fixture(autouse=True)
def brief_timing(monkeypatch):
    monkeypatch.setattr(measure, "_TIMED_MS", 0)


def true_recall(index, x=XB, metric=L2, ids=None, k=10):
    truth = faiss.knn(QUERIES, x, k, metric)[1]
    return overlap(index.search(QUERIES, k)[1], truth if ids is None else ids[truth])


def test_by_default_it_finds_95_percent(capfd):
    assert 0.94 < true_recall(faiss_bebr.build(XB.astype("float64"))) < 0.99
    assert "recall@10 is 0.9" in capfd.readouterr().err


def test_ids_a_metric_and_real_queries():
    ids = user_ids(len(XB))
    index = faiss_bebr.build(XB, ids, IP, recall=0.8, queries=vectors(400, seed=2), k=5)
    assert (index.ntotal, index.metric_type) == (len(XB), IP)
    assert 0.8 < true_recall(index, XB, IP, ids, k=5) < 0.92


def test_the_cosine():
    unit = XB / np.linalg.norm(XB, axis=1, keepdims=True)
    assert true_recall(faiss_bebr.build(XB, metric="cosine", recall=0.8), unit, IP) > 0.8


def test_a_memory_budget_is_filled():
    assert 32_000 < len(snapshot(faiss_bebr.build(XB, memory="40kB"))) <= 40_000


def test_many_vectors_get_lists_that_search_to_a_recall(monkeypatch):
    monkeypatch.setattr(builder, "FLAT_LIMIT", 500)
    monkeypatch.setattr("faiss_bebr.tuning.sweep._IVF_FROM", 500)
    x = vectors(4000)
    index = faiss_bebr.build(x, recall=0.8)
    assert isinstance(index, faiss_bebr.IndexIVFRBE)
    assert 0.8 <= faiss_bebr.options(index).target_recall < 0.95
    assert 0.79 < true_recall(index, x) < 0.9


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"x": XB[0]}, r"x: it has the shape \(32,\)"),
        ({"x": np.where(np.arange(1500)[:, None] == 9, np.nan, XB)}, "x, row 9"),
        ({"ids": np.arange(7)}, "but there are 1500 vectors"),
        ({"ids": np.arange(1500) / 2}, "must be integers"),
        ({"metric": faiss.METRIC_L1}, "metric must be"),
        ({"recall": 95}, "recall must be above 0 and at most 1"),
        ({"memory": "lots"}, "not a size such as"),
        ({"memory": 0}, "above 0"),
        ({"memory": 1000}, "but memory allows 1.0 kB"),
        ({"queries": QUERIES[:, :3]}, "d = 3"),
        ({"k": 0}, "k must be at least 1"),
    ],
)
def test_bad_arguments_are_named(arguments, text):
    with pytest.raises(ValueError, match=text):
        faiss_bebr.build(**{"x": XB, **arguments})
