"""The two-level k-means of IVF indexes with many lists."""

import faiss
import numpy as np
import pytest
from index_cases import IP, L2, stored, vectors

import faiss_bebr

D, NLIST = 8, 256
X = vectors(10000, D)


def centroids(x=X, metric=L2, quantizer="", **cp):
    index = faiss.index_factory(D, f"IVF{NLIST}{quantizer},RBE16p2", metric)
    for name, value in cp.items():
        setattr(index.cp, name, value)
    index.train(x)
    return stored(index.quantizer)


def stock_centroids(metric=L2, **cp):
    index = faiss.index_factory(D, f"IVF{NLIST},Flat", metric)
    for name, value in cp.items():
        setattr(index.cp, name, value)
    index.train(X)
    return stored(index.quantizer)


def error(found, x=X):
    return faiss.knn(x, found, 1)[0].mean()


@pytest.mark.parametrize("metric", [L2, IP])
def test_it_clusters_as_well_as_faiss(metric):
    x = X if metric == L2 else X / np.linalg.norm(X, axis=1, keepdims=True)
    ours, stock = centroids(metric=metric), stock_centroids(metric)
    assert not np.array_equal(ours, stock)
    assert error(ours, x) < 1.03 * error(stock, x)


def test_it_honours_the_clustering_parameters(capfd):
    usual = centroids()
    assert capfd.readouterr() == ("", "")
    seeds = error(centroids(niter=0))
    assert seeds > error(centroids(niter=1)) > error(usual)
    assert error(centroids(max_points_per_centroid=2)) > 1.1 * error(usual)
    assert not np.array_equal(centroids(seed=1), usual)
    assert error(centroids(niter=0, nredo=4)) < seeds
    np.testing.assert_allclose(np.linalg.norm(centroids(spherical=True), axis=1), 1, rtol=1e-5)
    centroids(min_points_per_centroid=100, verbose=True)
    printed = capfd.readouterr()
    assert "k-means" in printed.out
    assert "at least 25600 training points" in printed.err


@pytest.mark.parametrize(
    "cp",
    [
        {"int_centroids": True},
        {"init_method": 1},
        {"early_stop_threshold": 0.01},
    ],
    ids=str,
)
def test_other_parameters_go_to_faiss(cp):
    if not all(hasattr(faiss.ClusteringParameters, name) for name in cp):
        pytest.skip("this FAISS lacks the field")
    np.testing.assert_array_equal(centroids(**cp), stock_centroids(**cp))


def test_a_clustering_index_is_used():
    index = faiss.index_factory(D, f"IVF{NLIST},RBE16p2")
    index.clustering_index = assigner = faiss.IndexFlatL2(D)
    index.train(X)
    np.testing.assert_array_equal(stored(assigner), stored(index.quantizer))


def test_neither_threads_nor_the_kind_of_quantizer_change_it():
    usual = centroids()
    np.testing.assert_array_equal(centroids(quantizer="_HNSW8"), usual)
    faiss.omp_set_num_threads(3)
    np.testing.assert_array_equal(centroids(), usual)


def test_few_different_rows_each_get_a_centroid():
    for rows in (X[:NLIST], X[np.arange(3000) % 5]):
        found = centroids(rows, min_points_per_centroid=1)
        assert np.square(rows[:, None] - found).sum(axis=2).min(axis=1).max() == 0


def test_the_quantizer_alone_ignores_outliers():
    x = X.copy()
    x[5, 3] = 1e9
    index = faiss.index_factory(D, f"IVF{NLIST},RBE16p2")
    faiss_bebr._native.train_quantizer(index, x)
    assert not index.is_trained
    np.testing.assert_array_equal(stored(index.quantizer), centroids(x))
    assert np.abs(stored(index.quantizer)).max() < 10
