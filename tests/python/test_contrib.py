"""faiss.contrib, and the less common wrappers of the factory."""

import pickle

import faiss
import numpy as np
import pytest
from faiss.contrib import clustering, exhaustive_search, factory_tools, inspect_tools
from faiss.contrib.big_batch_search import big_batch_search
from index_cases import L2, XB, XQ, Case, D, assert_close, overlap, run_python, with_raw_scores


@pytest.mark.parametrize(
    "string",
    [
        "RBE128",
        "RBE64p2",
        "HNSW16,RBE128",
        "IVF8,RBE128",
        "IVF,RBE128",
        "IMI2x3,RBE128",
        "IVF8_HNSW4,RBE128",
        "IVF8(HNSW4,RBE64),RBE128",
        "IVF8(RBE64),SQ8",
        "PCA16,RBE64",
        "RBE64,Refine(SQ8)",
    ],
)
def test_reverse_index_factory_gives_the_string_back(string):
    assert factory_tools.reverse_index_factory(faiss.index_factory(D, string)) == string


def test_get_code_size_counts_as_for_stock_strings():
    flat, lists = (faiss.index_factory(D, each).code_size for each in ("RBE128", "IVF8,RBE128"))
    for string, size in {
        "RBE128": flat,
        "PCA16,RBE128,RFlat": flat + 4 * D,
        "IVF8(HNSW4,RBE64),RBE128": lists,
        "IVF8,RBE128,Refine(SQ8)": lists + D,
        "IVF,RBE128": faiss.index_factory(D, "IVF,RBE128").code_size,
        "IVF8(RBE64),SQ8": D,
        "HNSW16,RBE128": flat + 16 * 2 * 4,
        "PCA16,IVF8(RBE64),SQ8": 16,
        "PCA16,RBE64,Refine(PCA8,SQ8)": 12 + 8,
    }.items():
        assert factory_tools.get_code_size(D, string) == size


def test_helpers_that_were_imported_earlier_know_rbe():
    run_python("""
from faiss.contrib.factory_tools import get_code_size
import faiss_bebr
assert get_code_size(8, indexkey="RBE64") == 12
""")


def test_get_flat_codes():
    index = Case("flat", L2).filled()
    np.testing.assert_array_equal(inspect_tools.get_flat_codes(index), index.sa_encode(XB))


@pytest.mark.parametrize(
    ("method", "threaded"), [("knn_function", 0), ("pairwise_distances", 1), ("index", 0)]
)
def test_big_batch_search_finds_what_search_does(ivf, method, threaded):
    index = ivf.filled()
    index.nprobe = 3
    scores, labels = big_batch_search(index, XQ, 10, method=method, threaded=threaded)
    expected = with_raw_scores(index).search(XQ, 10)
    assert overlap(labels, expected[1]) > 0.98
    assert_close(scores, expected[0])


def test_two_level_clustering_trains_the_lists():
    index = Case("ivf", L2).new()
    clustering.train_ivf_index_with_2level(index, XB)
    index.add(XB)
    assert Case("ivf", L2).recall(index, XQ, XB) > 0.8


def test_range_search_max_results(case):
    index = case.filled()
    radius, limits, scores, _ = exhaustive_search.range_search_max_results(
        index, iter([XQ]), 1e9 if case.metric == L2 else -1e9, max_results=200
    )
    assert 100 < limits[-1] <= 200
    assert (scores < radius if case.metric == L2 else scores > radius).all()


def copies(index):
    return index, faiss.clone_index(index), pickle.loads(pickle.dumps(index))


def test_nsg_over_rbe_codes():
    index = faiss.index_factory(D, "NSG16,RBE128")
    index.build_type, index.GK, index.nsg.search_L = 0, 32, 64
    index.train(XB)
    index.add(XB[:300])
    expected = index.storage.search(XQ, 5)[1]
    for each in copies(index):
        assert overlap(each.search(XQ, 5)[1], expected) > 0.95


@pytest.mark.parametrize("wrapper", ["MinMax", "MinMaxFP16"])
def test_min_max_over_rbe_codes(wrapper):
    index = faiss.index_factory(D, f"{wrapper},RBE256")
    index.train(XB)
    for each in copies(index):
        error = each.sa_decode(each.sa_encode(XQ)) - XQ
        assert 0 < np.linalg.norm(error) < 0.03 * np.linalg.norm(XQ)


def test_refine_panorama_after_rbe():
    index = faiss.index_factory(D, "RBE128,RefinePanorama(FlatL2Panorama4_1)")
    assert index.own_fields
    index.k_factor = 4
    index.train(XB)
    index.add(XB)
    for each in (index, pickle.loads(pickle.dumps(index))):
        assert Case("flat", L2).recall(each, XQ, XB) == 1
