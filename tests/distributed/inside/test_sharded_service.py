"""An index with a name: many clients, HTTP, and faults under load."""

import json
import os
import pickle
import runpy
import shutil
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import faiss
import history
import numpy as np
import pytest
import ray
from history import ACKNOWLEDGED, STOP, History
from sharding import (
    NODE,
    assert_same_neighbours,
    commit_rows,
    eventually,
    frozen,
    ids_after_restart,
    leaf,
    leaves_of,
    living_actors,
    new_store,
    nodes_by_shard,
    pid,
    single,
    stored_ids,
    trained,
    vectors,
)

from faiss_bebr.distributed import ShardedIndex, ShardUnavailable, log, service
from faiss_bebr.distributed.cluster import HEAD_NODE

X, IDS, QUERIES, EMPTY = vectors(1000), np.arange(1000), vectors(20, seed=1), trained("RBE64")
EXAMPLE = Path(__file__).parents[3] / "examples" / "serve.py"
CREATOR = """
import sys, faiss, ray
from faiss_bebr.distributed import ShardedIndex
ray.init(address=sys.argv[1])
trained = faiss.read_index(sys.argv[2])
ShardedIndex(trained, shards=2, replicas=2, directory=sys.argv[3], name="shop")
"""
# The leaves that are killed together. 0 and 1 hold one shard, and 2 and 3 the other.
ROUNDS = [[0], [1, 2], [0, 1], [0, 2, 3], [0, 1, 2, 3], [1, 3], [2, 3], [0, 1, 2, 3]]


