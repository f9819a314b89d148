"""edge_bits."""

import functools

import faiss
import numpy as np
import pytest
from index_cases import (
    IP,
    L2,
    XB,
    XQ,
    assert_close,
    assert_same_index,
    assert_same_results,
    overlap,
    snapshot,
    stored,
    vectors,
)

import faiss_bebr

LARGE, QUERIES = vectors(6000, seed=2), vectors(200, seed=3)
EDGE_BITS = 48


def new(metric, description="HNSW16,RBE256", d=LARGE.shape[1], edge_bits=EDGE_BITS):
    index = faiss.index_factory(d, description, metric)
    faiss_bebr.configure(index, edge_bits=edge_bits)
    return index


def build(metric, x, *args):
    index = new(metric, *args)
    index.train(x)
    index.add(x)
    return index


@functools.cache
def _large(metric):
    return build(metric, LARGE)


@pytest.fixture
def index(hnsw):
    return faiss.clone_index(_large(hnsw.metric))


def walk(index, queries=QUERIES, ef=32):
    """Recall against exact search among the reconstructions, and the codes that a query scored."""
    stats = faiss.cvar.hnsw_stats
    stats.reset()
    labels = index.search(queries, 10, params=faiss.SearchParametersHNSW(efSearch=ef))[1]
    best = faiss.knn(queries, stored(index), 10, index.metric_type)[1]
    return overlap(labels, best), stats.ndis / len(queries)


def assert_edges_guide_the_walk(index, queries=QUERIES):
    """It finds what a walk that scores every neighbor finds, and scores far fewer codes."""
    plain = faiss.clone_index(index)
    faiss_bebr.configure(plain, edge_bits=0)
    (recall, scored), (plain_recall, plain_scored) = walk(index, queries), walk(plain, queries)
    assert recall >= plain_recall - 0.02
    assert scored < 0.4 * plain_scored


def test_a_walk_scores_few_codes(index):
    assert_edges_guide_the_walk(index)


@pytest.mark.parametrize("description", ["HNSW7,RBE256p8", "HNSW40,RBE192", "HNSW16,RBE48"])
def test_any_width_and_any_codec(hnsw, description):
    index = faiss.index_factory(LARGE.shape[1], description, hnsw.metric)
    index.train(LARGE)
    index.add(LARGE)
    faiss_bebr.configure(index, edge_bits=64)
    assert_edges_guide_the_walk(index)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_and_the_origin_of_the_data_do_not_matter(hnsw, scale):
    x, queries = (scale * (rows + 2) for rows in (LARGE[:4000], QUERIES))
    assert_edges_guide_the_walk(build(hnsw.metric, x), queries)


@pytest.mark.parametrize("scale", [2.0**-20, 2.0**20])
def test_the_length_of_a_query_changes_no_inner_product_search(scale):
    index = _large(IP)
    assert overlap(index.search(QUERIES * scale, 10)[1], index.search(QUERIES, 10)[1]) > 0.995


def test_scores_are_those_of_the_codes_and_batches_change_nothing(hnsw, index):
    scores, labels = index.search(QUERIES[:40], 10)
    exact = hnsw.scores(QUERIES[:40], stored(index))
    assert_close(scores, np.take_along_axis(exact, labels, axis=1))
    for i in range(40):
        assert_same_results(index.search(QUERIES[[i]], 10), (scores[[i]], labels[[i]]))


def test_every_instruction_set_gives_the_same_results(index):
    index.hnsw.efSearch = 10
    queries, usual = vectors(1000, seed=5), faiss_bebr.simd_level()
    expected = walk(index, queries, ef=10), index.search(queries, 10)
    try:
        for level in faiss_bebr.simd_levels():
            faiss_bebr.set_simd_level(level)
            assert walk(index, queries, ef=10) == expected[0]
            assert_same_results(index.search(queries, 10), expected[1])
    finally:
        faiss_bebr.set_simd_level(usual)


def test_threads_do_not_change_what_is_stored(hnsw, index):
    faiss.omp_set_num_threads(3)
    assert snapshot(build(hnsw.metric, LARGE)) == snapshot(index)


def test_adding_and_removing(index):
    index.remove_ids(faiss.IDSelectorBatch(np.arange(0, len(LARGE), 3)))
    assert_edges_guide_the_walk(index)
    for part in np.array_split(LARGE[::3], 20):
        index.add(part)
    assert_edges_guide_the_walk(index)


