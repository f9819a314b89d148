"""The adapter for ann-benchmarks and VIBE, driven as their runners drive it."""

import importlib
import itertools
import json
import sys

import faiss
import numpy as np
import pytest
from benchmarks.leaderboards.adapter import Adapter
from benchmarks.leaderboards.configuration import ALGORITHMS
from benchmarks.leaderboards.install import LEADERBOARDS, install

import faiss_bebr
from faiss_bebr.tuning.measure import threads
from faiss_bebr.tuning.recall import recall

K = 10
FLAT = {"factory": "RBE{bits}", "bits": 8}
IVF = {"factory": "IVF{lists},RBE{bits}", "bits": 8}


@pytest.fixture(autouse=True)
def restored_threads():
    with threads(faiss.omp_get_max_threads()):
        yield


def vectors(n, seed):
    """Of unequal lengths, so that each metric has other neighbours."""
    random = np.random.default_rng(seed)
    return (random.normal(size=(n, 24)) * random.uniform(1, 3, (n, 1))).astype("float32")


BASE, QUERIES = vectors(600, 0), vectors(40, 1)


def exact(metric, base=BASE, queries=QUERIES):
    base, queries = base.astype("float64"), queries.astype("float64")
    products, lengths = queries @ base.T, np.linalg.norm(base, axis=1)
    scores = {"euclidean": 2 * products - lengths**2, "ip": products}
    return np.argsort(-scores.get(metric, products / lengths), axis=1)[:, :K]


def singly(adapter, queries=QUERIES):
    return np.array([adapter.query(query, K) for query in queries])


def fitted(metric, parameters, base=BASE):
    adapter = Adapter(metric, parameters)
    adapter.fit(base)
    return adapter


@pytest.mark.parametrize("metric", ["euclidean", "angular", "cosine", "ip"])
def test_each_metric_finds_its_own_neighbours_and_leaves_the_data_alone(metric):
    base = BASE.copy()
    assert recall(singly(fitted(metric, FLAT, base)), exact(metric)) > 0.97
    np.testing.assert_array_equal(base, BASE)


def test_integer_vectors_are_taken():
    base, queries = (np.clip(10 * x + 128, 0, 255).astype("uint8") for x in (BASE, QUERIES))
    found = singly(fitted("euclidean", FLAT, base), queries)
    assert recall(found, exact("euclidean", base, queries)) > 0.97


def configured_indexes():
    for name, groups in ALGORITHMS.items():
        for group in groups.values():
            (grid,) = group["arg_groups"]
            choices = [value if isinstance(value, list) else [value] for value in grid.values()]
            widest = [values[-1] for values in group.get("query_args", [])]
            for values in itertools.product(*choices):
                parameters = dict(zip(grid, values, strict=True))
                yield pytest.param(parameters, widest, id=f"{name}{values}")


@pytest.mark.parametrize(("parameters", "widest"), list(configured_indexes()))
def test_every_configured_index_runs_with_its_options(parameters, widest):
    adapter = fitted("angular", parameters)
    adapter.set_query_arguments(*widest)
    found = singly(adapter)
    exact_scores = "RFlat" in parameters["factory"]
    least = 0.97 if exact_scores else {1: 0.4, 2: 0.6, 4: 0.85, 8: 0.97}[parameters["bits"]]
    assert recall(found, exact("angular")) > least
    adapter.batch_query(QUERIES, K)
    np.testing.assert_array_equal(adapter.get_batch_results(), found)
    options = faiss_bebr.options(adapter.index)
    assert options.lists_per_vector == parameters.get("lists_per_vector", 1)
    assert options.edge_bits == (32 if "edge_bits" in parameters else 0)


def test_query_arguments_reach_the_index_and_its_name():
    parameters = {"factory": "HNSW8,RBE{bits},RFlat", "bits": 2, "efConstruction": 17}
    adapter = fitted("euclidean", parameters)
    adapter.set_query_arguments(33, 1.5)
    hnsw = faiss.downcast_index(adapter.index.base_index).hnsw
    assert (hnsw.efConstruction, hnsw.efSearch, adapter.index.k_factor) == (17, 33, 1.5)
    assert (
        str(adapter) == "faiss-bebr(HNSW8,RBE64,RFlat efConstruction=17 efSearch=33 k_factor=1.5)"
    )
    with pytest.raises(ValueError, match=r"takes efSearch and k_factor, but got \[33\]"):
        adapter.set_query_arguments(33)


def test_a_short_result_has_no_padding():
    adapter = fitted("euclidean", IVF)
    adapter.set_query_arguments(1)
    adapter.batch_query(QUERIES[:1], len(BASE))
    for labels in (adapter.query(QUERIES[0], len(BASE)), *adapter.get_batch_results()):
        assert 0 < len(labels) == len(set(labels)) < len(BASE)
        assert labels.min() >= 0


def test_an_unknown_metric_is_refused():
    with pytest.raises(ValueError, match="no metric hamming"):
        Adapter("hamming", FLAT)


@pytest.mark.parametrize("board", LEADERBOARDS, ids=lambda board: board.package)
def test_the_installed_folder_runs_from_its_own_configuration(board, tmp_path, monkeypatch):
    base = tmp_path / board.package / "algorithms" / "base"
    base.mkdir(parents=True)
    (base / "module.py").write_text("class BaseANN:\n    def query(self, q, n): return []\n")
    (install(tmp_path) / "stale").touch()
    folder = install(tmp_path)
    assert not (folder / "stale").exists()
    assert "bebr/source" in (folder / board.recipe_name).read_text()
    assert (folder / "source" / "python" / "faiss_bebr" / "__init__.py").exists()

    entry = json.loads((folder / "config.yml").read_text())["float"]["any"][0]
    monkeypatch.syspath_prepend(tmp_path)
    try:
        module = importlib.import_module(f"{entry['module']}.module")
    finally:
        for name in [name for name in sys.modules if name.split(".")[0] == board.package]:
            del sys.modules[name]
    algorithm = getattr(module, entry["constructor"])("euclidean", FLAT)
    assert isinstance(algorithm, module.BaseANN)
    algorithm.fit(BASE)
    assert recall(singly(algorithm), exact("euclidean")) > 0.97


def test_another_folder_is_refused_and_left_alone(tmp_path):
    with pytest.raises(ValueError, match="not a checkout of ann-benchmarks or of VIBE"):
        install(tmp_path)
    assert not list(tmp_path.iterdir())
