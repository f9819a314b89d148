"""Adding, removing, merging, and the standalone codec."""

import faiss
import numpy as np
import pytest
from index_cases import (
    BITS,
    CASES,
    XB,
    XQ,
    D,
    assert_close,
    assert_same_index,
    assert_same_results,
    overlap,
    snapshot,
    stored,
    user_ids,
    vectors,
    with_raw_scores,
)

import faiss_bebr

BUFFERING = pytest.mark.parametrize("case", [c for c in CASES if c.kind != "ivf"], ids=str)
MERGING = pytest.mark.parametrize("case", [c for c in CASES if c.kind != "hnsw"], ids=str)


def test_reconstruction(case):
    index = case.filled()
    rows = stored(index)
    assert ((rows - XB) ** 2).sum() < 0.012 * (XB**2).sum()
    if case.kind == "ivf":
        index.make_direct_map()
    np.testing.assert_array_equal(index.reconstruct(7), rows[7])
    np.testing.assert_array_equal(index.reconstruct_n(5, 3), rows[5:8])
    np.testing.assert_array_equal(index.reconstruct_batch([9, 2, 9]), rows[[9, 2, 9]])
    for call in (
        lambda: index.reconstruct(len(XB)),
        lambda: index.reconstruct(-1),
        lambda: index.reconstruct_batch([0] * 2000 + [len(XB)]),
        lambda: index.reconstruct_n(len(XB) - 1, 2),
    ):
        with pytest.raises(RuntimeError, match=r"\d"):
            call()


def test_residuals(case):
    index, ptr = case.filled(), faiss.swig_ptr
    if case.kind == "ivf":
        index.make_direct_map()
    out, keys = np.empty((2, D), "float32"), np.array([4, 1])
    index.compute_residual_n(2, ptr(XQ), ptr(out), ptr(keys))
    np.testing.assert_array_equal(out, XQ[:2] - stored(index)[keys])
    index.compute_residual(ptr(XQ), ptr(out), 9)
    np.testing.assert_array_equal(out[0], XQ[0] - stored(index)[9])
    keys[1] = len(XB)
    with pytest.raises(RuntimeError, match=str(len(XB))):
        index.compute_residual_n(2, ptr(XQ), ptr(out), ptr(keys))


def test_standalone_codec(case):
    index, filled = case.trained(), case.filled()
    codes = index.sa_encode(XB)
    extra = 4 if case.kind != "ivf" else 8 + index.coarse_code_size()
    assert BITS // 8 < codes.shape[1] == index.sa_code_size() <= BITS // 8 + extra
    np.testing.assert_array_equal(index.sa_decode(codes), stored(filled))
    index.add_sa_codes(codes)
    np.testing.assert_array_equal(stored(index), stored(filled))
    assert overlap(index.search(XQ, 10)[1], filled.search(XQ, 10)[1]) >= case.least_overlap


def test_codes_do_not_depend_on_batches(case):
    index = case.trained()
    for part in np.split(XB, [1, 2, 65, 700]):
        index.add(part)
    np.testing.assert_array_equal(stored(index), stored(case.filled()))


def test_reset_keeps_the_training(case):
    index = case.filled()
    index.reset()
    assert (index.ntotal, index.is_trained) == (0, True)
    assert (index.search(XQ, 1)[1] == -1).all()
    index.add(XB)
    np.testing.assert_array_equal(stored(index), stored(case.filled()))


def test_training_over_stored_codes_is_refused(case):
    index = case.filled()
    with pytest.raises(RuntimeError, match="reset"):
        index.train(XB[::2])
    assert snapshot(index) == snapshot(case.filled())


def test_only_lists_take_ids(case):
    index, ids = case.trained(), user_ids(len(XB))
    if case.kind == "ivf":
        index.add_with_ids(XB, ids)
        np.testing.assert_array_equal(index.search(XQ, 5)[1], ids[case.filled().search(XQ, 5)[1]])
    else:
        with pytest.raises(RuntimeError, match="IDMap"):
            index.add_with_ids(XB, ids)


@BUFFERING
def test_removal_shifts_later_ids_down(case):
    index = case.filled()
    kept = np.delete(stored(index), np.s_[::3], axis=0)
    assert index.remove_ids(np.arange(0, len(XB), 3)) == len(XB) // 3
    np.testing.assert_array_equal(stored(index), kept)
    assert overlap(index.search(XQ, 10)[1], case.best(XQ, kept, 10)) >= case.least_overlap


def test_removal_of_listed_ids_in_any_order(case):
    index, expected = case.filled(), case.filled()
    ids = np.array([900, 3, -1, 3, len(XB), 64, len(XB) - 1, 2**40])
    assert index.remove_ids(faiss.IDSelectorArray(ids)) == 4
    assert expected.remove_ids(faiss.IDSelectorBatch(ids)) == 4
    assert_same_index(index, expected)


