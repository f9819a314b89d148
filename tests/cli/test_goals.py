"""`build --recall` and `--memory`, judged by exact search and by the size of the file."""

import json
from pathlib import Path

import faiss
import numpy as np
import pytest

import faiss_bebr
from faiss_bebr.tuning import builder, measure


@pytest.fixture(autouse=True)
def brief_timing(monkeypatch):
    monkeypatch.setattr(measure, "_TIMED_MS", 0)


def true_recall(x, metric="l2"):
    """For queries that the build has not seen."""
    rng = np.random.default_rng(9)
    queries = (rng.normal(size=(400, 16)) * rng.uniform(1, 3, (400, 1))).astype(np.float32)
    base = x / np.linalg.norm(x, axis=1, keepdims=True) if metric == "cosine" else x
    faiss_metric = faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT
    truth = faiss.knn(queries, base, 10, faiss_metric)[1]
    found = faiss.read_index("i.faiss").search(queries, 10)[1]
    return faiss.eval_intersection(found, truth) / truth.size


@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
def test_the_recall_is_reached_and_not_much_more(bebr, x, metric):
    bebr(f"build x.npy -o i.faiss --recall 0.8 --metric {metric} --effort 0")
    assert 0.8 <= true_recall(x, metric) < 0.92


def test_codes_that_a_sample_flatters_are_built_again(bebr, x):
    said = bebr("build x.npy -o i.faiss --recall 0.85 --max-vectors 100 --effort 0").err
    assert "so it is built again" in said
    assert true_recall(x) >= 0.85


def test_a_factory_keeps_its_codes_and_gets_its_settings(bebr, x):
    np.save("ids.npy", np.arange(600))
    bebr("build x.npy -o i.faiss --factory IVF15,RBE128 --recall 0.8 --ids ids.npy")
    assert faiss_bebr.options(faiss.read_index("i.faiss")).target_recall == 0.8
    assert true_recall(x) >= 0.79
    said = bebr("build x.npy -o i.faiss --factory RBE16 --recall 0.9").err
    assert "falls short of 0.9" in said


def test_a_large_input_gets_lists(bebr, x, monkeypatch):
    monkeypatch.setattr(builder, "FLAT_LIMIT", 500)
    monkeypatch.setattr("faiss_bebr.tuning.sweep._IVF_FROM", 500)
    bebr("build x.npy -o i.faiss --recall 0.8 --effort 0")
    assert isinstance(faiss.read_index("i.faiss"), faiss_bebr.IndexIVFRBE)
    assert true_recall(x) >= 0.79


@pytest.mark.parametrize("ids", [range(600), range(5, 605), [f"doc-{i}" for i in range(600)]])
def test_the_file_fills_the_memory_that_it_may(bebr, x, ids):
    np.save("x.npy", np.tile(x, (10, 1)))
    np.save("ids.npy", np.tile(ids, 10))
    budget = 200_000 if isinstance(ids, list) else 120_000
    bebr(f"build x.npy --ids ids.npy -o i.faiss --memory {budget} --effort 0")
    assert 0.8 * budget < Path("i.faiss").stat().st_size <= budget


def test_goals_that_exclude_each_other(bebr, x):
    said = bebr("build x.npy -o i.faiss --recall 0.95 --memory 6kB --effort 0", status=1).err
    assert "raise --memory" in said
    assert not Path("i.faiss").exists()


@pytest.mark.parametrize(
    ("name", "value", "kind"), [("lists_per_vector", 2, "IVF"), ("edge_bits", 8, "HNSW")]
)
def test_an_option_of_one_structure_asks_for_it(bebr, x, name, value, kind):
    bebr(f"build x.npy -o i.faiss --{name.replace('_', '-')} {value}")
    facts = json.loads(bebr("info i.faiss --json").out)
    assert facts["options"][name] == value
    assert facts["structure"][0].startswith(f"Index{kind}RBE")
    assert true_recall(x) > 0.95
