"""For the tests of indexes that grow, change their structure or meet new sources."""

import faiss
import numpy as np
from index_cases import innermost, overlap

from faiss_bebr import _native

D, CODE = 32, "RBE128"
# So many rows of this width make an IVF index without a count train itself.
TRAINING_ROWS = 4096


def topics(n, seed=0, count=200, d=D):
    """Rows around random centres, one centre after another. Every seed has the same centres."""
    centres = np.random.default_rng(count).standard_normal((count, d))
    noise = np.random.default_rng(seed).standard_normal((n, d))
    return (centres[np.arange(n) * count // n] + 0.6 * noise).astype("float32")


def source(n, which, seed=0):
    """Each source fills eight directions of its own, around a centre of its own."""
    own = np.random.default_rng([which, 7])
    basis = np.linalg.qr(own.standard_normal((D, D)))[0]
    spread = np.where(np.arange(D) < 8, 1, 0.02)
    rows = np.random.default_rng([which, seed]).standard_normal((n, D)) * spread
    return (rows @ basis + 0.3 * own.standard_normal(D)).astype("float32")


def stream(index, x, ids=None, step=500):
    for first in range(0, len(x), step):
        if ids is None:
            index.add(x[first : first + step])
        else:
            index.add_with_ids(x[first : first + step], ids[first : first + step])
    return index


def exhaustive(index):
    """A clone whose searches look at every vector."""
    index = faiss.clone_index(index)
    inner = innermost(index)
    if hasattr(inner, "nprobe"):
        inner.nprobe = inner.nlist
    elif hasattr(inner, "hnsw"):
        inner.hnsw.efSearch = 2000
    return index


def recall(index, queries, x, ids=None):
    best = faiss.knn(queries, x, 10, index.metric_type)[1]
    return overlap(index.search(queries, 10)[1], best if ids is None else ids[best])


def list_sizes(index):
    return np.array([index.invlists.list_size(number) for number in range(index.nlist)])


def rows_of(index, ids):
    """The reconstructions of some ids, whatever the structure."""
    index = faiss.clone_index(index)
    if isinstance(index, faiss.IndexIDMap):
        place = {own: row for row, own in enumerate(faiss.vector_to_array(index.id_map))}
        return rows_of(innermost(index), np.array([place[own] for own in ids], "int64"))
    if hasattr(index, "nprobe"):
        index.set_direct_map_type(faiss.DirectMap.Hashtable)
    return index.reconstruct_batch(np.asarray(ids, "int64"))


def further_codecs(index):
    return _native.growth_of(innermost(index))[1]


def further_centres(index):
    return _native.growth_of(innermost(index))[2]
