"""Shards give the answers of one index."""

import pickle

import faiss
import numpy as np
import pytest
from sharding import (
    IP,
    L2,
    D,
    assert_same_neighbours,
    matches,
    recall,
    single,
    trained,
    vectors,
)

import faiss_bebr
from faiss_bebr.distributed import ShardedIndex

X, IDS, QUERIES = vectors(3000), np.arange(3000) * 7 + 2**40, vectors(40, seed=1)


KINDS = [("IDMap2,L2norm,RBE64", IP, {}), ("IVF16,RBE64", L2, {"lists_per_vector": 2})]


@pytest.fixture(scope="module", params=KINDS, ids=lambda kind: kind[0])
def pair(request, cluster, tmp_path_factory):
    factory, metric, options = request.param
    empty = trained(factory, metric, **options)
    with ShardedIndex(empty, shards=2, directory=tmp_path_factory.mktemp("index")) as index:
        for rows in np.split(np.arange(len(X)), [1, 1, 1000]):
            index.add_with_ids(X[rows], IDS[rows])
        yield index, single(empty, X, IDS)


def faiss_parameters(reference, selector, nprobe=4):
    if isinstance(reference, faiss.IndexIVF):
        return faiss.SearchParametersIVF(sel=selector, nprobe=nprobe), {"nprobe": nprobe}
    return faiss.SearchParameters(sel=selector), {}


@pytest.mark.parametrize("k", [1, 10, 400])
def test_search(pair, k):
    index, reference = pair
    result = index.search(QUERIES, k)
    assert_same_neighbours(result, reference.search(QUERIES, k))
    assert (index.ntotal, index.d, result.partial, result.missing) == (len(X), D, False, ())


def test_a_batch_that_goes_through_the_object_store(pair):
    index, reference = pair
    assert_same_neighbours(index.search(X, 3), reference.search(X, 3))


def test_copies_score_as_in_one_index_and_pass_a_threshold(pair):
    index, reference = pair
    copies, by_distance = X[:200], index.metric_type == L2
    assert_same_neighbours(index.search(copies, 1), reference.search(copies, 1))
    radius = 0.2 if by_distance else 0.99
    found = matches(index.range_search(copies, radius))
    assert found == matches(reference.range_search(copies, radius))
    assert [[label for label, _ in row] for row in found] == [[label] for label in IDS[:200]]
    expected = 0 if by_distance else 1
    np.testing.assert_allclose([row[0][1] for row in found], expected, atol=1e-3)


def test_no_queries(pair):
    index, _ = pair
    assert [array.shape for array in index.search(X[:0], 3)] == [(0, 3), (0, 3)]
    assert matches(index.range_search(X[:0], 1)) == []


@pytest.mark.parametrize(
    ("filters", "admitted"),
    [
        ({}, IDS),
        ({"sel": IDS[::3]}, IDS[::3]),
        ({"sel": set(IDS[:4].tolist())}, IDS[:4]),
        ({"sel": []}, IDS[:0]),
        ({"sel": range(IDS[100], IDS[900])}, IDS[100:900]),
        ({"exclude": range(-5, IDS[2000])}, IDS[2000:]),
        ({"sel": range(IDS[1000], 2**70), "exclude": IDS[::2]}, IDS[1001::2]),
    ],
)
def test_filters_and_range_search(pair, filters, admitted):
    index, reference = pair
    params, plain = faiss_parameters(reference, faiss.IDSelectorBatch(admitted.copy()))
    # A filter widens a search as far as each shard's own vectors ask, so this one takes all lists.
    wide, all_lists = faiss_parameters(reference, params.sel, nprobe=16)
    expected = reference.search(QUERIES, 10, params=wide)
    assert_same_neighbours(index.search(QUERIES, 10, params=all_lists | filters), expected)
    found = index.search(QUERIES, 10, params=plain | filters)[1]
    np.testing.assert_array_equal(found < 0, expected[1] < 0)
    assert recall(found, expected[1]) > 0.8

    radius = float(np.median(reference.search(QUERIES, 20)[0][:, -1]))
    result = index.range_search(QUERIES, radius, params=plain | filters)
    assert matches(result) == matches(reference.range_search(QUERIES, radius, params=params))
    sign = -1 if index.metric_type == IP else 1
    for scores in np.split(result[1], result[0][1:-1].astype(int)):
        assert np.all(np.diff(sign * scores) >= 0)


