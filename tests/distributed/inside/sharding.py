"""Data, reference indexes, and access to the leaves' processes."""

import os
import signal
import time
from contextlib import contextmanager
from dataclasses import replace

import faiss
import numpy as np
import ray

import faiss_bebr
from faiss_bebr.distributed import log
from faiss_bebr.distributed.directory import Directory
from faiss_bebr.distributed.leaf import Leaf
from faiss_bebr.distributed.shard import Shard
from faiss_bebr.distributed.store import Store

D = 32
IP, L2 = faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2
NODE = {"num_cpus": 1, "memory": 2 << 30, "object_store_memory": 100 << 20}


def vectors(n, seed=0, d=D):
    spread = np.linspace(1, 0.3, d)
    return (np.random.default_rng(seed).standard_normal((n, d)) * spread).astype(np.float32)


def trained(factory, metric=L2, **options):
    index = faiss.index_factory(D, factory, metric)
    faiss_bebr.configure(index, two_stage=False, effort=0, **options)
    index.train(vectors(1500, seed=99))
    if lists := faiss.try_extract_index_ivf(index):
        lists.nprobe = 1  # since only a fixed setting gives shards the results of one index
    return index


def single(empty, x, ids):
    """One ordinary index with the same training, filled by FAISS's own calls."""
    index = faiss.deserialize_index(faiss.serialize_index(empty))
    if not isinstance(index, faiss.IndexIDMap) and faiss.try_extract_index_ivf(index) is None:
        index = faiss.IndexIDMap(index)
    index.add_with_ids(x, ids)
    return index


def assert_same_neighbours(found, expected):
    """Equal scores, and equal ids wherever a score is not tied."""
    (distances, labels), (true_distances, true_labels) = found, expected
    np.testing.assert_array_equal(labels < 0, true_labels < 0)
    np.testing.assert_array_equal(distances[labels >= 0], true_distances[labels >= 0])
    tied = (distances[:, :, None] == distances[:, None, :]).sum(axis=2) > 1
    np.testing.assert_array_equal(labels[~tied], true_labels[~tied])


def recall(labels, truth):
    return np.mean([np.isin(true, found).mean() for found, true in zip(labels, truth, strict=True)])


def matches(result):
    """A range result as a sorted list of (id, score) for each query."""
    lims, distances, labels = result
    pairs = list(zip(labels.tolist(), distances.tolist(), strict=True))
    return [sorted(pairs[int(lims[q]) : int(lims[q + 1])]) for q in range(len(lims) - 1)]


def stored_ids(index):
    """Every id that a search of a flat index can find, in order."""
    return np.sort(index.search(vectors(1, d=index.d), index.ntotal + 1)[1][0])[1:]


def files(root):
    return sorted(str(path.relative_to(root)) for path in root.rglob("*") if path.is_file())


def new_store(root, empty, shards=2):
    """A directory that is written without Ray."""
    Store.create(Directory(root), Shard.like(empty), shards, 1)
    return Store(Directory(root))


def leaves_of(root, shards=2):
    return [Leaf(Directory(root), shard, shards) for shard in range(shards)]


def commit_rows(store, x, ids, token=""):
    codes = Shard.read(store.directory.model_file(store.state.models[-1])).encode(x)
    entry, sections = log.additions(codes, ids, len(store.state.counts))
    store.commit(replace(entry, token=token), sections)


def commit_removal(store, ids):
    leaves = leaves_of(store.directory.root, len(store.state.counts))
    store.commit(*log.removals([each.find(store.state.version, ids) for each in leaves]))


def write_snapshot(store):
    """The leaves' step of a save."""
    assert store.begin_snapshot()
    for each in leaves_of(store.directory.root, len(store.state.counts)):
        each.save(store.state.version)


def save(store):
    write_snapshot(store)
    store.publish_snapshot(1)
    store.prune()


def ids_after_restart(root):
    """What fresh leaves find in a directory."""
    state = Store(Directory(root), read_only=True).state
    found = [each.find(state.version, range(2**63)) for each in leaves_of(root, len(state.counts))]
    return np.sort(np.concatenate(found))


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.05)
    return result


def leaf(index, shard, rank=0):
    return index._session.pool.replicas[shard][rank].actor


def pid(actor):
    """Waits for the actor if it is being restarted."""
    call = actor.__ray_call__.options(max_task_retries=-1).remote(lambda _: os.getpid())
    return ray.get(call, timeout=120)


def nodes_by_shard(index):
    leaves = index.status().leaves
    return [[each.node for each in leaves if each.shard == shard] for shard in range(index.shards)]


def living_actors():
    """Of this package. Those that wait to start or to restart count."""
    ours = ("LeafActor", "CoordinatorActor")
    actors = ray._private.state.actors().values()
    return [each for each in actors if each["ActorClassName"] in ours and each["State"] != "DEAD"]


@contextmanager
def frozen(*actors):
    """The actors are alive but silent, as behind a broken link."""
    pids = [pid(actor) for actor in actors]
    for number in pids:
        os.kill(number, signal.SIGSTOP)
    try:
        yield
    finally:
        for number in pids:
            os.kill(number, signal.SIGCONT)


ray.cloudpickle.register_pickle_by_value(__import__(__name__))
