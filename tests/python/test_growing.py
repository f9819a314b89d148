"""IVF without a count: it starts empty, and keeps its lists in step with its size."""

import functools
import pickle
import threading

import faiss
import numpy as np
import pytest
from faiss.contrib.inspect_tools import get_invlist
from growth_cases import (
    CODE,
    TRAINING_ROWS,
    D,
    exhaustive,
    further_centres,
    list_sizes,
    recall,
    rows_of,
    stream,
    topics,
)
from index_cases import IP, L2, assert_same_index, assert_same_results, overlap, snapshot

import faiss_bebr
from faiss_bebr.tuning.measure import threads

pytestmark = pytest.mark.filterwarnings("error")
X, QUERIES = topics(30000), topics(300, seed=1)
IDS = 7 * np.arange(len(X)) + 3
GROWING = f"IVF,{CODE}"
METRICS = pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])


@functools.cache
def _grown(metric):
    return stream(faiss.index_factory(D, GROWING, metric), X, IDS)


def grown(metric=L2):
    return faiss.clone_index(_grown(metric))


def fresh(x, ids, nlist, metric=L2):
    index = faiss.index_factory(D, f"IVF{nlist},{CODE}", metric)
    index.train(x)
    index.add_with_ids(x, ids)
    return index


def rows_to_find(index, share):
    """How many rows a query scans to find a share of a full probe's results."""
    index = exhaustive(index)
    best = index.search(QUERIES, 10)[1]
    shares, rows = [0], [0]
    while shares[-1] < share:
        index.nprobe = len(rows)
        faiss.cvar.indexIVF_stats.reset()
        shares.append(overlap(index.search(QUERIES, 10)[1], best))
        rows.append(faiss.cvar.indexIVF_stats.ndis / len(QUERIES))
    return np.interp(share, shares, rows)


def assert_like_a_fresh_build(index, x, ids):
    built = fresh(x, ids, index.nlist, index.metric_type)
    assert 2.5 < index.nlist / len(x) ** 0.5 < 3.3 or len(x) < 24000
    assert list_sizes(index).sum() == index.ntotal == len(x)
    assert list_sizes(index).max() < 5 * len(x) / index.nlist
    assert recall(exhaustive(index), QUERIES, x, ids) > (
        recall(exhaustive(built), QUERIES, x, ids) - 0.025
    )
    assert rows_to_find(index, 0.95) < 1.3 * rows_to_find(built, 0.95)
    assert overlap(index.search(QUERIES, 10)[1], exhaustive(index).search(QUERIES, 10)[1]) > 0.92


@METRICS
def test_it_grows_into_what_a_fresh_build_would_be(metric):
    index = grown(metric)
    assert_like_a_fresh_build(index, X, IDS)
    extra = len(snapshot(index)) - len(snapshot(fresh(X, IDS, index.nlist, metric)))
    assert extra < 8 * len(X)


@METRICS
def test_one_large_add_does_as_well(metric):
    index = faiss.index_factory(D, GROWING, metric)
    index.add_with_ids(X[:100], IDS[:100])
    index.add_with_ids(X[100:], IDS[100:])
    assert_like_a_fresh_build(index, X, IDS)


def test_it_follows_a_sliding_window():
    x, window = topics(40000, count=400), 10000
    index = faiss.index_factory(D, GROWING)
    for first in range(0, len(x), 500):
        index.add_with_ids(x[first : first + 500], np.arange(first, first + 500))
        index.remove_ids(faiss.IDSelectorRange(0, max(first + 500 - window, 0)))
    ids, queries = np.arange(len(x))[-window:], topics(1200, seed=1, count=400)[-300:]
    built = fresh(x[-window:], ids, index.nlist)
    assert index.ntotal == window and list_sizes(index).max() < 5 * window / index.nlist
    assert further_centres(index) <= index.nlist + 10
    assert recall(exhaustive(index), queries, x[-window:], ids) > (
        recall(exhaustive(built), queries, x[-window:], ids) - 0.025
    )


