"""Leaves that hang, or are slow."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import ray
from sharding import (
    assert_same_neighbours,
    eventually,
    frozen,
    leaf,
    matches,
    nodes_by_shard,
    pid,
    single,
    stored_ids,
    trained,
    vectors,
)

from faiss_bebr.distributed import ShardedIndex, ShardUnavailable, fleet, log
from faiss_bebr.distributed.ids import shard_of
from faiss_bebr.distributed.replica import MOST_CALLS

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


def test_replicas_are_on_different_nodes_and_not_on_the_head(cluster, replicated):
    workers = sorted(node.node_id for node in cluster.worker_nodes)
    assert list(map(sorted, nodes_by_shard(replicated[0]))) == [workers, workers]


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


def test_a_write_that_is_repeated_long_afterwards_is_made_once(filled, monkeypatch):
    index, _ = filled
    monkeypatch.setattr(log, "_RECEIPTS_KEPT", 1)
    for number, token in [(1000, "first"), (1001, "second"), (1000, "first")]:
        monkeypatch.setattr(log, "new_token", lambda token=token: token)
        index.add_with_ids(X[:1], [number])
    np.testing.assert_array_equal(stored_ids(index), np.arange(1002))


@contextmanager
def slowed(index, seconds, gate=None):
    """Each slice of a batch takes shard 0 that long, or until the file `gate` exists.

    Yields a function that gives the sizes of the slices which each replica has begun.
    """

    def install(actor):
        view = actor._leaf._views[0]
        search, actor.begun = view.search, []

        def slow(query):
            actor.begun.append(len(query.x))
            end = time.monotonic() + seconds * (len(query.x) > 1)
            while time.monotonic() < end and not (gate and gate.exists()):
                time.sleep(0.01)
            return search(query)

        view.search = slow

    def in_both(function, **options):
        calls = [leaf(index, 0, rank).__ray_call__.options(**options) for rank in range(2)]
        return ray.get([call.remote(function) for call in calls])

    eventually(lambda: index.status().healthy)
    in_both(install)
    try:
        yield lambda: sorted(in_both(lambda actor: actor.begun, concurrency_group="probe"))
    finally:
        in_both(lambda actor: delattr(actor._leaf._views[0], "search"))


def test_a_slow_batch_is_searched_once(filled):
    index, empty = filled
    index.search(QUERIES, 5)
    with slowed(index, 0.6) as begun:
        assert_same_neighbours(index.search(X, 5), single(empty, X, IDS).search(X, 5))
        assert begun() == [[], [250] * 4]


def test_queries_pass_a_slow_batch_of_another_client(filled, tmp_path):
    index, empty = filled
    with slowed(index, 60, tmp_path / "gate") as begun:
        # Sent straight to the leaf, so that this process does not know that the leaf is busy.
        query = index._query(QUERIES, None, k=5)
        batch = leaf(index, 0).call.remote("other", "search", index.status().version, query)
        eventually(lambda: begun() == [[], [20]])
        for row in QUERIES[:4, None]:
            assert_same_neighbours(index.search(row, 5), single(empty, X, IDS).search(row, 5))
        (tmp_path / "gate").touch()
        ray.get(batch)
        pid(leaf(index, 0))
        assert begun() == [[1] * 4, [20]]


def test_a_batch_that_is_given_up_stops(filled):
    index, _ = filled
    with slowed(index, 1) as begun:
        with pytest.raises(ShardUnavailable, match="shard 0: no answer"):
            index.search(np.tile(X, (4, 1)), 5, timeout=0.8)
        for rank in range(2):
            pid(leaf(index, 0, rank))  # which waits until the leaf is idle
        assert 1 <= sum(map(len, begun())) <= 3  # of 16 slices


def test_what_waits_at_a_silent_leaf_is_bounded(filled):
    index, _ = filled

    def attempt(_):
        with pytest.raises(ShardUnavailable) as error:
            index.search(QUERIES[:1], 1, timeout=0.2)
        return error.value.reasons.get(0, "")

    with frozen(leaf(index, 0, 0), leaf(index, 0, 1)), ThreadPoolExecutor(16) as threads:
        reasons = list(threads.map(attempt, range(3 * MOST_CALLS)))
        assert f"{MOST_CALLS} unanswered calls" in reasons[-1]
    np.testing.assert_array_equal(stored_ids(index), IDS)


def test_leaves_that_have_ended_or_hang_are_replaced(filled):
    index, _ = filled
    ended, hanging = leaf(index, 0, 0), leaf(index, 1, 0)
    number = pid(hanging)
    ray.kill(ended)
    os.kill(number, signal.SIGSTOP)
    try:
        members = index._session._coordinator.fleet._members
        eventually(lambda: time.monotonic() - members[1][0].heard > 2.5 * fleet._TICK)
        members[1][0].heard -= fleet.LONGEST_SILENCE
        eventually(lambda: leaf(index, 0, 0) != ended and leaf(index, 1, 0) != hanging)
    finally:
        with suppress(ProcessLookupError):
            os.kill(number, signal.SIGCONT)
    with frozen(leaf(index, 0, 1), leaf(index, 1, 1)):
        np.testing.assert_array_equal(stored_ids(index), IDS)
