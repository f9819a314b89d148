"""Leaves for any number of shards, and the coarse search done for them. Ray is not started."""

from dataclasses import replace

import faiss
import numpy as np
import pytest
from sharding import (
    IP,
    L2,
    D,
    assert_same_neighbours,
    commit_removal,
    commit_rows,
    leaves_of,
    matches,
    new_store,
    recall,
    save,
    single,
    trained,
    vectors,
)

import faiss_bebr
from faiss_bebr import _native
from faiss_bebr.distributed import log, subset
from faiss_bebr.distributed.ids import shard_of
from faiss_bebr.distributed.request import Query
from faiss_bebr.distributed.results import merge_nearest, merge_ranges
from faiss_bebr.distributed.routing import Router
from faiss_bebr.distributed.shard import Shard

X, IDS, QUERIES = vectors(1500), np.arange(1500) * 3, vectors(300, seed=1)
KINDS = [
    ("RBE64", L2, {}),
    ("L2norm,IVF8,RBE64", IP, {}),
    ("IVF8,RBE128", L2, {"unbiased": True}),
    ("IVF8,RBE128", L2, {"lists_per_vector": 2}),
    ("L2norm,IVF8,RBE64", IP, {"lists_per_vector": 2}),
    ("HNSW8,RBE64", L2, {}),
]
SETTINGS = {"nprobe": 3, "efSearch": 1500}


def query_for(model, x, **goal):
    settings = {name: SETTINGS[name] for name in model.settings if name in SETTINGS}
    return Query(0, x, settings, None, goal.pop("exclude", None), **goal)


@pytest.mark.parametrize(("factory", "metric", "options"), KINDS, ids=str)
def test_any_number_of_shards_holds_the_same_codes(tmp_path, monkeypatch, factory, metric, options):
    empty = trained(factory, metric, **options)
    store = new_store(tmp_path, empty, shards=3)
    commit_rows(store, X[:1000], IDS[:1000])
    commit_removal(store, IDS[:50])
    save(store)
    commit_rows(store, X[1000:], IDS[1000:])
    commit_removal(store, IDS[900:1100])
    kept = np.r_[50:900, 1100:1500]
    assert sum(store.state.counts) == len(kept)

    model = Shard.like(empty)
    query = query_for(model, QUERIES[:20], k=10)
    expected = Shard(single(empty, X[kept], IDS[kept])).search(query)
    monkeypatch.setattr(Shard, "encode", None)
    for shards in (1, 2, 3, 7):
        leaves, version = leaves_of(tmp_path, shards), store.state.version
        for shard, leaf in enumerate(leaves):
            own = IDS[kept][shard_of(IDS[kept], shards) == shard]
            np.testing.assert_array_equal(np.sort(leaf.find(version, range(2**62))), own)
            assert leaf.catch_up(version) == len(own)
        answers = [leaf.search(version, Router(model).routed(query)) for leaf in leaves]
        assert_same_neighbours(merge_nearest(answers, 20, 10, metric == IP), expected)
    part = subset.gather(model, [leaf.extract(version, 0, IDS[::2]) for leaf in leaves])
    assert part.ntotal == len(kept) // 2
    if "nprobe" in query.settings:
        expected = Shard(single(empty, X[kept[::2]], IDS[kept[::2]])).search(query)
        assert_same_neighbours(Shard(part).search(query), expected)