def test_its_lists_shrink_with_it():
    index = grown()
    kept = IDS[::5]
    before = rows_of(index, kept)
    assert index.remove_ids(np.setdiff1d(IDS, kept)) == len(X) - len(kept)
    assert index.nlist == index.quantizer.ntotal == len(kept) // 48
    np.testing.assert_array_equal(rows_of(index, kept), before)
    assert rows_to_find(index, 0.95) < 1.3 * rows_to_find(fresh(X[::5], kept, index.nlist), 0.95)
    index.remove_ids(kept)
    assert (index.nlist, index.ntotal, further_centres(index)) == (1, 0, 0)
    assert_like_a_fresh_build(stream(index, X, IDS), X, IDS)


def test_no_row_is_encoded_twice():
    index = stream(faiss.index_factory(D, GROWING), X[:5000], IDS[:5000])
    before, lists = rows_of(index, IDS[:5000]), index.nlist
    stream(index, X[5000:], IDS[5000:])
    assert index.nlist > 4 * lists
    np.testing.assert_array_equal(rows_of(index, IDS[:5000]), before)


@METRICS
def test_its_first_rows_are_searched_exactly(metric):
    index, exact = faiss.index_factory(D, GROWING, metric), faiss.IndexFlat(D, metric)
    exact = faiss.IndexIDMap(exact)
    assert (index.search(QUERIES, 3)[1] == -1).all()
    for each in (index, exact):
        stream(each, X[:900], IDS[:900], step=1)
        assert each.remove_ids(IDS[:900:4]) == 225
    selector = faiss.IDSelectorRange(500, 3000)
    for copy in (index, pickle.loads(pickle.dumps(index)), faiss.clone_index(index)):
        assert (copy.ntotal, copy.is_trained) == (675, False)
        np.testing.assert_array_equal(copy.search(QUERIES, 5)[1], exact.search(QUERIES, 5)[1])
        found = copy.search(QUERIES, 5, params=faiss.SearchParametersIVF(sel=selector))[1]
        best = exact.search(QUERIES, 5, params=faiss.SearchParameters(sel=selector))[1]
        np.testing.assert_array_equal(found, best)
        np.testing.assert_array_equal(copy.reconstruct(int(IDS[5])), X[5])
        radius = float(exact.search(QUERIES[:1], 9)[0][0, 7:].mean())
        assert len(copy.range_search(QUERIES[:1], radius)[2]) == 8
    with pytest.raises(RuntimeError, match="unknown id 3"):
        index.reconstruct(3)


