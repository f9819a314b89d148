"""A new embedding model, rolled out under searches."""

import threading
from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
import pytest
from sharding import IP, D, assert_same_neighbours, single, trained, vectors

import faiss_bebr
from faiss_bebr.distributed import ShardedIndex

X, IDS, QUERIES = vectors(2000), np.arange(2000), vectors(20, seed=1)


def new_model(x):
    """Another space, of another width."""
    return x @ vectors(D, seed=5, d=48)


def test_a_rolling_upgrade(cluster, tmp_path):
    empty = trained("L2norm,IVF8,RBE64", IP)
    faiss.extract_index_ivf(empty).nprobe = 8
    old_reference = single(empty, X[:1800], IDS[:1800])
    stop, searched = threading.Event(), threading.Semaphore(0)

    def keep_searching(index, expected):
        try:
            while not stop.is_set():
                assert_same_neighbours(index.search(QUERIES, 10), expected)
                searched.release()
        finally:
            searched.release(2)

    with ShardedIndex(empty, shards=2, replicas=2, directory=tmp_path) as old:
        old.add_with_ids(X[:1800], IDS[:1800])
        binarizer = faiss_bebr.train_compatible(
            old.subset(range(1000)), IDS[:1000], new_model(X[:1000]), steps=5
        )
        new_reference = faiss_bebr.upgrade(old_reference, binarizer)

        with pytest.raises(RuntimeError, match="binarizer"):
            old.upgrade(trained("RBE64", IP).binarizer)

        with ThreadPoolExecutor() as threads:
            searcher = threads.submit(keep_searching, old, old_reference.search(QUERIES, 10))
            try:
                assert searched.acquire(timeout=60)
                new = old.upgrade(binarizer)
                expected = new_reference.search(new_model(QUERIES), 10)
                for _ in range(4):
                    assert_same_neighbours(new.search(new_model(QUERIES), 10), expected)
            finally:
                stop.set()
            searcher.result()
        assert (old.d, new.d, new.previous.d, old.previous) == (D, 48, D, None)
        with pytest.raises(RuntimeError, match="retire the older"):
            new.upgrade(binarizer)

        # Each model sees what the other writes.
        new.add_with_ids(new_model(X[1800:1900]), IDS[1800:1900])
        old.save()
        old.add_with_ids(X[1900:], IDS[1900:])
        assert new.remove_ids(IDS[:50]) == 50
        for index, x in ((old, X), (new, new_model(X))):
            assert np.mean(index.search(x[1800:], 1)[1][:, 0] == IDS[1800:]) > 0.95
            assert index.search(x[:50], 10)[1].min() >= 50
        old_answers, new_answers = old.search(QUERIES, 10), new.search(new_model(QUERIES), 10)

    with ShardedIndex.load(tmp_path, replicas=1) as new:
        old = new.previous
        assert_same_neighbours(old.search(QUERIES, 10), old_answers)
        old.retire()
        with pytest.raises(RuntimeError, match="retired"):
            old.search(QUERIES, 10)
        assert new.previous is None
        assert_same_neighbours(new.search(new_model(QUERIES), 10), new_answers)
        new.save()
    assert [path.name for path in (tmp_path / "models").iterdir()] == ["1.index"]
    assert {faiss.read_index(str(path)).d for path in tmp_path.glob("snapshots/*/*")} == {48}
