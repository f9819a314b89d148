"""What IndexHNSW has beyond Index."""

import functools

import faiss
import numpy as np
import pytest
from index_cases import L2, XB, XQ, assert_same_index, overlap, stored, vectors, with_raw_scores

import faiss_bebr


def test_the_graph_is_where_faiss_keeps_it(hnsw):
    index = hnsw.filled()
    links = faiss.vector_to_array(index.hnsw.neighbors)
    assert index.hnsw.levels.size() == len(XB)
    assert len(links) == index.hnsw.offsets.at(len(XB))
    assert (links.min(), links.max()) == (-1, len(XB) - 1)
    assert index.hnsw.levels.at(index.hnsw.entry_point) == index.hnsw.max_level + 1


def test_ef_construction_and_statistics(hnsw):
    stats, distances = faiss.cvar.hnsw_stats, []
    index = hnsw.trained()
    index.hnsw.efConstruction = 2
    index.add(XB)
    assert not np.array_equal(
        *(faiss.vector_to_array(each.hnsw.neighbors) for each in (index, hnsw.filled()))
    )
    for ef in (4, 64):
        stats.reset()
        index.search(XQ, 1, params=hnsw.params(efSearch=ef))
        distances.append(stats.ndis)
    assert 0 < 2 * distances[0] < distances[1]


def test_storage_is_a_view_that_refuses_changes(hnsw):
    index = hnsw.filled()
    storage = faiss.downcast_index(index.storage)
    assert (type(storage), storage.ntotal) == (faiss_bebr.IndexRBE, len(XB))
    np.testing.assert_array_equal(stored(storage), stored(index))
    assert overlap(storage.search(XQ, 10)[1], hnsw.best(XQ, stored(index), 10)) >= 0.99
    for change in (storage.reset, lambda: storage.add(XQ)):
        with pytest.raises(RuntimeError, match="storage"):
            change()
    assert_same_index(index, hnsw.filled())


def test_permute_entries(hnsw):
    index, order = hnsw.filled(), np.random.default_rng(5).permutation(len(XB))
    rows, labels = stored(index), index.search(XQ, 10)[1]
    index.permute_entries(order)
    np.testing.assert_array_equal(stored(index), rows[order])
    assert overlap(order[index.search(XQ, 10)[1]], labels) >= 0.99
    with pytest.raises(RuntimeError, match="permut"):
        index.permute_entries(np.zeros(len(XB), "int64"))


@pytest.mark.parametrize("bits", [256, 1536])
def test_a_walk_follows_every_link_of_a_hub(bits):
    x = np.random.default_rng(7).standard_normal((200, 256), "float32")
    index = faiss.index_factory(256, f"HNSW100,RBE{bits}")
    index.train(x)
    index.add(x)
    links = faiss.vector_to_array(index.hnsw.neighbors)
    links[:] = -1
    hub = index.hnsw.entry_point
    links[index.hnsw.offsets.at(hub) :][: len(x)] = np.arange(len(x))
    faiss.memcpy(index.hnsw.neighbors.data(), faiss.swig_ptr(links), links.nbytes)
    index.hnsw.efSearch = 4
    np.testing.assert_array_equal(index.search(x, 1)[1].ravel(), np.arange(len(x)))


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_duplicates_do_not_cut_the_graph(hnsw, noise):
    copies = np.repeat(XB[:5], 200, axis=0)
    copies += noise * np.random.default_rng(6).standard_normal(copies.shape, "float32")
    index = hnsw.trained()
    index.add(np.vstack([copies, XB[5:500]]))
    queries = XB[5:500:5]
    scores = hnsw.scores(queries, stored(index))
    best = scores.min(1) if hnsw.metric == L2 else scores.max(1)
    found = with_raw_scores(index).search(queries, 1)[0][:, 0]
    assert np.isclose(found, best, atol=0.02).mean() >= 0.95


LARGE, QUERIES = vectors(12_000, seed=2), vectors(1500, seed=3)


@functools.cache
def _sparse_graph(metric):
    index = faiss.index_factory(LARGE.shape[1], "HNSW6,RBE128p4", metric)
    index.hnsw.efSearch = 16  # With a target, passing 16 beside a selector would keep the target.
    index.train(LARGE[:2000])
    index.add(LARGE)
    return index


def sparse_graph(case):
    """A graph that is far larger than a walk, and has few neighbors to spare."""
    return faiss.clone_index(_sparse_graph(case.metric))


def walk_recall(index, ef=16):
    """Against exact search among the reconstructions."""
    index.hnsw.efSearch = ef
    best = faiss.knn(QUERIES, stored(index), 10, index.metric_type)[1]
    return overlap(index.search(QUERIES, 10)[1], best)


def neighbor_lists(index):
    """Each node with its neighbors on each of its levels."""
    graph = index.hnsw
    links, offsets, levels, starts = map(
        faiss.vector_to_array,
        (graph.neighbors, graph.offsets, graph.levels, graph.cum_nneighbor_per_level),
    )
    assert (len(levels), offsets[-1]) == (index.ntotal, len(links))
    for node, offset in enumerate(offsets[:-1].tolist()):
        for level in range(levels[node]):
            yield node, level, links[offset + starts[level] : offset + starts[level + 1]].tolist()


def assert_well_formed(index):
    levels = faiss.vector_to_array(index.hnsw.levels).tolist()
    assert levels[index.hnsw.entry_point] == max(levels) == index.hnsw.max_level + 1
    for node, level, places in neighbor_lists(index):
        used = places[: len(places) - places.count(-1)]
        assert len(set(used) - {-1, node}) == len(used)
        assert all(levels[neighbor] > level for neighbor in used)