@pytest.mark.parametrize("wrapper", [faiss.IndexIDMap, faiss.IndexIDMap2])
def test_removal_under_id_map_twice(case, wrapper):
    index, ids, rows = wrapper(case.trained()), user_ids(len(XB)), stored(case.filled())
    index.add_with_ids(XB, ids)
    for step in (3, 2):
        assert index.remove_ids(ids[::step].copy()) == len(ids[::step])
        ids, rows = np.delete(ids, np.s_[::step]), np.delete(rows, np.s_[::step], axis=0)
        scores, labels = with_raw_scores(index).search(XQ, 10)
        assert overlap(labels, ids[case.best(XQ, rows, 10)]) >= case.least_overlap
        assert_close(scores, np.take_along_axis(case.scores(XQ, rows), ids.searchsorted(labels), 1))
    if wrapper is faiss.IndexIDMap2 and case.kind != "ivf":
        np.testing.assert_array_equal(index.reconstruct_batch(ids), rows)


@MERGING
def test_merged_shards_equal_one_build(case):
    index = case.trained()
    for part in np.split(XB, [1, 700]):
        shard = case.trained()
        shard.add(part)
        index.check_compatible_for_merge(shard)
        index.merge_from(shard, index.ntotal if case.kind == "ivf" else 0)
        assert shard.ntotal == 0
    assert_same_index(index, case.filled())


@MERGING
def test_merging_another_binarizer_is_refused(case):
    index, other = case.filled(), case.build(vectors(500, seed=9))
    before = snapshot(index), snapshot(other)
    with pytest.raises(RuntimeError, match="binarizer"):
        index.merge_from(other, 0)
    with pytest.raises(RuntimeError, match="not an RBE index"):
        index.merge_from(faiss.IndexFlat(D, case.metric), 0)
    with pytest.raises(RuntimeError, match="itself"):
        index.merge_from(index, 0)
    assert (snapshot(index), snapshot(other)) == before


@pytest.mark.parametrize("case", [c for c in CASES if c.kind == "flat"], ids=str)
def test_merging_an_index_that_still_holds_floats(case):
    index, other = case.trained(), case.new()
    other.add(XB)
    index.merge_from(other)
    assert other.ntotal == 0
    assert_same_index(index, case.filled())


@BUFFERING
def test_add_before_train_searches_exactly_and_survives_a_file(case):
    index, flat = case.new(), faiss.IndexFlat(D, case.metric)
    for each in (index, flat):
        each.add(XB[:1])
        each.add(XB[1:300])
        each.remove_ids(np.array([0, 5]))
    assert (index.ntotal, index.is_trained, index.binarizer) == (298, False, None)
    np.testing.assert_array_equal(stored(index), stored(flat))
    np.testing.assert_array_equal(index.search(XQ, 10)[1], flat.search(XQ, 10)[1])
    assert_same_index(faiss.deserialize_index(faiss.serialize_index(index)), index)
    index.train(XB)
    assert (index.ntotal, index.is_trained) == (298, True)
    assert case.recall(index, XQ, stored(flat)) >= 0.85


@BUFFERING
def test_add_before_train_trains_itself_and_frees_the_floats(case):
    x, ids = vectors(17000, 16), user_ids(17000)
    inner = faiss.index_factory(16, case.string(64).replace("HNSW16", "HNSW6"), case.metric)
    faiss_bebr.configure(inner, effort=0)
    index = faiss.IndexIDMap(inner)
    index.add_with_ids(x[:15000], ids[:15000])
    assert not inner.is_trained
    index.add_with_ids(x[15000:], ids[15000:])
    assert (inner.is_trained, inner.ntotal) == (True, 17000)
    links = 4 * inner.hnsw.neighbors.size() + 4 * 17000 if case.kind == "hnsw" else 0
    assert len(snapshot(inner)) - links < x.nbytes / 4
    queries = vectors(20, 16, seed=1)
    labels = index.search(queries, 10, params=case.params())[1]
    assert overlap(labels, ids[case.best(queries, x, 10)]) >= 0.7


def test_lists_need_training_first(ivf):
    index = ivf.new()
    for call in (lambda: index.add(XB), lambda: index.search(XQ, 1), lambda: index.sa_encode(XB)):
        with pytest.raises(RuntimeError, match="train"):
            call()


def test_a_clone_changes_alone(case):
    index = case.filled()
    clone, expected = faiss.clone_index(index), index.search(XQ, 10)
    clone.remove_ids(faiss.IDSelectorRange(0, 700))
    clone.add(XQ)
    assert_same_results(index.search(XQ, 10), expected)
