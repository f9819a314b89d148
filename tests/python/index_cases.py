"""Data, indexes and exact references that the tests in this folder share."""

import functools
import subprocess
import sys
from dataclasses import dataclass

import faiss
import numpy as np
import pytest

import faiss_bebr

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT
D, BITS, NLIST = 32, 128, 8
CLASSES = {
    "flat": faiss_bebr.IndexRBE,
    "ivf": faiss_bebr.IndexIVFRBE,
    "hnsw": faiss_bebr.IndexHNSWRBE,
}
BUDGETS = pytest.mark.skipif(
    not hasattr(faiss.SearchParametersIVF, "max_empty_result_buckets"), reason="since FAISS 1.14"
)


def vectors(n, d=D, seed=0):
    """Correlated rows with a falling spectrum; every seed draws from the same distribution."""
    rank = min(d, 48)
    basis = np.linalg.qr(np.random.default_rng(d).standard_normal((d, rank)))[0].T
    weights = np.random.default_rng(seed).standard_normal((n, rank)) * 0.95 ** np.arange(rank)
    return (weights @ basis).astype("float32")


XB, XQ = vectors(1500), vectors(20, seed=1)


@dataclass(frozen=True)
class Case:
    """One kind of index in one metric, set up to search nearly everything that it holds."""

    kind: str
    metric: int

    def __str__(self):
        return f"{self.kind}-{'l2' if self.metric == L2 else 'ip'}"

    def string(self, bits=BITS):
        return {"flat": "", "ivf": f"IVF{NLIST},", "hnsw": "HNSW16,"}[self.kind] + f"RBE{bits}"

    def new(self, d=D, bits=BITS, pattern="{}"):
        index = faiss.index_factory(d, pattern.format(self.string(bits)), self.metric)
        inner = innermost(index)
        if self.kind == "ivf":
            inner.nprobe = NLIST
            inner.cp.min_points_per_centroid = 1
        if self.kind == "hnsw":
            inner.hnsw.efSearch = 128
        return index

    def build(self, x, bits=BITS, pattern="{}"):
        index = self.new(x.shape[1], bits, pattern)
        index.train(x)
        if pattern.startswith("IDMap"):
            index.add_with_ids(x, user_ids(len(x)))
        else:
            index.add(x)
        return index

    def trained(self):
        """An empty index that was trained on XB."""
        return faiss.clone_index(_trained(self))

    def filled(self):
        """An index of XB."""
        return faiss.clone_index(_filled(self))

    def params(self, **fields):
        if self.kind == "ivf":
            return faiss.SearchParametersIVF(**{"nprobe": NLIST, **fields})
        if self.kind == "hnsw":
            return faiss.SearchParametersHNSW(**{"efSearch": 128, **fields})
        return faiss.SearchParameters(**fields)

    def scores(self, queries, rows):
        """Exact scores in float64, queries x rows."""
        queries, rows = queries.astype("float64"), rows.astype("float64")
        products = queries @ rows.T
        if self.metric == IP:
            return products
        return (queries**2).sum(1)[:, None] - 2 * products + (rows**2).sum(1)

    def best(self, queries, rows, k):
        scores = self.scores(queries, rows)
        return np.argsort(scores if self.metric == L2 else -scores, axis=1, kind="stable")[:, :k]

    def recall(self, index, queries, rows, k=10):
        return overlap(index.search(queries, k)[1], self.best(queries, rows, k))

    @property
    def least_overlap(self):
        """With exact search over the reconstructions: a graph may miss a few."""
        return 0.95 if self.kind == "hnsw" else 0.99


CASES = [Case(kind, metric) for kind in CLASSES for metric in (L2, IP)]


@functools.cache
def _trained(case):
    index = case.new()
    index.train(XB)
    return index


@functools.cache
def _filled(case):
    index = case.trained()
    index.add(XB)
    return index


def user_ids(n):
    return np.arange(n) * 7 + 1000


def innermost(index):
    """The index under any IDMap, transforms and refinement."""
    index = faiss.downcast_index(index)
    for child in ("index", "base_index"):
        if hasattr(index, child):
            return innermost(getattr(index, child))
    return index


def with_raw_scores(index):
    """From now on the RBE index in it scores its reconstructions, as a quantizer does."""
    faiss.IndexIVFFlat(innermost(index), innermost(index).d, 1)
    return index


def all_scores(index, queries):
    """Queries x rows, from the distance computer."""
    computer, scores = index.get_distance_computer(), []
    for query in queries:
        computer.set_query(faiss.swig_ptr(query))
        scores.append([computer(row) for row in range(index.ntotal)])
    return np.float32(scores)


def stored(index):
    return index.reconstruct_n(0, index.ntotal)


def overlap(found, expected):
    return np.mean([np.isin(row, got).mean() for got, row in zip(found, expected, strict=True)])


def snapshot(index):
    return faiss.serialize_index(index).tobytes()


def assert_same_results(found, expected):
    for got, want in zip(found, expected, strict=True):
        np.testing.assert_array_equal(got, want)


def assert_same_index(copy, index, queries=XQ):
    assert type(copy) is type(index)
    assert type(innermost(copy)) is type(innermost(index))
    assert (copy.d, copy.ntotal, copy.is_trained) == (index.d, index.ntotal, index.is_trained)
    assert_same_results(copy.search(queries, 10), index.search(queries, 10))


def assert_close(found, expected):
    """Equal as far as a code's stored length allows."""
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max(initial=1e-3))


def run_python(source, *args, env=None):
    """What a fresh interpreter prints."""
    done = subprocess.run(
        [sys.executable, "-c", source, *map(str, args)],
        env=env,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
