"""Searches to a recall, judged by a full scan of the same codes."""

import functools
import pickle

import faiss
import numpy as np
import pytest
from index_cases import IP, L2, XB, XQ, assert_same_results, innermost, overlap, snapshot, vectors

import faiss_bebr
from faiss_bebr.tuning.measure import threads

X, QUERIES, SAMPLES = vectors(12000), vectors(600, seed=1), vectors(1000, seed=2)
LISTS, GRAPH = "IVF128,RBE128", "HNSW6,RBE128"
BOTH = pytest.mark.parametrize("string", [LISTS, GRAPH])


@functools.cache
def _built(string, metric, has_samples, options):
    index = faiss.index_factory(X.shape[1], string, metric)
    faiss_bebr.configure(index, effort=0, **dict(options))
    faiss_bebr.train_with_queries(index, X[:5000], SAMPLES if has_samples else SAMPLES[:0])
    index.add(X)
    return index


def built(string, metric=L2, has_samples=False, **options):
    return faiss.clone_index(_built(string, metric, has_samples, tuple(options.items())))


def emptied(string, metric=L2, **options):
    index = built(string, metric, **options)
    index.reset()
    return index


def full_scan(index, queries, k):
    if isinstance(index, faiss.IndexIVF):
        whole = faiss.clone_index(index)
        whole.nprobe = whole.nlist
        lists = np.tile(np.arange(whole.nlist), (len(queries), 1))
        return whole.search_preassigned(queries, k, lists, np.zeros(lists.shape, "float32"))[1]
    return index.storage.search(queries, k)[1]


def recall(index, k=10, queries=QUERIES, params=None):
    return overlap(index.search(queries, k, params=params)[1], full_scan(index, queries, k))


def work(index, params=None):
    """The codes that a query scores."""
    lists = isinstance(index, faiss.IndexIVF)
    stats = faiss.cvar.indexIVF_stats if lists else faiss.cvar.hnsw_stats
    stats.reset()
    index.search(QUERIES, 10, params=params)
    return stats.ndis / len(QUERIES)


def fixed(index, breadth):
    if isinstance(index, faiss.IndexIVF):
        return faiss.SearchParametersIVF(nprobe=breadth)
    return faiss.SearchParametersHNSW(efSearch=breadth)


def holder(index):
    return (index, "nprobe") if isinstance(index, faiss.IndexIVF) else (index.hnsw, "efSearch")


@BOTH
@pytest.mark.parametrize("metric", [L2, IP])
def test_a_new_index_finds_most_of_a_full_scan_at_any_k(string, metric):
    index = built(string, metric)
    assert faiss_bebr.options(index).target_recall == 0.95
    for k in (1, 10, 100):
        assert recall(index, k) > 0.94
    assert recall(index, 500, QUERIES[:50]) > 0.94
    assert work(index) < 0.4 * len(X)


@pytest.mark.parametrize(
    ("string", "options"),
    [
        (LISTS, {}),
        (LISTS, {"lists_per_vector": 2}),
        ("IVF128_HNSW8,RBE128", {}),
        (GRAPH, {}),
        (GRAPH, {"edge_bits": 32}),
    ],
)
def test_with_sample_queries_a_target_is_met_closely(string, options):
    index = built(string, has_samples=True, **options)
    for target in (0.9, 0.95, 0.99):
        faiss_bebr.configure(index, target_recall=target)
        assert target - 0.01 < recall(index) < target + 0.035


@BOTH
def test_a_target_of_one_scans_everything(string):
    index = built(string)
    faiss_bebr.configure(index, target_recall=1)
    np.testing.assert_array_equal(index.search(QUERIES, 10)[1], full_scan(index, QUERIES, 10))


def test_the_stop_scans_less_than_an_nprobe_of_equal_recall_on_uneven_data():
    rng = np.random.default_rng(0)
    centres, spreads = rng.standard_normal((300, 32)), rng.uniform(0.1, 1.2, (300, 1))
    topics = rng.integers(300, size=len(X) + len(QUERIES))
    rows = centres[topics] + spreads[topics] * rng.standard_normal((len(topics), 32))
    x, queries = np.split(rows.astype("float32"), [len(X)])
    index = faiss.index_factory(32, LISTS)
    faiss_bebr.configure(index, effort=0)
    index.train(x[:5000])
    index.add(x)
    stats = faiss.cvar.indexIVF_stats
    reached = recall(index, queries=queries)
    nprobe = next(n for n in range(1, 129) if recall(index, 10, queries, fixed(index, n)) > reached)
    scanned = []
    for params in (None, fixed(index, nprobe - 1)):
        stats.reset()
        index.search(queries, 10, params=params)
        scanned.append(stats.ndis)
    assert 1.5 * scanned[0] < scanned[1]


@BOTH
def test_it_stays_right_as_the_index_grows_and_shrinks(string):
    index = emptied(string, has_samples=True)
    for part in np.array_split(X, 12):
        index.add(part)
        assert recall(index, queries=QUERIES[:300]) > 0.93
    assert recall(index) < 0.985
    for left in (6000, 1500, 200):
        index.remove_ids(faiss.IDSelectorRange(left, len(X)))
        assert 0.94 < recall(index) < (0.99 if left == 6000 else 1.01)


@pytest.mark.parametrize("metric", [L2, IP])
@pytest.mark.parametrize("lists_per_vector", [1, 2])
def test_lists_do_not_depend_on_how_their_rows_arrived(metric, lists_per_vector):
    whole = built(LISTS, metric, lists_per_vector=lists_per_vector)
    pieces = emptied(LISTS, metric, lists_per_vector=lists_per_vector)
    with threads(2):
        for part in np.array_split(X, 7):
            pieces.add(part)
    assert snapshot(pieces) == snapshot(whole)