@pytest.mark.parametrize("share", [0.5, 0.35])
def test_a_walk_widens_by_the_share_that_a_selector_rejects(hnsw, share):
    index, stats = sparse_graph(hnsw), faiss.cvar.hnsw_stats
    admitted = np.flatnonzero(np.random.default_rng(4).random(len(LARGE)) < share)
    params = hnsw.params(efSearch=32, sel=faiss.IDSelectorBatch(admitted))
    stats.reset()
    labels = index.search(QUERIES, 10, params=params)[1]
    assert stats.nhops >= 0.9 * 32 / share**0.87 * len(QUERIES)
    assert np.isin(labels, admitted).all()
    best = admitted[faiss.knn(QUERIES, stored(index)[admitted], 10, hnsw.metric)[1]]
    assert overlap(labels, best) >= walk_recall(index, 32)


def test_a_walk_goes_on_if_a_selector_rejects_all_that_is_near(hnsw):
    index, stats = sparse_graph(hnsw), faiss.cvar.hnsw_stats
    found, ranks = [], hnsw.best(QUERIES[:40], stored(index), 50)
    for query, nearest in zip(QUERIES, ranks, strict=False):
        rejected = faiss.IDSelectorBatch(nearest[:40].copy())
        params = hnsw.params(efSearch=16, sel=faiss.IDSelectorNot(rejected))
        stats.reset()
        found.append(index.search(query[None], 10, params=params)[1][0])
        assert stats.ndis < len(LARGE) / 2
    assert overlap(found, ranks[:, 40:]) >= 0.65


@pytest.mark.parametrize("share", [0.3, 0.7, 0.8])
def test_a_repaired_graph_is_nearly_as_good_as_a_new_one(hnsw, share):
    index, fresh = sparse_graph(hnsw), sparse_graph(hnsw)
    removed = np.random.default_rng(4).random(len(LARGE)) < share
    index.remove_ids(np.flatnonzero(removed))
    fresh.reset()
    fresh.add(LARGE[~removed])
    assert_well_formed(index)
    # A repaired graph is sparser, so at equal efSearch it also computes a twentieth fewer scores.
    assert walk_recall(index) >= walk_recall(fresh) - 0.045


def test_a_graph_keeps_its_recall_as_its_vectors_are_replaced(hnsw):
    index, x, random = sparse_graph(hnsw), LARGE, np.random.default_rng(4)
    before = walk_recall(index)
    for _ in range(10):
        ids = random.choice(len(x), len(x) // 10, replace=False)
        index.remove_ids(ids)
        index.add(x[ids])
        x = np.vstack([np.delete(x, ids, axis=0), x[ids]])
    assert_well_formed(index)
    assert walk_recall(index) >= before - 0.02


@pytest.mark.parametrize("removed", ["first", "last", "entry", "range", "two"])
def test_a_small_removal_only_renumbers_the_nodes_far_from_it(hnsw, removed):
    index = hnsw.filled()
    ids = {
        "first": [0],
        "last": [len(XB) - 1],
        "entry": [index.hnsw.entry_point],
        "range": [700, 701, 702],
        "two": [20, 1400],
    }[removed]
    before, rows = list(neighbor_lists(index)), stored(index)
    index.remove_ids(np.array(ids))
    assert_well_formed(index)
    np.testing.assert_array_equal(stored(index), np.delete(rows, ids, axis=0))
    old_number = [*np.delete(np.arange(len(XB)), ids).tolist(), -1]
    after = [
        (old_number[node], level, [old_number[neighbor] for neighbor in places])
        for node, level, places in neighbor_lists(index)
    ]
    kept = [each for each in before if each[0] not in ids]
    assert [each[:2] for each in after] == [each[:2] for each in kept]
    assert np.mean([old == new for old, new in zip(kept, after, strict=True)]) > 0.85


def test_a_graph_takes_a_binarizer_with_a_per_bit_decoder(hnsw):
    x, queries = vectors(5000, 64), vectors(200, 64, seed=1)
    # With the inner product, training would keep levels, which find more neighbors here.
    source, own = faiss.index_factory(64, "RBE64"), faiss.index_factory(64, "HNSW16,RBE64")
    source.train(x)
    own.train(x[:4000])
    flat, index = (
        faiss_bebr.index_factory(64, name, hnsw.metric, binarizer=source.binarizer)
        for name in ("RBE64", "HNSW16,RBE64")
    )
    for each in (flat, own, index):
        each.add(x)
        each.remove_ids(np.arange(0, len(x), 4))
    x = np.delete(x, np.s_[::4], axis=0)
    np.testing.assert_array_equal(stored(index), stored(flat))
    # The decoder is what beats the levels that fewer rows give.
    assert ((stored(index) - x) ** 2).sum() < 0.92 * ((stored(own) - x) ** 2).sum()
    index.hnsw.efSearch = 32
    found = index.search(queries, 10)[1]
    assert overlap(found, hnsw.best(queries, stored(index), 10)) >= 0.97


def test_a_stock_graph_over_our_storage(hnsw):
    storage = faiss_bebr.IndexRBE(XB.shape[1], 128, hnsw.metric)
    index = faiss.IndexHNSW(storage, 16)
    index.train(XB)
    index.add(XB[:400])
    index.hnsw.efSearch = 64
    assert overlap(index.search(XQ, 10)[1], storage.search(XQ, 10)[1]) >= 0.95
    for copy in (faiss.clone_index, faiss.serialize_index):
        with pytest.raises(RuntimeError):
            copy(index)