def test_an_index_that_starts_from_one_vector_or_from_floats(hnsw, index):
    index.reset()
    index.add(LARGE[:1])
    assert index.search(XQ[:1], 2)[1].tolist() == [[0, -1]]
    index.add(LARGE[1:3])
    index.add(LARGE[3:])
    assert_edges_guide_the_walk(index)

    waiting = new(hnsw.metric)
    waiting.add(LARGE)
    waiting = faiss.deserialize_index(faiss.serialize_index(waiting))
    waiting.train(LARGE)
    assert snapshot(waiting) == snapshot(_large(hnsw.metric))


def test_selectors_and_ranges(hnsw, index):
    rows, admitted = stored(index), np.arange(0, len(LARGE), 2)
    params = hnsw.params(efSearch=32, sel=faiss.IDSelectorBatch(admitted))
    labels = index.search(QUERIES, 10, params=params)[1]
    assert np.isin(labels, admitted).all()
    assert overlap(labels, admitted[hnsw.best(QUERIES, rows[admitted], 10)]) > 0.97

    for query, scores in zip(XQ, hnsw.scores(XQ, rows), strict=True):
        order = np.argsort(scores if hnsw.metric == L2 else -scores)
        found = index.range_search(query[None], float(scores[order[39:41]].mean()))[2]
        assert 37 <= np.isin(found, order[:42]).sum() == len(found)


def test_a_crowd_of_copies_is_not_walked_through(hnsw):
    index = new(hnsw.metric)
    index.train(XB)
    longest = XB[[np.linalg.norm(XB, axis=1).argmax()]]
    index.add(np.vstack([XB, np.repeat(longest, 4000, axis=0)]))
    stats = faiss.cvar.hnsw_stats
    stats.reset()
    labels = index.search(longest, 10)[1]
    assert stats.nhops < 400
    assert_close(stored(index)[labels[0]], stored(index)[[-1] * 10])


def test_saving_and_mapping(index, tmp_path):
    path = str(tmp_path / "index")
    faiss.write_index(index, path)
    for flags in (0, faiss.IO_FLAG_MMAP):
        changed, copy = faiss.clone_index(index), faiss.read_index(path, flags)
        assert faiss_bebr.options(copy).edge_bits == EDGE_BITS
        assert_same_index(copy, index)
        for each in (changed, copy):
            each.add(XQ)
            each.remove_ids(faiss.IDSelectorRange(5, 25))
        assert snapshot(copy) == snapshot(changed)
    assert snapshot(faiss.read_index(path)) == snapshot(index)


def test_the_option_adds_its_bytes_and_can_be_taken_back(index):
    before = snapshot(index)
    faiss_bebr.configure(index, edge_bits=0)
    added = (len(before) - len(snapshot(index))) / index.ntotal
    assert added == pytest.approx(32 * (EDGE_BITS // 8 + 4) + 8, abs=1)
    faiss_bebr.configure(index, edge_bits=EDGE_BITS)
    assert snapshot(index) == before


def test_bad_values_are_refused(index):
    before = snapshot(index)
    for bits in (-8, 12, 1 << 20):
        with pytest.raises(RuntimeError, match="edge_bits must be a multiple of 8"):
            faiss_bebr.configure(index, edge_bits=bits)
    assert snapshot(index) == before
    with pytest.raises(RuntimeError, match="edge_bits needs an HNSW index"):
        new(L2, "IVF4,RBE64")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_new_model_walks_along_the_old_edges():
    old, d = _large(IP), LARGE.shape[1]
    rotation = np.linalg.qr(vectors(d, seed=4))[0]
    ids = np.arange(1000)
    binarizer = faiss_bebr.train_compatible(old, ids, LARGE[ids] @ rotation, steps=2)
    upgraded = faiss_bebr.upgrade(old, binarizer)
    upgraded.add(XQ @ rotation)
    upgraded.remove_ids(faiss.IDSelectorRange(len(LARGE), upgraded.ntotal))
    mapped = faiss_bebr._native.tower_output(binarizer, QUERIES @ rotation, True)
    expected, stats = walk(old, mapped)[1], faiss.cvar.hnsw_stats
    stats.reset()
    labels = upgraded.search(
        QUERIES @ rotation, 10, params=faiss.SearchParametersHNSW(efSearch=32)
    )[1]
    assert stats.ndis / len(QUERIES) < 1.02 * expected
    assert overlap(labels, upgraded.storage.search(QUERIES @ rotation, 10)[1]) > 0.95