@pytest.mark.parametrize(
    ("string", "options"), [(LISTS, {}), (LISTS, {"lists_per_vector": 2}), (GRAPH, {})]
)
def test_results_do_not_depend_on_the_batch_the_threads_or_the_kernels(string, options):
    index = built(string, **options)
    faiss_bebr.configure(index, target_recall=0.999)  # so that queries meet in the lists
    together = index.search(QUERIES, 20)
    assert all(len(set(row)) == 20 for row in together[1])
    alone = [index.search(query[None], 20) for query in QUERIES]
    assert_same_results(map(np.vstack, zip(*alone, strict=True)), together)
    level = faiss_bebr.simd_level()
    faiss_bebr.set_simd_level("scalar")
    try:
        with threads(2):
            assert_same_results(index.search(QUERIES[:40], 20), (part[:40] for part in together))
    finally:
        faiss_bebr.set_simd_level(level)


@BOTH
@pytest.mark.parametrize("breadth", [1, 16, None])
def test_a_setting_takes_the_place_of_the_target(string, breadth):
    index = built(string)
    breadth = breadth or getattr(*holder(index))  # even the value that it holds meanwhile
    usual = work(index)
    setattr(*holder(index), breadth)
    assert faiss_bebr.options(index).target_recall is None
    assert work(index) == work(index, fixed(index, breadth)) != usual
    assert faiss_bebr.options(pickle.loads(pickle.dumps(index))).target_recall is None
    faiss_bebr.configure(index, target_recall=0.95)
    assert work(index) == usual


@BOTH
def test_a_setting_that_is_passed_or_set_by_faiss_does_too(string):
    index = built(string)
    usual, narrow = work(index), work(index, fixed(index, 1))
    assert narrow < usual / 1.5
    assert work(index) == usual
    faiss.ParameterSpace().set_index_parameter(index, holder(index)[1], 1)
    assert work(index) == narrow
    assert faiss_bebr.options(index).target_recall is None


@BOTH
def test_a_target_that_comes_after_the_rows_is_measured_then(string):
    index = emptied(string)
    setattr(*holder(index), 2)
    index.add(X)
    faiss_bebr.configure(index, target_recall=0.9)
    assert 0.9 < recall(index) < 0.99


@BOTH
def test_a_saved_index_keeps_its_target_and_its_sample_queries(string, tmp_path):
    index = built(string, has_samples=True)
    faiss_bebr.configure(index, target_recall=0.8)
    faiss.write_index(index, tmp_path / "i")
    copy = faiss.read_index(tmp_path / "i", faiss.IO_FLAG_MMAP_IFC)
    assert faiss_bebr.options(copy).target_recall == 0.8
    assert_same_results(copy.search(QUERIES, 10), index.search(QUERIES, 10))
    for each in (index, copy):
        each.add(X[:4500] * np.float32(0.9))
    assert_same_results(copy.search(QUERIES, 10), index.search(QUERIES, 10))
    assert 0.79 < recall(copy) < 0.85


@BOTH
def test_a_range_search_goes_to_the_recall_too(string):
    index = built(string)
    radius = float(np.median(index.search(QUERIES, 10)[0][:, -1]))
    found = len(index.range_search(QUERIES, radius)[2])
    faiss_bebr.configure(index, target_recall=1)
    assert 0.94 < found / len(index.range_search(QUERIES, radius)[2]) < 1


def test_max_codes_limits_a_search_to_a_recall():
    index = built(LISTS)
    index.max_codes = 300
    assert 250 < work(index) <= 300


def test_a_small_index_finds_everything(case):
    index = faiss.index_factory(XB.shape[1], f"IDMap,{case.string()}", case.metric)
    index.train(XB)
    index.add_with_ids(XB[:900], np.arange(900))
    best = case.best(XQ, innermost(index).reconstruct_n(0, 900), 10)
    assert overlap(index.search(XQ, 10)[1], best) > 0.99
    faiss_bebr.configure(index, target_recall=0.5)
    assert faiss_bebr.options(index).target_recall == (None if case.kind == "flat" else 0.5)


@pytest.mark.parametrize("target", [0, -0.5, 1.01, 95, float("nan")])
def test_a_target_outside_its_limits_changes_nothing(case, target):
    index = case.filled()
    before = snapshot(index)
    with pytest.raises(RuntimeError, match="target_recall must be above 0 and at most 1"):
        faiss_bebr.configure(index, effort=3, target_recall=target)
    assert snapshot(index) == before


def long_tailed(n, seed):
    rng = np.random.default_rng(seed)
    return (rng.gamma(0.5, 1, (n, 32)) * rng.lognormal(0, 1, (n, 1))).astype("float32")


@pytest.mark.parametrize("filling", ["add", "codes", "merge", "saved"])
def test_lists_of_long_vectors_come_first(filling):
    x, queries = long_tailed(6000, 0), long_tailed(100, 1)
    index = faiss.index_factory(32, "IVF64,RBE256", IP)
    faiss_bebr.configure(index, effort=0)
    index.train(x)
    index.nprobe = 8
    if filling == "codes":
        index.add_sa_codes(index.sa_encode(x), None)
    elif filling == "merge":
        other = faiss.clone_index(index)
        other.add(x)
        index.merge_from(other, 0)
    else:
        index.add(x)
    if filling == "saved":
        index = pickle.loads(pickle.dumps(index))
    assert recall(index, queries=queries) > 0.85
    by_centroids = index.search_preassigned(queries, 10, *index.quantizer.search(queries, 8)[::-1])
    assert overlap(by_centroids[1], full_scan(index, queries, 10)) < 0.5
