"""Shards without a list count, which encode their own rows and grow apart."""

import faiss
import numpy as np
import pytest
from growth_cases import CODE, further_codecs, source, stream, topics
from sharding import (
    IP,
    L2,
    D,
    assert_same_neighbours,
    commit_removal,
    commit_rows,
    files,
    ids_after_restart,
    leaves_of,
    new_store,
    recall,
    save,
    vectors,
)

import faiss_bebr
from faiss_bebr.distributed import ShardedIndex
from faiss_bebr.distributed.ids import shard_of
from faiss_bebr.distributed.request import Query
from faiss_bebr.distributed.shard import Shard

X, QUERIES = topics(16000), topics(200, seed=1)
IDS = 3 * np.arange(len(X))
EVERY_LIST = {"nprobe": 10000}


def growing(sample=None, metric=L2, prefix=""):
    index = faiss.index_factory(D, f"{prefix}IVF,{CODE}", metric)
    if sample is not None:
        index.train(sample)
    return index


def saved_shards(root):
    return [Shard.read(path) for path in sorted(root.glob("snapshots/*/*.index"))]


def test_they_start_empty_and_grow(cluster, tmp_path):
    root, unit = tmp_path / "index", X / np.linalg.norm(X, axis=1, keepdims=True)
    np.save(tmp_path / "rest.npy", X[12000:])
    ids = np.r_[IDS[:12000], 10**6 + np.arange(4000)]
    with ShardedIndex(growing(None, IP, "L2norm,"), shards=2, replicas=2, directory=root) as index:
        index.add_with_ids(X[:900], ids[:900])
        assert index.remove_ids(ids[800:900]) == 100
        index.upsert(X[700:1000], ids[700:1000])
        exact = ids[faiss.knn(QUERIES, unit[:1000], 10, IP)[1]]
        assert index.ntotal == 1000 and recall(index.search(QUERIES, 10)[1], exact) > 0.999
        index.save()

        stream(index, X[1000:12000], ids[1000:12000], step=1000)
        index.add_files(tmp_path / "rest.npy", first_id=10**6)
        best = index.search(QUERIES, 10, params=EVERY_LIST)
        assert recall(best[1], ids[faiss.knn(QUERIES, unit, 10, IP)[1]]) > 0.85
        assert recall(index.search(QUERIES, 10, params={"nprobe": 8})[1], best[1]) > 0.98
        for target in (0.7, 0.99):
            found = index.search(QUERIES, 10, params={"target_recall": target})[1]
            assert recall(found, best[1]) > target - 0.02
        usual = index.search(QUERIES, 10)
        assert_same_neighbours(index.search(QUERIES, 10), usual)  # from the other replicas
        with pytest.raises(RuntimeError, match="must be trained before it is sharded"):
            index.upgrade(growing(X[::8]).binarizer)

    with ShardedIndex.load(root, replicas=1) as index:
        assert_same_neighbours(index.search(QUERIES, 10), usual)
        index.save()
    first, second = saved_shards(root)
    assert first.inner.binarizer.fingerprint != second.inner.binarizer.fingerprint
    assert min(first.inner.nlist, second.inner.nlist) > 150

    with ShardedIndex.load(root, shards=3) as index:
        assert recall(index.search(QUERIES, 10, params=EVERY_LIST)[1], best[1]) > 0.98
        assert recall(index.search(QUERIES, 10)[1], best[1]) > 0.92
        index.upsert(X[:100], ids[100:200])
        assert (index.search(X[:100], 2)[1].sum(1) == ids[:100] + ids[100:200]).all()


@pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])
def test_scores_of_shards_that_grew_apart_estimate_the_true_ones(cluster, tmp_path, metric):
    first, second = source(4000, 0), source(2000, 1)
    x, ids = np.vstack([first, second]), np.arange(20000)
    # Shard 0 gets a quarter of the first source, and all of the second.
    ours, theirs = (ids[shard_of(ids, 2) == shard] for shard in (0, 1))
    ids = np.r_[theirs[:3000], ours[:3000]]
    queries = (source(100, 0, 1) + source(100, 1, 1)) / 2
    with ShardedIndex(growing(first, metric), shards=2, directory=tmp_path) as index:
        stream(index, x, ids)
        scores, found = index.search(queries, 20, params=EVERY_LIST)
        index.save()
    assert [further_codecs(each.inner) for each in saved_shards(tmp_path)] == [1, 0]

    rows = np.argsort(ids)[np.searchsorted(np.sort(ids), found)]
    exact = faiss.pairwise_distances(queries, x, metric)
    errors = (scores - np.take_along_axis(exact, rows, 1)) / exact.std()
    for part in (rows < 3000, (rows >= 3000) & (rows < 4000), rows >= 4000):
        assert part.mean() > 0.05 and abs(errors[part].mean()) < 0.015 and errors[part].std() < 0.05
    assert recall(rows, faiss.knn(queries, x, 20, metric)[1]) > 0.93


