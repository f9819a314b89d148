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


def varied_lengths(n, d, spread, metric):
    """For the inner product they lie around a far point, as lengths alone change no list."""
    random = np.random.default_rng(d)
    x = random.standard_normal((n, d)) * random.lognormal(0, spread, (n, 1))
    return (x + (3 * random.standard_normal(d) if metric == IP else 0)).astype("float32")


def filled(description, metric, x, training_rows=None):
    index = faiss.index_factory(x.shape[1], f"{description},RBE64", metric)
    index.cp.min_points_per_centroid = 1
    index.train(x[:training_rows])
    index.add(x)
    return index


def sizes_over_mean(index):
    sizes = np.array([index.get_list_size(number) for number in range(index.nlist)])
    return np.sort(sizes)[::-1] / sizes.mean()


@pytest.mark.parametrize("metric", [L2, IP])
@pytest.mark.parametrize(("nlist", "d", "spread"), [(256, 72, 0.8), (64, 128, 0.8), (300, 16, 1.5)])
@pytest.mark.filterwarnings("ignore:add. row .* times as far")
def test_lists_are_even_on_vectors_of_varied_lengths(metric, nlist, d, spread):
    x = varied_lengths(12000, d, spread, metric)
    index = filled(f"IVF{nlist}", metric, x, 6000)
    assert sizes_over_mean(index)[0] < 8
    nearest = np.bincount(index.quantizer.assign(x, 1).ravel(), minlength=nlist)
    held = [index.get_list_size(number) for number in range(nlist)]
    assert np.abs(nearest - held).sum() < 0.01 * len(x)  # FAISS rounds near-ties in another way
    if metric == IP:
        np.testing.assert_allclose(np.linalg.norm(stored(index.quantizer), axis=1), 1, rtol=1e-5)


def test_lists_are_even_under_a_graph_of_few_centroids():
    x = varied_lengths(4000, 72, 0.8, L2)
    assert sizes_over_mean(filled("IVF64_HNSW16", L2, x))[0] < 8


def test_lists_are_even_for_rows_that_training_did_not_see():
    # Each training row draws its own centroid near, so those rows alone would look even.
    x = varied_lengths(12000, 384, 0, L2)
    assert sizes_over_mean(filled("IVF256", L2, x, 2000))[0] < 8


@pytest.mark.parametrize("metric", [L2, IP])
def test_near_copies_are_split_and_exact_copies_take_one_list(metric):
    x = varied_lengths(8000, 48, 0.5, L2)
    x[::4] = x[0] + 1e-3 * x[::4]
    x[1::8] = x[1]
    sizes = sizes_over_mean(filled("IVF256", metric, x))
    assert 32 <= sizes[0] < 35
    assert sizes[1] < 8
    assert np.count_nonzero(sizes) > 240


@pytest.mark.parametrize("metric", [L2, IP])
def test_few_lists_that_are_even_keep_the_centroids_of_faiss(metric):
    stock = faiss.index_factory(D, "IVF64,Flat", metric)
    stock.train(X)
    ours = filled("IVF64", metric, X)
    np.testing.assert_array_equal(stored(ours.quantizer), stored(stock.quantizer))


def test_threads_do_not_change_how_lists_are_split():
    x = varied_lengths(6000, 32, 1.5, L2)
    usual = filled("IVF256", L2, x)
    faiss.omp_set_num_threads(3)
    other = filled("IVF256", L2, x)
    np.testing.assert_array_equal(stored(other.quantizer), stored(usual.quantizer))
