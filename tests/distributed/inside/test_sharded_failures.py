"""Leaves that die, hang or lose their node."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
import pytest
from sharding import (
    NODE,
    assert_same_neighbours,
    frozen,
    leaf,
    matches,
    node,
    pid,
    single,
    stored_ids,
    trained,
    vectors,
)

from faiss_bebr.distributed import ShardedIndex, ShardUnavailable
from faiss_bebr.distributed.log import shard_of

X, IDS, QUERIES = vectors(1000), np.arange(1000), vectors(20, seed=1)


@pytest.fixture(scope="module")
def replicated(cluster, tmp_path_factory):
    empty = trained("RBE64")
    with ShardedIndex(empty, shards=2, replicas=2, directory=tmp_path_factory.mktemp("i")) as index:
        yield index, empty


@pytest.fixture
def filled(replicated):
    index, empty = replicated
    index.remove_ids(range(2**62))
    index.add_with_ids(X, IDS)
    return index, empty


def test_replicas_are_on_different_nodes(replicated):
    index, _ = replicated
    for shard in range(2):
        assert node(leaf(index, shard, 0)) != node(leaf(index, shard, 1))


def test_a_replica_answers_for_a_silent_one_which_later_catches_up(filled):
    index, empty = filled
    with frozen(leaf(index, 0, 0)):
        for _ in range(3):
            assert_same_neighbours(
                index.search(QUERIES, 5), single(empty, X, IDS).search(QUERIES, 5)
            )
        assert index.remove_ids(range(300)) == 300
        index.save()  # which deletes the entry that the silent one lacks
        index.add_with_ids(X[:100], IDS[:100])
    with frozen(leaf(index, 0, 1)):
        np.testing.assert_array_equal(stored_ids(index), np.r_[:100, 300:1000])


def test_a_silent_shard_raises_or_marks_the_result(filled):
    index, empty = filled
    rest = shard_of(IDS, 2) == 0
    reference = single(empty, X[rest], IDS[rest])
    with frozen(leaf(index, 1, 0), leaf(index, 1, 1)):
        with pytest.raises(ShardUnavailable, match=r"shard 1: no answer in 0\.2 s"):
            index.search(QUERIES, 5, timeout=0.2)
        with pytest.raises(ShardUnavailable):
            index.range_search(QUERIES, 20, timeout=0.2)

        result = index.search(QUERIES, 5, timeout=1, allow_partial=True)
        assert (result.partial, result.missing) == (True, (1,))
        assert_same_neighbours(result, reference.search(QUERIES, 5))
        result = index.range_search(QUERIES, 20, timeout=1, allow_partial=True)
        assert (result.missing, matches(result)) == (
            (1,),
            matches(reference.range_search(QUERIES, 20)),
        )

        with frozen(leaf(index, 0, 0), leaf(index, 0, 1)):
            result = index.search(QUERIES, 5, timeout=0.1, allow_partial=True)
            assert result.missing == (0, 1) and np.all(result[1] == -1)
            result = index.range_search(QUERIES, 20, timeout=0.1, allow_partial=True)
            assert result.missing == (0, 1) and matches(result) == [[]] * len(QUERIES)
        index.add_with_ids(QUERIES, np.arange(1000, 1020))
    np.testing.assert_array_equal(stored_ids(index), np.arange(1020))


class History:
    """Writes in order. Step s adds BATCH new ids, or removes half of those added two steps ago."""

    BATCH, STEPS = 10, 3000

    def __init__(self, index, empty):
        self.index, self.started, self.acknowledged = index, -1, -1
        ids = np.arange(self.BATCH * self.STEPS)
        self.x = vectors(len(ids), seed=2)
        self.everything = single(empty, self.x, ids)
        step = ids // self.BATCH
        self.added = np.where(step % 3 < 2, step, np.inf)
        self.removed = np.where((step % 3 == 0) & (ids % 2 == 0), step + 2, np.inf)

    def write(self, stop):
        for step in range(self.STEPS):
            if stop.wait(0.03):
                break
            self.started = step
            if len(ids := np.flatnonzero(self.added == step)):
                self.index.add_with_ids(self.x[ids], ids)
            else:
                assert self.index.remove_ids(np.flatnonzero(self.removed == step)) == 5
            self.acknowledged = step
            if step % 25 == 24:
                self.index.save()

    def search(self, stop):
        """Asks for the vectors of the latest writes, which a stale leaf would get wrong."""
        searches = []
        while not stop.wait(0.03) and len(searches) < 5000:
            before = self.acknowledged
            rows = np.arange(max(before - 2, 0) * self.BATCH, (before + 1) * self.BATCH, 3)
            result = self.index.search(self.x[rows], 5)
            searches.append((before, self.started, rows, result))
        return searches

    def check(self, before, after, rows, result):
        """The result is right for some state between the search's start and its end."""
        certain = (self.added <= before) & (self.removed > after)
        possible = (self.added <= after) & (self.removed > before)
        for query, distances, labels in zip(self.x[rows], *result, strict=True):
            assert len(set(labels)) == 5 and np.all(labels >= 0) and np.all(possible[labels])
            # The best five among the returned and the certain must be the returned.
            candidates = certain.copy()
            candidates[labels] = True
            expected = self.everything.search(query[None], 5, params=among(candidates))
            assert_same_neighbours((distances[None], labels[None]), expected)

    def present(self):
        return np.flatnonzero(
            (self.added <= self.acknowledged) & (self.removed > self.acknowledged)
        )


def among(mask):
    selector = faiss.IDSelectorBitmap(np.packbits(mask, bitorder="little"))
    return faiss.SearchParameters(sel=selector)


def test_twenty_kills_give_no_wrong_result_and_lose_no_write(replicated):
    index, empty = replicated
    index.remove_ids(range(2**62))
    history, stop = History(index, empty), threading.Event()
    a, b, c, d = (leaf(index, shard, rank) for shard in range(2) for rank in range(2))
    rounds = [[a], [b, c], [a, b], [a, c, d], [a, b, c, d], [b, d], [c, d], [a, b, c, d]]
    assert sum(map(len, rounds)) == 20

    with ThreadPoolExecutor() as threads:
        writer, searcher = threads.submit(history.write, stop), threads.submit(history.search, stop)
        try:
            for victims in rounds:
                pids, step = [pid(victim) for victim in victims], history.acknowledged
                for _ in range(6000):
                    if history.acknowledged >= step + 4 or writer.done():
                        break
                    time.sleep(0.01)
                for number in pids:
                    os.kill(number, signal.SIGKILL)
            for victim in rounds[-1]:
                pid(victim)
        finally:
            stop.set()
        writer.result()
        searches = searcher.result()

    assert history.acknowledged >= 4 * len(rounds) - 1 and len(searches) >= len(rounds)
    for search in searches:
        history.check(*search)
    assert index.ntotal == len(history.present())
    for others in ([a, c], [b, d]):
        with frozen(*others):
            np.testing.assert_array_equal(stored_ids(index), history.present())


def test_a_leaf_moves_when_its_node_dies(cluster, tmp_path):
    doomed = cluster.add_node(**NODE)
    with ShardedIndex(trained("RBE64"), shards=3, directory=tmp_path) as index:
        index.add_with_ids(X, IDS)
        nodes = {node(leaf(index, shard)) for shard in range(3)}
        assert len(nodes) == 3 and doomed.node_id in nodes
        cluster.remove_node(doomed)
        np.testing.assert_array_equal(stored_ids(index), IDS)