def test_nprobe(pair):
    index, reference = pair
    if not isinstance(reference, faiss.IndexIVF):
        with pytest.raises(ValueError, match="has no nprobe"):
            index.nprobe = 5
        return
    params = faiss.SearchParametersIVF(nprobe=5)
    expected = reference.search(QUERIES, 10, params=params)
    assert_same_neighbours(index.search(QUERIES, 10, params=params), expected)
    assert_same_neighbours(index.search(QUERIES, 10), reference.search(QUERIES, 10))
    index.nprobe = 5
    assert_same_neighbours(index.search(QUERIES, 10), expected)
    index.nprobe = 1


def test_a_selector_for_each_query(pair):
    index, reference = pair
    tenants = [IDS[::40], range(IDS[100], IDS[900]), None, []]
    params, plain = faiss_parameters(reference, None, nprobe=16)
    found = index.search(QUERIES, 10, params=plain | {"exclude": IDS[:400]}, selectors=tenants * 10)
    kept = [IDS[400::40], IDS[400:900], IDS[400:], IDS[:0]]
    selectors = [faiss.IDSelectorBatch(ids.copy()) for ids in kept] * 10
    assert_same_neighbours(found, faiss_bebr.search(reference, QUERIES, 10, params, selectors))


def test_subset(pair):
    index, reference = pair
    part = index.subset(np.r_[IDS[::5], 3])
    params, _ = faiss_parameters(reference, faiss.IDSelectorBatch(IDS[::5].copy()), 16)
    everything, _ = faiss_parameters(reference, faiss.IDSelectorAll(), 16)
    assert (part.ntotal, index.subset([]).ntotal, index.ntotal) == (600, 0, len(X))
    expected = reference.search(QUERIES, 10, params=params)
    assert_same_neighbours(part.search(QUERIES, 10, params=everything), expected)