@pytest.mark.parametrize("rows", [300, 6000])
def test_train_takes_the_rows_that_are_there(rows):
    index = faiss.index_factory(D, GROWING)
    index.add_with_ids(X[:300], IDS[:300])
    index.train(X[:: len(X) // rows].copy())
    assert (index.is_trained, index.ntotal) == (True, 300)
    np.testing.assert_array_equal(index.search(X[:300], 1)[1][:, 0], IDS[:300])
    with pytest.raises(RuntimeError, match="call reset first"):
        index.train(X)


@pytest.mark.parametrize("rows", [1000, 9000])
@pytest.mark.parametrize(
    "description", [GROWING, f"IDMap2,{GROWING}", f"L2norm,{GROWING}", f"IDMap,{GROWING},RFlat"]
)
def test_ids_stay_right_through_upserts_and_removals(description, rows):
    index = stream(faiss.index_factory(D, description), X[:rows], IDS[:rows])
    assert index.remove_ids(IDS[:rows:3]) == len(IDS[:rows:3])
    ids = np.concatenate([IDS[1:rows:3], IDS[rows : rows + 4000]])
    faiss_bebr.upsert(index, X[-len(ids) :], ids)
    assert index.ntotal == len(ids) + len(IDS[2:rows:3])
    for x, labels in ((X[-len(ids) :], ids), (X[2:rows:3], IDS[2:rows:3])):
        np.testing.assert_array_equal(index.search(x[::7], 1)[1][:, 0], labels[::7])


@pytest.mark.parametrize("kind", [faiss.DirectMap.Array, faiss.DirectMap.Hashtable])
def test_a_direct_map_follows_the_rows(kind):
    index = faiss.index_factory(D, GROWING)
    index.set_direct_map_type(kind)
    stream(index, X[:12000])
    index.update_vectors(np.arange(500), X[-500:])
    expected = np.vstack([X[-500:], X[500:12000]])
    assert index.direct_map.type == kind
    assert np.abs(index.reconstruct_batch(np.arange(12000)) - expected).max() < 1.5
    np.testing.assert_array_equal(index.reconstruct_batch(range(12000)), index.reconstruct_n())


@METRICS
def test_second_lists_follow_too(metric):
    index = faiss.index_factory(D, GROWING, metric)
    faiss_bebr.configure(index, lists_per_vector=2)
    stream(index, X, IDS)
    best = exhaustive(index).search(QUERIES, 10)
    single = grown(metric)
    index.nprobe = single.nprobe = 2
    scores, found = index.search(QUERIES, 10)
    assert all(len(set(row)) == 10 for row in found)
    same = found == best[1]
    np.testing.assert_allclose(scores[same], best[0][same], rtol=1e-4, atol=1e-4)
    gain = overlap(found, best[1]) - overlap(
        single.search(QUERIES, 10)[1], exhaustive(single).search(QUERIES, 10)[1]
    )
    assert gain > 0.04


@pytest.mark.parametrize("flags", [0, faiss.IO_FLAG_MMAP, faiss.IO_FLAG_MMAP_IFC])
def test_a_saved_one_goes_on_growing_as_it_would_have(flags, tmp_path):
    index = stream(faiss.index_factory(D, GROWING), X[:9100], IDS[:9100], step=100)
    faiss.write_index(index, str(tmp_path / "index"))
    copy = faiss.read_index(str(tmp_path / "index"), flags)
    assert_same_index(copy, index, QUERIES)
    for each in (index, copy):
        stream(each, X[9100:12000], IDS[9100:12000], step=100)
    assert snapshot(copy) == snapshot(index)


def test_threads_make_no_difference():
    with threads(2):
        index = stream(faiss.index_factory(D, GROWING), X, IDS)
    assert snapshot(index) == snapshot(grown())


@pytest.mark.parametrize("sizes", [(12000, 9000), (100, 9000), (9000, 100), (3000, 3000)])
def test_indexes_that_grew_apart_are_merged(sizes):
    ours, theirs = (faiss.index_factory(D, GROWING) for _ in sizes)
    x = np.vstack([X[: sizes[0]], X[-sizes[1] :]])
    stream(ours, x[: sizes[0]])
    stream(theirs, x[sizes[0] :])
    before = theirs.reconstruct_n()
    ours.merge_from(theirs, ours.ntotal)
    assert (ours.ntotal, theirs.ntotal) == (len(x), 0)
    if sizes[1] > TRAINING_ROWS:
        np.testing.assert_allclose(ours.reconstruct_n(sizes[0], sizes[1]), before, atol=1e-5)
    queries = x[::30] + 0.3 * QUERIES[0].std() * np.float32(np.sin(np.arange(D)))
    assert recall(ours, queries, x) > 0.85
    assert list_sizes(ours).max() < 5 * len(x) / ours.nlist


def test_the_codecs_of_merged_indexes_are_bounded():
    index = faiss.index_factory(D, GROWING)
    parts = [faiss.index_factory(D, GROWING) for _ in range(9)]
    for part, x in zip(parts, np.split(X[:4500], 9), strict=True):
        part.train(x)
        part.add(x)
    for part in parts[:8]:
        index.merge_from(part, index.ntotal)
    before = snapshot(index), snapshot(parts[8])
    with pytest.raises(RuntimeError, match="more than 8 codecs; train one index and clone it"):
        index.merge_from(parts[8], index.ntotal)
    assert (snapshot(index), snapshot(parts[8])) == before


def test_an_array_direct_map_makes_room_for_the_ids_of_merged_floats():
    ours = stream(faiss.index_factory(D, GROWING), X[:5000])
    ours.make_direct_map()
    theirs = faiss.index_factory(D, GROWING)
    theirs.add(X[-20:])
    ours.merge_from(theirs, 10**6)
    assert np.abs(ours.reconstruct_batch(10**6 + np.arange(20)) - X[-20:]).max() < 1.5


def test_it_has_no_more_lists_than_different_rows():
    index = faiss.index_factory(D, GROWING)
    index.train(X[:5000])
    index.add(X[np.arange(20000) % 5])
    assert list_sizes(index).tolist() == [4000] * 5
    stream(index, X[:10000])
    assert np.sort(list_sizes(index))[-6] < 200
    assert (index.search(X[5:10000:50], 1)[1][:, 0] == np.arange(20005, 30000, 50)).all()


def test_standalone_codes_outlive_the_lists():
    index = stream(faiss.index_factory(D, GROWING), X[:5000])
    codes = index.sa_encode(X[:50])
    decoded = index.sa_decode(codes)
    stream(index, X[5000:])
    np.testing.assert_array_equal(index.sa_decode(codes), decoded)
    index.add_sa_codes(codes, 10**6 + np.arange(50))
    np.testing.assert_array_equal(rows_of(index, 10**6 + np.arange(50)), decoded)


def test_a_crowd_of_copies_leaves_the_other_lists_even():
    x = X.copy()
    x[6000::3] = X[0]
    index = stream(faiss.index_factory(D, GROWING), x)
    is_other = (x != X[0]).any(axis=1)
    others = [is_other[get_invlist(index.invlists, own)[0]].sum() for own in range(index.nlist)]
    assert index.nlist > 500 and max(others) < 5 * len(x) / index.nlist
    assert (index.search(x[6001::300], 1)[1][:, 0] == np.arange(len(x))[6001::300]).all()


@METRICS
def test_lists_stay_even_where_lengths_vary(metric):
    rng = np.random.default_rng(5)
    x = np.float32(rng.standard_normal((20000, D)) * rng.lognormal(0, 0.8, (20000, 1)))
    index = stream(faiss.index_factory(D, GROWING, metric), x)
    assert list_sizes(index).max() < 10 * len(x) / index.nlist
    assert overlap(index.search(x[:200], 10)[1], exhaustive(index).search(x[:200], 10)[1]) > 0.92


def test_searches_go_on_while_it_grows():
    index = stream(faiss.index_factory(D, GROWING), X[:2000], IDS[:2000])
    adder = threading.Thread(target=stream, args=(index, X[2000:], IDS[2000:]))
    counts = set()
    adder.start()
    while adder.is_alive():
        counts.add(index.nlist)
        np.testing.assert_array_equal(index.search(X[:2000:50], 1)[1][:, 0], IDS[:2000:50])
    adder.join()
    assert len(counts) > 5
    assert_same_results(index.search(QUERIES, 10), grown().search(QUERIES, 10))


@pytest.mark.parametrize("rows", [100, TRAINING_ROWS - 1, 6000])
def test_a_bad_row_changes_nothing(rows):
    index = stream(faiss.index_factory(D, GROWING), X[:rows])
    before, bad = snapshot(index), X[:9000].copy()
    bad[-1, 3] = np.nan
    with pytest.raises(RuntimeError, match="row 8999 has a NaN"):
        index.add(bad)
    assert snapshot(index) == before


def test_it_takes_a_binarizer():
    flat = faiss.index_factory(D, CODE)
    flat.train(X)
    index = faiss_bebr.index_factory(D, GROWING, L2, flat.binarizer)
    stream(index, X[:10], step=1)
    assert index.is_trained
    stream(index, X[10:9000])
    assert index.nlist > 150 and (index.search(X[:9000:30], 1)[1][:, 0] == range(0, 9000, 30)).all()