@pytest.mark.filterwarnings("ignore:training did not help")
def test_second_entries_are_scanned_after_resharding_and_an_upgrade(tmp_path):
    empty, mixing = trained("IVF32,RBE128", IP, lists_per_vector=2), vectors(D, seed=5, d=48)
    store, old = new_store(tmp_path, empty), single(empty, X[:1000], IDS[:1000])
    commit_rows(store, X[:1000], IDS[:1000])
    binarizer = faiss_bebr.train_compatible(old, IDS[:1000], X[:1000] @ mixing, steps=2)
    model = Shard.like(empty).upgraded(binarizer)
    store.commit(log.Entry("upgrade", model=store.add_model(model)), {})
    save(store)
    store.commit(log.Entry("retire"), {})
    commit_rows(store, X[1000:] @ mixing, IDS[1000:])
    new = faiss_bebr.upgrade(old, binarizer)
    new.add_with_ids(X[1000:] @ mixing, IDS[1000:])

    query = replace(query_for(model, QUERIES[:50] @ mixing, k=10), model=1)
    expected = Shard(new).search(query)
    for shards in (3, 1):  # from the log, and then from a snapshot of the new model
        leaves = leaves_of(tmp_path, shards)
        answers = [leaf.search(4, Router(model).routed(query)) for leaf in leaves]
        assert_same_neighbours(merge_nearest(answers, 50, 10, True), expected)
        if shards == 3:
            save(store)

    # Some of these neighbours can be reached only through their second entries.
    homes = np.r_[old.quantizer.assign(X, 1)[:1000, 0], [-1] * 500][expected[1] // 3]
    probed = old.quantizer.assign(_native.tower_output(binarizer, query.x, True), 3)
    assert np.any((homes >= 0) & np.all(homes[:, :, None] != probed[:, None, :], axis=2))


def test_graphs_keep_their_edge_codes_through_resharding(tmp_path):
    empty = trained("HNSW16,RBE128", edge_bits=32)
    store = new_store(tmp_path, empty)
    commit_rows(store, X[:1000], IDS[:1000])
    save(store)
    commit_rows(store, X[1000:], IDS[1000:])
    commit_removal(store, IDS[:100])
    leaves, query = leaves_of(tmp_path, 3), query_for(Shard(empty), QUERIES[:20], k=10)
    found = merge_nearest([leaf.search(3, query) for leaf in leaves], 20, 10, False)
    assert all(faiss_bebr.options(leaf._views[0].inner).edge_bits == 32 for leaf in leaves)
    flat = subset.gather(Shard.like(empty), [leaf.extract(3, 0, IDS) for leaf in leaves])
    assert flat.ntotal == 1400
    assert recall(found[1], flat.search(QUERIES[:20], 10)[1]) >= 0.99


@pytest.mark.parametrize(
    ("factory", "metric"), [("IVF8,SQ8", L2), ("SQ8", IP), ("IVF8,Flat", IP)], ids=str
)
def test_stock_shards_can_be_dealt_out_anew(tmp_path, factory, metric):
    empty = faiss.index_factory(D, factory, metric)
    empty.train(X)
    store = new_store(tmp_path, empty, shards=2)
    commit_rows(store, X, IDS)
    save(store)
    query = Router(Shard.like(empty)).routed(query_for(Shard(empty), QUERIES[:10], k=5))
    answers = [leaf.search(1, query) for leaf in leaves_of(tmp_path, 3)]
    expected = Shard(single(empty, X, IDS)).search(query)
    assert_same_neighbours(merge_nearest(answers, 10, 5, metric == IP), expected)


def test_the_two_stage_scan_loses_no_more_than_in_one_index(tmp_path):
    # With no leading directions, the first stage does miss some neighbours.
    x = np.random.default_rng(0).standard_normal((21_000, 128), np.float32)
    x, queries, ids = x[1000:], x[:1000], np.arange(20_000)
    empty = faiss.index_factory(128, "RBE512", IP)
    faiss_bebr.configure(empty, effort=0)
    empty.train(x[:3000])
    commit_rows(new_store(tmp_path, empty), x, ids)
    query = query_for(Shard(empty), queries, k=10)
    answers = [leaf.search(1, query) for leaf in leaves_of(tmp_path)]
    sharded = merge_nearest(answers, len(queries), 10, True)[1]
    reference = single(empty, x, ids)
    alone = reference.search(queries, 10)[1]
    faiss_bebr.configure(reference, two_stage=False)
    truth = reference.search(queries, 10)[1]
    assert recall(sharded, truth) >= recall(alone, truth)


def far_from_the_origin():
    index = faiss.index_factory(D, "IVF32,RBE64")
    index.train(X + 2000)
    return index, X + 2000, QUERIES + 2000


def upgraded():
    old, mixing = single(trained("IVF32,RBE64"), X, IDS), vectors(D, seed=5, d=48)
    binarizer = faiss_bebr.train_compatible(old, IDS, X @ mixing, steps=2)
    new = faiss_bebr.upgrade(old, binarizer)
    new.reset()
    return new, X @ mixing, QUERIES @ mixing


def plain(factory, metric, **options):
    return lambda: (trained(factory, metric, **options), X, QUERIES)


@pytest.mark.filterwarnings("ignore:training did not help")
@pytest.mark.parametrize(
    "make",
    [
        plain("IVF32,RBE64", L2),
        # One slice, because FAISS's PCA rounds otherwise in a batch of another size.
        lambda: (trained("PCA16,L2norm,IVF32,RBE64", IP), X, QUERIES[:200]),
        plain("IVF32(RBE64),RBE64", L2),
        plain("IVF32_HNSW8,RBE64", IP),
        plain("IVF32,RBE128", L2, lists_per_vector=2),
        plain("IVF32(RBE64),RBE128", IP, lists_per_vector=2),
        far_from_the_origin,
        upgraded,
    ],
)
def test_the_coarse_search_is_done_once_and_as_the_index_does_it(tmp_path, make):
    empty, x, queries = make()
    model, store = Shard.like(empty), new_store(tmp_path, empty)
    commit_rows(store, x, IDS)
    leaves, larger_is_better = leaves_of(tmp_path), empty.metric_type == IP
    nearest = query_for(model, queries, k=10)
    own = [leaf.search(1, nearest) for leaf in leaves]
    radius = float(np.median(own[0][0][:, 3]))
    within = query_for(model, queries, radius=radius, exclude=IDS[::5])
    whole = Shard(single(empty, x, IDS))

    routed = Router(model).routed(nearest)
    for leaf, expected in zip(leaves, own, strict=True):
        assert_same_neighbours(leaf.search(1, routed), expected)
    answers = [leaf.search(1, Router(model).routed(within)) for leaf in leaves]
    found = merge_ranges(answers, len(queries), larger_is_better)
    assert matches(found) == matches(whole.search(within)) and found[0][-1] > len(queries)

    routed.lists[:] = -1  # the leaves choose none of their own
    assert np.all(leaves[0].search(1, routed)[1] == -1)


def test_a_symmetric_search_is_left_to_the_leaves():
    model = Shard.like(trained("IVF32,RBE64p2", symmetric=True))
    assert Router(model).routed(query_for(model, QUERIES, k=1)).lists is None


def test_so_is_one_whose_lists_depend_on_what_a_leaf_holds():
    model, long = (Shard.like(trained("IVF32,RBE64", metric)) for metric in (L2, IP))
    query = query_for(model, QUERIES, k=1)
    assert Router(model).routed(query).lists is not None
    assert Router(long).routed(query).lists is None
    for change in ({"exclude": IDS[:1]}, {"settings": {"target_recall": 0.9}}, {"distinct": True}):
        assert Router(model).routed(replace(query, **change)).lists is None


def test_work_follows_what_is_asked_for():
    lists, graph = Shard.like(trained("IVF32,RBE64")), Shard.like(trained("HNSW8,RBE64"))

    def work(model, n, **settings):
        return model.work(Query(0, QUERIES[:n], settings, None, None, 10), 10**7)

    assert work(lists, 100, nprobe=2) == 100 * work(lists, 1, nprobe=2)
    assert work(lists, 1, nprobe=16) == pytest.approx(8 * work(lists, 1, nprobe=2), rel=0.01)
    assert work(graph, 1, efSearch=800) > 7 * work(graph, 1, efSearch=100)