def test_bad_input_changes_nothing(pair):
    index, reference = pair
    holed = X[:3].copy()
    holed[2, 5] = np.nan
    selecting = faiss.SearchParameters(sel=faiss.IDSelectorRange(0, 5))
    for call, error, message in [
        (lambda: index.add_with_ids(holed, IDS[:3]), ValueError, "row 2 has nan in column 5"),
        (lambda: index.add_with_ids(X[:3, 1:], IDS[:3]), ValueError, rf"\(n, {D}\)"),
        (lambda: index.add_with_ids(X[:3], IDS[:2]), ValueError, "3 vectors but 2 ids"),
        (lambda: index.add_with_ids(X[:1], [-1]), ValueError, "negative"),
        (lambda: index.add_with_ids(X[:1], [1.5]), TypeError, "integers"),
        (lambda: index.add_with_ids(X[:1], [2**63]), TypeError, "int64"),
        (lambda: index.remove_ids(IDS > 0), TypeError, "bool"),
        (lambda: index.remove_ids(faiss.IDSelectorRange(0, 5)), TypeError, "array of ids"),
        (lambda: index.search(holed, 1), ValueError, "row 2"),
        (lambda: index.search(X[0], 1), ValueError, "shape"),
        (lambda: index.search(X[:1], 0), ValueError, "k must be"),
        (lambda: index.search(X[:1], 1, timeout=0), ValueError, "timeout"),
        (lambda: index.search(X[:1], 1, params={"nprob": 2}), ValueError, "'nprob'"),
        (lambda: index.search(X[:1], 1, params={"efSearch": 2}), ValueError, "no efSearch"),
        (lambda: index.search(X[:1], 1, params=selecting), TypeError, "give a dict"),
        (lambda: index.search(X[:2], 1, selectors=[None]), ValueError, "1 selectors for 2"),
        (lambda: index.search(X[:1], 1, params={"target_recall": 95}), ValueError, "at most 1"),
        (
            lambda: index.search(X[:1], 1, params={"target_recall": 0.9, "nprobe": 2}),
            ValueError,
            "one of them",
        ),
        (lambda: index.range_search(X[:1], np.nan), ValueError, "NaN"),
        (lambda: setattr(index, "nprob", 2), AttributeError, "nprob"),
        (lambda: pickle.dumps(index), TypeError, "ShardedIndex.load"),
        (index.retire, RuntimeError, "has been upgraded"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert index.ntotal == len(X)
    assert_same_neighbours(index.search(QUERIES, 10), reference.search(QUERIES, 10))


def test_removal_and_repeated_ids(pair):
    index, reference = pair
    for each in pair:
        each.add_with_ids(QUERIES[:2], np.array([5, 5]))
    assert index.remove_ids([5, 5, 6]) == reference.remove_ids(np.array([5])) == 2
    assert index.remove_ids([]) == 0
    assert index.remove_ids(range(IDS[10], IDS[1500])) == reference.remove_ids(IDS[10:1500]) == 1490
    assert index.ntotal == reference.ntotal
    assert_same_neighbours(index.search(QUERIES, 10), reference.search(QUERIES, 10))
    for each in pair:
        each.add_with_ids(X[10:1500], IDS[10:1500])
    assert_same_neighbours(index.search(QUERIES, 10), reference.search(QUERIES, 10))


@pytest.mark.parametrize("description", ["IDMap,L2norm,RBE64", "IVF16,RBE64"])
def test_an_upsert_is_one_write_that_any_number_of_shards_replays(cluster, tmp_path, description):
    empty, documents = trained(description), IDS[np.arange(600) // 2]
    reference = single(empty, X[:600], documents)
    with ShardedIndex(empty, shards=2, directory=tmp_path) as index:
        index.add_with_ids(X[:600], documents)
        # The second leaves each shard with as many vectors as it had.
        for x, ids in ((QUERIES[:4], [IDS[3], 5, IDS[3], IDS[9]]), (QUERIES[4:6], [5, IDS[9]])):
            index.upsert(x, ids)
            faiss_bebr.upsert(reference, x, ids)
        index.upsert(X[:0], [])
        assert index.ntotal == reference.ntotal == 599
        assert len(list(tmp_path.glob("log/*.npz"))) == 3
        assert_same_neighbours(index.search(QUERIES, 10), reference.search(QUERIES, 10))
    with ShardedIndex.load(tmp_path, shards=1, read_only=True) as index:
        assert_same_neighbours(index.search(QUERIES, 10), reference.search(QUERIES, 10))


def test_a_target_recall_and_distinct_ids(cluster, tmp_path):
    empty, documents = trained("IVF32,RBE128"), IDS[np.arange(len(X)) // 3]
    faiss_bebr.configure(empty, target_recall=0.95)
    reference = single(empty, X, documents)
    reference.nprobe = 32
    truth = faiss_bebr.search(reference, QUERIES, 10, distinct=True)
    with ShardedIndex(empty, shards=2, directory=tmp_path) as index:
        index.add_with_ids(X, documents)

        def share(**params):
            found = index.search(QUERIES, 10, params=params)[1]
            return recall(found, reference.search(QUERIES, 10)[1])

        assert index.target_recall == 0.95
        assert share(nprobe=1) < 0.5 < share(target_recall=0.5) < 0.9 < 0.95 < share() < 1
        index.nprobe = 1
        assert index.target_recall is None
        assert share() < 0.5
        index.target_recall = 1
        assert_same_neighbours(index.search(QUERIES, 10, distinct=True), truth)


def test_graphs(cluster, tmp_path):
    empty = trained("HNSW16,RBE128")
    flat = single(trained("RBE128"), X[500:], IDS[500:])
    with ShardedIndex(empty, shards=2, directory=tmp_path) as index:
        index.add_with_ids(X, IDS)
        assert index.remove_ids(IDS[:500]) == 500
        distances, truth = flat.search(QUERIES, 10)
        assert_same_neighbours(index.subset(IDS).search(QUERIES, 10), (distances, truth))
        narrow = recall(index.search(QUERIES, 10, params={"efSearch": 1})[1], truth)
        index.efSearch = 128
        assert narrow < 0.99 <= recall(index.search(QUERIES, 10)[1], truth)
        # IndexIDMap drops efSearch from a range search that has a selector.
        radius = float(np.median(distances[:, -1])) * 1.3
        filtered = index.range_search(QUERIES, radius, params={"exclude": [0]})
        assert matches(filtered) == matches(index.range_search(QUERIES, radius))
