"""Data, reference indexes, and access to the leaves' processes."""

import os
import signal
from contextlib import contextmanager

import faiss
import numpy as np
import ray

import faiss_bebr

D = 32
IP, L2 = faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2
NODE = {"num_cpus": 1, "memory": 2 << 30, "object_store_memory": 100 << 20}


def vectors(n, seed=0, d=D):
    spread = np.linspace(1, 0.3, d)
    return (np.random.default_rng(seed).standard_normal((n, d)) * spread).astype(np.float32)


def trained(factory, metric=L2):
    index = faiss.index_factory(D, factory, metric)
    faiss_bebr.configure(index, two_stage=False, effort=0)
    index.train(vectors(1500, seed=99))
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


def matches(result):
    """A range result as a sorted list of (id, score) for each query."""
    lims, distances, labels = result
    pairs = list(zip(labels.tolist(), distances.tolist(), strict=True))
    return [sorted(pairs[int(lims[q]) : int(lims[q + 1])]) for q in range(len(lims) - 1)]


def stored_ids(index):
    """Every id that a search of a flat index can find, in order."""
    return np.sort(index.search(vectors(1, d=index.d), index.ntotal + 1)[1][0])[1:]


def leaf(index, shard, rank=0):
    return index._coordinator._pool.replicas[shard][rank].actor


def run_in(actor, function):
    """Waits for the actor if it is being restarted."""
    call = actor.__ray_call__.options(max_task_retries=-1).remote(lambda _: function())
    return ray.get(call, timeout=120)


def pid(actor):
    return run_in(actor, os.getpid)


def node(actor):
    return run_in(actor, lambda: ray.get_runtime_context().get_node_id())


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
