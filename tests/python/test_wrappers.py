"""RBE indexes inside stock indexes, and who keeps whom alive."""

import gc
import os

import faiss
import numpy as np
import pytest
from index_cases import (
    BITS,
    L2,
    NLIST,
    XB,
    XQ,
    Case,
    D,
    all_scores,
    assert_close,
    assert_same_results,
    innermost,
    overlap,
    stored,
    user_ids,
)

import faiss_bebr


def test_as_the_first_stage_of_refine(case):
    index = case.build(XB, bits=64, pattern="{},RFlat")
    coarse = case.recall(innermost(index), XQ, XB)
    faiss.ParameterSpace().set_index_parameter(index, "k_factor_rf", 8)
    assert coarse < 0.85 < 0.97 <= case.recall(index, XQ, XB)


@pytest.mark.parametrize("k", [1, 10, len(XB) + 3])
def test_a_flat_refine_stage_answers_as_the_stock_one_does(case, k):
    """FAISS's own search takes the calls that have params."""
    index = case.build(XB, bits=64, pattern="{},RFlat")
    index.k_factor = 2.5
    scores, labels = index.search(XQ, k)
    expected = index.search(XQ, k, params=faiss.IndexRefineSearchParameters(k_factor=2.5))
    np.testing.assert_allclose(scores, expected[0], rtol=1e-5, atol=1e-5)
    np.testing.assert_array_equal(np.sort(labels), np.sort(expected[1]))
    index.k_factor = 0.5
    with pytest.raises(RuntimeError, match="k_base >= k"):
        index.search(XQ, k)


@pytest.mark.parametrize("pattern", ["{}", "IDMap2,{}", "L2norm,{}", "{},RFlat"])
def test_any_array_and_integer_search_alike(case, pattern):
    index = faiss.index_factory(D, pattern.format("RBE64"), case.metric)
    index.train(XB)
    if "IDMap" in pattern:
        index.add_with_ids(XB, np.arange(len(XB)) + 7)
    else:
        index.add(XB)
    expected = index.search(XQ, 5)
    for queries in (XQ.astype("float64"), np.asfortranarray(XQ), XQ.astype(">f4")):
        assert_same_results(index.search(queries, 5), expected)
    assert_same_results(index.search(x=XQ, k=5), expected)
    with pytest.raises(AssertionError):
        index.search(XQ[:, 1:].copy(), 5)


def test_as_the_second_stage_of_refine(case):
    second = case.trained()
    index = faiss.IndexRefine(faiss.IndexFlat(D, case.metric), second)
    index.add(XB)
    index.k_factor = 5
    scores, labels = index.search(XQ, 10)
    assert_close(scores, np.take_along_axis(all_scores(second, XQ), labels, 1))
    assert overlap(labels, case.best(XQ, stored(second), 10)) >= 0.99


def test_l2norm_gives_cosines(case):
    index = case.build(XB, pattern="L2norm,{}")
    unit = XB / np.linalg.norm(XB, axis=1, keepdims=True)
    assert case.recall(index, XQ, unit) >= 0.8


def test_a_selector_under_id_map_sees_the_users_ids(case):
    index = faiss.IndexIDMap(case.trained())
    index.add_with_ids(XB, user_ids(len(XB)))
    selector = faiss.IDSelectorRange(2000, 2070)
    labels = index.search(XQ, 10, params=case.params(sel=selector))[1]
    assert (np.sort(labels) == np.arange(2001, 2070, 7)).all()


@pytest.mark.parametrize("threaded", [False, True])
def test_shards_and_replicas(case, threaded):
    expected = case.filled().search(XQ, 10)
    shards, replicas = faiss.IndexShards(D, threaded, True), faiss.IndexReplicas(D, threaded)
    for _ in range(2):
        shards.add_shard(case.trained())
        replicas.addIndex(case.trained())
    for index in (shards, replicas):
        index.add(XB)
        assert overlap(index.search(XQ, 10)[1], expected[1]) >= case.least_overlap
        faiss_bebr.configure(index, effort=0)
        assert [faiss_bebr.options(index.at(i)).effort for i in range(2)] == [0, 0]
        with pytest.raises(RuntimeError, match="one by one"):
            faiss.serialize_index(index)


def test_shards_that_share_a_quantizer(ivf):
    whole = ivf.filled()
    shards = faiss.IndexShardsIVF(whole.quantizer, NLIST, False, False)
    for _ in range(2):
        shards.add_shard(ivf.trained())
    shards.add(XB)
    assert_same_results(shards.search(XQ, 10), whole.search(XQ, 10))


def test_parameter_space_explores_nprobe(ivf):
    index, space = ivf.filled(), faiss.ParameterSpace()
    space.initialize(index)
    space.verbose = 0
    criterion = faiss.IntersectionCriterion(len(XQ), 10)
    criterion.set_groundtruth(None, index.search(XQ, 10)[1])
    explored = space.explore(index, XQ, criterion)
    points = explored.all_pts
    reached = [points.at(i).perf for i in range(points.size())]
    assert min(reached) < 0.8 < max(reached)
    space.set_index_parameters(index, "nprobe=3,max_codes=100")
    assert (index.nprobe, index.max_codes) == (3, 100)


def overwrite_freed_memory():
    gc.collect()
    return [faiss.IndexFlatIP(1) for _ in range(100)]


def test_an_index_keeps_its_quantizer_alive(ivf):
    index = faiss_bebr.IndexIVFRBE(faiss.IndexFlat(D, ivf.metric), D, NLIST, BITS, ivf.metric)
    clutter = overwrite_freed_memory()
    index.train(XB)
    index.add(XB)
    clone = faiss.clone_index(index)
    del index
    clutter += overwrite_freed_memory()
    assert_same_results(clone.search(XQ, 10, params=ivf.params()), ivf.filled().search(XQ, 10))


def test_wrappers_and_downcasts_keep_the_inner_index_alive(case):
    wrapper, downcast = faiss.IndexIDMap(case.trained()), faiss.downcast_index(case.filled())
    clutter = overwrite_freed_memory()
    wrapper.add_with_ids(XB, np.arange(len(XB)))
    assert_same_results(wrapper.search(XQ, 10), downcast.search(XQ, 10))
    assert all(index.ntotal == 0 for index in clutter)


@pytest.mark.parametrize("kind", ["flat", "ivf", "hnsw"])
def test_dropped_indexes_are_freed(kind):
    def resident_bytes():
        with open("/proc/self/statm") as statm:
            return int(statm.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    case = Case(kind, L2)
    data = faiss.serialize_index(faiss.IndexPreTransform(case.filled()))
    faiss.deserialize_index(data)
    before = resident_bytes()
    for _ in range(150):
        faiss.deserialize_index(data)
    assert resident_bytes() - before < 50 * len(data)
