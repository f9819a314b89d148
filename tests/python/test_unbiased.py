"""With unbiased=True, a stored copy of the query scores what its floats would."""

import pickle

import faiss
import numpy as np
import pytest

import faiss_bebr

IP, L2 = faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2
D = 48
NOISE = np.random.default_rng(0).standard_normal((2000, D), "float32")
DATA = {
    "centred": NOISE,
    "moved": NOISE + 2,
    "unit": NOISE / np.linalg.norm(NOISE, axis=1, keepdims=True),
    "wide": NOISE * np.float32([30] + [1] * (D - 1)),
}


def built(description, metric, x, **options):
    index = faiss.index_factory(D, description, metric)
    faiss_bebr.configure(index, **options)
    index.train(x)
    index.add(x)
    return index


@pytest.mark.parametrize("structure", ["RBE96", "IVF8,RBE96", "HNSW16,RBE96"])
@pytest.mark.parametrize("metric", [IP, L2])
@pytest.mark.parametrize("data", DATA)
def test_a_copy_scores_what_its_floats_would(structure, metric, data):
    x = DATA[data]
    computer = (index := built(structure, metric, x, unbiased=True)).get_distance_computer()
    for row in range(100):
        computer.set_query(faiss.swig_ptr(x[row]))
        square = float(x[row] @ x[row])
        assert computer(row) == pytest.approx(square * (metric == IP), abs=1e-3 * square)
    assert faiss_bebr.options(index).unbiased


@pytest.mark.parametrize("structure", ["RBE96", "IVF8,RBE96", "HNSW16,RBE96", "RBE96,RFlat"])
@pytest.mark.parametrize(("metric", "radius"), [(IP, 0.99), (L2, 0.02)])
def test_a_threshold_finds_the_copies_and_nothing_else(structure, metric, radius):
    x = DATA["unit"]
    index = pickle.loads(pickle.dumps(built(structure, metric, x, unbiased=True)))
    if "HNSW" in structure:
        index.hnsw.efSearch = 64
    assert index.range_search(x[:200], radius)[2].tolist() == list(range(200))


def test_other_scores_are_right_on_average():
    x = DATA["unit"]
    near = x[:500] + 0.5 * x[500:1000]
    exact = (near * x[:500]).sum(axis=1)
    scores, labels = built("RBE96", IP, x, unbiased=True).search(near, 1)
    assert labels.ravel().tolist() == list(range(500))
    assert abs(np.mean(scores.ravel() - exact)) < 0.004


@pytest.mark.parametrize("structure", ["RBE96", "IVF8,RBE96", "HNSW16,RBE96"])
def test_it_is_fixed_while_there_are_codes(structure):
    x = DATA["unit"]
    index = built(structure, IP, x)
    before = faiss.serialize_index(index)
    with pytest.raises(RuntimeError, match="holds 2000 codes; set it before train"):
        faiss_bebr.configure(index, unbiased=True)
    np.testing.assert_array_equal(faiss.serialize_index(index), before)
    index.reset()
    faiss_bebr.configure(index, unbiased=True)
    index.add(x)
    assert index.search(x[:1], 1)[0] == pytest.approx(1, abs=1e-3)


def test_it_follows_a_binarizer_and_is_not_merged_with_other_codes():
    x = DATA["unit"]
    index = faiss_bebr.index_factory(D, "RBE96", L2, built("RBE96", IP, x, unbiased=True).binarizer)
    assert faiss_bebr.options(index).unbiased
    plain = faiss.clone_index(index)
    faiss_bebr.configure(plain, unbiased=False)
    with pytest.raises(RuntimeError, match="different binarizers"):
        index.merge_from(plain)


def test_it_excludes_symmetric():
    with pytest.raises(RuntimeError, match="exclude each other"):
        faiss_bebr.configure(faiss.index_factory(D, "RBE96p2"), symmetric=True, unbiased=True)


def test_options_still_unpack_into_four():
    assert tuple(faiss_bebr.options(faiss.index_factory(D, "RBE96"))) == (True, False, 1, 1234)