def test_they_are_upgraded_and_go_on_growing(cluster, tmp_path):
    new_model = np.linalg.qr(vectors(48, seed=5, d=48))[0][:D]
    x = X[np.random.default_rng(0).permutation(len(X))]
    exact = IDS[faiss.knn(QUERIES, x, 10)[1]]
    with ShardedIndex(growing(x[:2000]), shards=2, directory=tmp_path) as old:
        stream(old, x[:6000], IDS[:6000], step=2000)
        pairs = IDS[:2000], x[:2000] @ new_model
        with pytest.warns(RuntimeWarning, match="without new_queries"):
            binarizer = faiss_bebr.train_compatible(old.subset(IDS[:2000]), *pairs, steps=5)
        new = old.upgrade(binarizer)
        new.add_with_ids(x[6000:8000] @ new_model, IDS[6000:8000])
        old.add_with_ids(x[8000:10000], IDS[8000:10000])
        old.save()
        new.upsert(x[9000:12000] @ new_model, IDS[9000:12000])
        for index, rows in ((old, x), (new, x @ new_model)):
            assert (index.search(rows[:12000:20], 1)[1][:, 0] == IDS[:12000:20]).mean() > 0.99
        old.retire()
        new.add_with_ids(x[12000:] @ new_model, IDS[12000:])
        answers = new.search(QUERIES @ new_model, 10)
    with ShardedIndex.load(tmp_path) as new:
        assert_same_neighbours(new.search(QUERIES @ new_model, 10), answers)
        new.save()
    assert min(each.inner.nlist for each in saved_shards(tmp_path)) > 150

    local = faiss.IndexShards(48, False, False)
    for own in (shard_of(IDS, 2) == shard for shard in (0, 1)):
        early, late = np.split(np.flatnonzero(own), [own[:6000].sum()])
        part = faiss_bebr.upgrade(stream(growing(x[:2000]), x[early], IDS[early]), binarizer)
        local.add_shard(stream(part, x[late] @ new_model, IDS[late]))
    expected = recall(local.search(QUERIES @ new_model, 10)[1], exact)
    assert recall(answers[1], exact) > expected - 0.01


@pytest.mark.filterwarnings("ignore:.*too few for a codec")
def test_a_leaf_that_lived_through_a_save_agrees_with_one_that_restarted(tmp_path):
    first, second = source(3000, 0), source(900, 1)
    store = new_store(tmp_path, growing(first), shards=1)
    (survivor,) = leaves_of(tmp_path, 1)
    query = Query(0, source(50, 1, 1), {}, None, None, 10, None)
    commit_rows(store, first, np.arange(3000))
    for start in range(0, 900, 100):
        commit_rows(store, second[start : start + 100], 3000 + start + np.arange(100))
        (restarted,) = leaves_of(tmp_path, 1)
        found = survivor.search(store.state.version, query)
        assert_same_neighbours(found, restarted.search(store.state.version, query))
        if start in (100, 800):
            save(store)
    assert further_codecs(saved_shards(tmp_path)[0].inner) == 1


def test_rows_that_wait_are_removed_and_dealt_out_anew(tmp_path):
    store = new_store(tmp_path, growing())
    commit_rows(store, X[:600], IDS[:600])
    commit_removal(store, IDS[:100])
    save(store)
    np.testing.assert_array_equal(ids_after_restart(tmp_path), IDS[100:600])
    found = [each.find(store.state.version, range(2**63)) for each in leaves_of(tmp_path, 3)]
    np.testing.assert_array_equal(np.sort(np.concatenate(found)), IDS[100:600])


@pytest.mark.filterwarnings("ignore:.*as far from the centre")
@pytest.mark.parametrize("sample", [None, X[::8]], ids=["untrained", "trained"])
def test_only_what_a_leaf_would_refuse_is_kept_out_of_the_log(tmp_path, sample):
    store, x = new_store(tmp_path, growing(sample)), X[:10].copy()
    x[7, 3] = -1e15
    commit_rows(store, x, IDS[:10])
    np.testing.assert_array_equal(ids_after_restart(tmp_path), IDS[:10])
    x[7, 3], before = np.nextafter(x[7, 3], np.float32(-np.inf)), files(tmp_path)
    with pytest.raises(RuntimeError, match="row 7 has a value beyond"):
        growing(sample).add(x)
    with pytest.raises(ValueError, match=r"row 7 has -1e\+15 in column 3"):
        commit_rows(store, x, IDS[:10])
    assert files(tmp_path) == before


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])
def test_rows_that_cannot_train_a_shard_do_not_block_its_log(tmp_path, metric):
    tiny = 1e-30 * X[:4500]
    with pytest.raises(RuntimeError, match="scale the vectors up"):
        growing(None, metric).add(tiny)
    store = new_store(tmp_path, growing(None, metric), shards=1)
    commit_rows(store, tiny, IDS[:4500])
    commit_rows(store, X[4500:6000], IDS[4500:6000])
    np.testing.assert_array_equal(ids_after_restart(tmp_path), IDS[:6000])
    (leaf,) = leaves_of(tmp_path, 1)
    _, found = leaf.search(store.state.version, Query(0, X[4500:6000:9], {}, None, None, 10, None))
    exact = IDS[4500 + faiss.knn(X[4500:6000:9], X[4500:6000], 10, metric)[1]]
    assert recall(found, exact) > 0.8


def test_a_binarizer_stands_for_training_and_a_transform_needs_it():
    binarizer = growing(X[::8]).binarizer
    shard = Shard.like(faiss_bebr.index_factory(D, f"L2norm,IVF,{CODE}", L2, binarizer))
    assert shard.upgraded(binarizer).inner.binarizer.fingerprint == binarizer.fingerprint
    with pytest.raises(ValueError, match="train the index first"):
        Shard.like(growing(prefix="PCA16,"))