@pytest.fixture(scope="module")
def root(cluster, tmp_path_factory):
    """The directory of the service "shop", whose creator has ended."""
    folder = tmp_path_factory.mktemp("service")
    faiss.write_index(EMPTY, str(folder / "empty"))
    command = [sys.executable, "-c", CREATOR, cluster.address, folder / "empty", folder / "index"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    yield folder / "index"

    index, other = ShardedIndex.connect("shop"), ShardedIndex.connect("shop")
    index.shutdown()
    eventually(lambda: not living_actors())
    with pytest.raises(RuntimeError, match="closed"):
        other.search(QUERIES, 1)
    with pytest.raises(LookupError, match="no sharded index named 'shop'"):
        ShardedIndex.connect("shop")


@pytest.fixture
def index(root):
    with ShardedIndex.connect("shop") as index:
        index.remove_ids(range(2**62))
        yield index


def coordinator():
    return ray.get_actor("shop", service.NAMESPACE)


def test_clients_share_leaves_and_see_each_others_writes(index, root):
    with ShardedIndex.connect("shop") as other:
        before = other.status()
        index.add_with_ids(X, IDS)
        assert_same_neighbours(other.search(QUERIES, 5), single(EMPTY, X, IDS).search(QUERIES, 5))
        assert other.remove_ids(IDS[400:]) == 600
        other.save()
    with pytest.raises(RuntimeError, match="closed"):
        other.search(QUERIES, 1)
    np.testing.assert_array_equal(stored_ids(pickle.loads(pickle.dumps(index))), IDS[:400])

    status = eventually(lambda: (now := index.status()).healthy and now)
    assert (status.name, status.ntotal) == ("shop", 400)
    assert status.version == status.saved_version == before.version + 2
    assert [each.pid for each in status.leaves] == [each.pid for each in before.leaves]
    assert sum(each.vectors for each in status.leaves) == 800
    with frozen(leaf(index, 1, 0)):
        status = index.status(timeout=0.5)
    assert [each.state for each in status.leaves] == ["ready", "ready", "silent", "ready"]
    assert not status.healthy


def test_errors_are_those_of_an_index_without_a_name(index, root, tmp_path):
    with pytest.raises(RuntimeError, match="has been upgraded") as error:
        index.retire()
    assert type(error.value) is RuntimeError
    with pytest.raises(ValueError, match="named 'shop' is running"):
        ShardedIndex(EMPTY, shards=1, directory=tmp_path, name="shop")
    with pytest.raises(ShardUnavailable, match="cluster_grows"):
        ShardedIndex(EMPTY, shards=1, directory=tmp_path, name="big", resources={"CPU": 64})
    with pytest.raises(LookupError, match=r"it has \['shop'\]"):
        ShardedIndex.connect("big")
    with pytest.raises(BlockingIOError, match="open for writing elsewhere"):
        ShardedIndex.load(root)
    assert list(tmp_path.iterdir()) == []


def test_a_silent_coordinator_gives_an_error_and_no_stale_result(index):
    with frozen(coordinator()):
        for _ in range(2):
            with pytest.raises(ShardUnavailable, match="the coordinator gave no answer"):
                index.search(QUERIES, 1, timeout=0.1, allow_partial=True)
    assert index.ntotal == 0


def test_a_write_gives_up_on_a_silent_coordinator_but_not_on_a_busy_one(index, monkeypatch):
    def slow_down_the_next_save(actor):
        def save():
            del actor._opened.save
            time.sleep(6)

        actor._opened.save = save

    monkeypatch.setattr(service, "LONGEST_SILENCE", 0, raising=False)
    client = ShardedIndex.connect("shop", timeout=3)
    ray.get(coordinator().__ray_call__.remote(slow_down_the_next_save))
    client.save()
    with ThreadPoolExecutor() as threads, frozen(coordinator()):
        error = threads.submit(client.save).exception(timeout=60)
    assert isinstance(error, RuntimeError) and "gave no answer in 3 s" in str(error)
    client.save()


def test_a_write_whose_reply_dies_with_the_coordinator_is_made_once(index):
    def die_after_the_next_commit(actor):
        actor._opened.fleet.pool.roll = lambda *_: os._exit(1)

    leaves, before = [each.pid for each in index.status().leaves], pid(coordinator())
    ray.get(coordinator().__ray_call__.remote(die_after_the_next_commit))
    index.add_with_ids(X, IDS)
    assert pid(coordinator()) != before
    np.testing.assert_array_equal(stored_ids(index), IDS)
    assert sorted(each.pid for each in index.status().leaves) == sorted(leaves)


def test_a_reading_service_keeps_its_shards_and_its_index(cluster, tmp_path):
    root = tmp_path / "index"
    store = new_store(root, EMPTY, shards=1)
    commit_rows(store, X, IDS)
    with ShardedIndex.load(root, name="reader", read_only=True) as reader:
        store.commit(log.Entry("reshard", tuple(each.catch_up(1) for each in leaves_of(root))), {})
        os.kill(pid(ray.get_actor("reader", service.NAMESPACE)), signal.SIGKILL)
        np.testing.assert_array_equal(stored_ids(reader), IDS)
        assert reader.shards == 1

        shutil.rmtree(root)
        new_store(root, trained("RBE64", seed=1))
        client = ShardedIndex.connect("reader")
        with pytest.raises(RuntimeError, match="now holds another index"):
            client.search(QUERIES, 1)
        client.shutdown()
        eventually(lambda: service._find("reader") is None)


def test_the_example_serves_it_over_http(index):
    from ray import serve

    def fetch(path, body=None):
        data = None if body is None else json.dumps(body).encode()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:8000{path}", data, timeout=60) as reply:
                return reply.status, json.load(reply)
        except urllib.error.HTTPError as error:
            return error.code, json.load(error)

    runpy.run_path(str(EXAMPLE))["start"]("shop", 8000)
    try:
        index.add_with_ids(X, IDS)
        code, found = fetch("/search", {"queries": QUERIES.tolist(), "k": 5})
        arrays = np.array(found["scores"], np.float32), np.array(found["ids"])
        assert_same_neighbours(arrays, single(EMPTY, X, IDS).search(QUERIES, 5))
        body = {"queries": QUERIES[:1].tolist(), "params": {"sel": [7]}}
        assert (code, fetch("/search", body)[1]["ids"]) == (200, [[7]])
        assert fetch("/status")[1]["ntotal"] == 1000
        for bad in ({"queries": [[1, 2]]}, [], body | {"k": 10**9}, body | {"params": {"x": 1}}):
            assert fetch("/search", bad)[0] == 400
        assert fetch("/other")[0] == 404
    finally:
        serve.shutdown()


def test_kills_give_no_wrong_result_and_lose_no_write(cluster, index, root, tmp_path):
    """Five kills of leaves, or with FAISS_BEBR_ALL_KILLS set twenty, and then one of a node."""
    rounds = ROUNDS if os.environ.get("FAISS_BEBR_ALL_KILLS") else ROUNDS[:3]
    assert sum(map(len, ROUNDS)) == 20
    story = History(index, EMPTY, tmp_path / "progress.npy")
    client = ray.remote(num_cpus=0, resources=HEAD_NODE, max_retries=0)(history.search)
    manners = [{}, {"timeout": 1, "allow_partial": True}]
    searchers = [client.remote("shop", story.path, *each) for each in enumerate(manners)]

    def let_everyone_go_on():
        goal = story.progress + 3
        goal[STOP] = 0
        eventually(
            lambda: (
                np.all(story.progress >= goal) or writer.done() or ray.wait(searchers, timeout=0)[0]
            ),
            120,
        )

    def spread():
        workers = sorted(node.node_id for node in cluster.worker_nodes)
        return list(map(sorted, [map(str, row) for row in nodes_by_shard(index)])) == [workers] * 2

    with ThreadPoolExecutor() as threads:
        writer = threads.submit(story.write)
        try:
            for victims in rounds:
                pids = [pid(leaf(index, *divmod(victim, 2))) for victim in victims]
                let_everyone_go_on()
                for number in pids:
                    os.kill(number, signal.SIGKILL)
            let_everyone_go_on()

            doomed, survivor = cluster.worker_nodes
            eventually(spread)
            cluster.remove_node(doomed, allow_graceful=False)
            let_everyone_go_on()
            eventually(lambda: nodes_by_shard(index) == [[survivor.node_id] * 2] * 2)
            cluster.add_node(**NODE)
            eventually(spread)
            let_everyone_go_on()
        finally:
            story.progress[STOP] = 1
        writer.result()

    searches = ray.get(searchers)
    assert not any(result.partial for *_, result in searches[0])
    for search in [*searches[0], *searches[1]]:
        story.check(*search)
    assert min(story.progress[ACKNOWLEDGED], *map(len, searches)) >= 3 * len(rounds)
    assert index.ntotal == len(story.present())
    np.testing.assert_array_equal(ids_after_restart(root), story.present())
    for rank in range(2):
        with frozen(leaf(index, 0, rank), leaf(index, 1, rank)):
            np.testing.assert_array_equal(stored_ids(index), story.present())
    partial = sum(result.partial for *_, result in searches[1])
    print(f"{story.progress[ACKNOWLEDGED] + 1} writes, {list(map(len, searches))} searches")
    print(f"{partial} of the second client's results were marked as partial")
