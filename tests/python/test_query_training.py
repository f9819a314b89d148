"""train_with_queries: queries that are unlike the vectors shape an index, and others do no harm."""

import functools
import inspect
import pickle

import faiss
import numpy as np
import pytest
from tests.python.index_cases import CASES, IP, L2, Case, innermost, overlap, with_raw_scores

import faiss_bebr
from faiss_bebr.tuning.measure import threads

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

D, BITS = 48, 96
RANDOM = np.random.default_rng(0)
TURN = np.linalg.qr(RANDOM.standard_normal((D, D)))[0]
# The queries vary most where the vectors vary least, and share a large mean.
X = (RANDOM.standard_normal((6000, D)) * np.geomspace(2, 0.7, D) @ TURN + 1).astype("float32")
SPREAD = np.geomspace(0.15, 6, D)
QUERIES = (RANDOM.standard_normal((1300, D)) * SPREAD @ TURN + 12 * TURN[30]).astype("float32")
SAMPLE, XQ = QUERIES[:1000], QUERIES[1000:]

EACH_CASE = pytest.mark.parametrize("case", CASES, ids=str)
EACH_METRIC = pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])


def built(index, queries, x=X, **options):
    faiss_bebr.configure(index, **options)
    if queries is None:
        index.train(x)
    else:
        faiss_bebr.train_with_queries(index, x, queries)
    index.add(x)
    return index


@functools.cache
def plain(case):
    return built(case.new(D, BITS), None)


@functools.cache
def shaped(case):
    return built(case.new(D, BITS), SAMPLE)


def saved(index):
    return faiss.serialize_index(index).tobytes()


@EACH_CASE
def test_recall_rises_at_the_same_size(case):
    assert shaped(case).binarizer.shaped
    assert not plain(case).binarizer.shaped
    assert shaped(case).sa_code_size() == plain(case).sa_code_size()
    assert case.recall(shaped(case), XQ, X) > max(case.recall(plain(case), XQ, X) + 0.2, 0.75)


@EACH_CASE
def test_scores_estimate_those_of_the_floats(case):
    errors = []
    for index in (shaped(case), plain(case)):
        scores, labels = index.search(XQ, 10)
        exact = np.take_along_axis(case.scores(XQ, X), labels, axis=1)
        errors.append(np.sqrt(np.square(scores - exact).mean()))
    assert errors[0] < 0.6 * errors[1]


@EACH_CASE
def test_raw_scores_are_those_of_reconstructions_with_the_vectors_own_lengths(case):
    index = with_raw_scores(faiss.clone_index(shaped(case)))
    scores, labels = index.search(XQ, 10)
    rows = index.reconstruct_n(0, len(X)).astype("float64")
    expected = case.scores(XQ, rows)
    if case.metric == L2:
        centre = X.mean(axis=0)
        expected += np.square(X - centre).sum(axis=1) - np.square(rows - centre).sum(axis=1)
    np.testing.assert_allclose(scores, np.take_along_axis(expected, labels, axis=1), atol=0.05)
    best = np.argsort(expected if case.metric == L2 else -expected, axis=1)[:, :10]
    assert overlap(labels, best) > (0.96 if case.kind == "hnsw" else 0.99)


@EACH_CASE
def test_a_radius_finds_what_a_search_scores_within_it(case):
    index = shaped(case)
    for query in XQ[:20, None]:
        (scores,), (labels,) = index.search(query, 6)
        _, _, found = index.range_search(query, float(scores[-2:].mean()))
        assert set(labels[:5]) <= set(found)
        assert len(found) <= 6


@EACH_CASE
def test_a_saved_index_searches_and_encodes_alike(case, tmp_path):
    index = shaped(case)
    faiss.write_index(index, str(tmp_path / "index"))
    for copy in (
        faiss.read_index(str(tmp_path / "index"), faiss.IO_FLAG_MMAP),
        pickle.loads(pickle.dumps(index)),
        faiss.clone_index(index),
    ):
        np.testing.assert_equal(copy.search(XQ, 10), index.search(XQ, 10))
        np.testing.assert_array_equal(copy.sa_encode(X[:500]), index.sa_encode(X[:500]))


@EACH_CASE
def test_threads_do_not_change_the_result(case):
    with threads(faiss.omp_get_max_threads() + 2):
        assert saved(built(case.new(D, BITS), SAMPLE)) == saved(shaped(case))


@EACH_METRIC
@pytest.mark.parametrize("lists_per_vector", [1, 2])
def test_lists_lead_queries_to_their_answers(metric, lists_per_vector):
    recalls = []
    for queries in (None, SAMPLE):
        index = faiss.index_factory(D, "IVF64,RBE480", metric)
        built(index, queries, lists_per_vector=lists_per_vector).nprobe = 4
        recalls.append(Case("ivf", metric).recall(index, XQ, X))
    assert recalls[1] > recalls[0] + 0.15


@EACH_METRIC
@pytest.mark.parametrize("edge_bits", [0, 48])
def test_a_short_walk_finds_what_a_scan_finds(metric, edge_bits):
    index = built(faiss.index_factory(D, "HNSW16,RBE192", metric), SAMPLE, edge_bits=edge_bits)
    assert index.binarizer.shaped
    scan = faiss_bebr.index_factory(D, "RBE192", metric, index.binarizer)
    scan.add(X)
    index.hnsw.efSearch = 32
    assert overlap(index.search(XQ, 10)[1], scan.search(XQ, 10)[1]) > 0.9


@EACH_METRIC
def test_the_two_stage_scan_keeps_the_answers_of_such_queries(metric):
    index = built(faiss.index_factory(D, "RBE384", metric), SAMPLE)
    found = index.search(XQ, 10)[1]
    faiss_bebr.configure(index, two_stage=False)
    assert overlap(found, index.search(XQ, 10)[1]) > 0.992


@EACH_METRIC
@pytest.mark.parametrize(("scale", "shift"), [(1e-10, 0), (1e10, 0), (1, 1e4)])
def test_scaling_or_moving_the_vectors_changes_nothing(metric, scale, shift):
    case = Case("flat", metric)
    x = X * np.float32(scale) + np.float32(shift)
    queries = QUERIES * np.float32(scale) + np.float32(shift if metric == L2 else 0)
    index = built(case.new(D, BITS), queries[:1000], x)
    truth = case.best(XQ, X, 10)
    # Far from the origin, floats round the inner product itself.
    assert overlap(index.search(queries[1000:], 10)[1], truth) > (
        case.recall(shaped(case), XQ, X) - 0.03
    )


def test_a_vector_that_is_long_where_no_query_looks_keeps_its_distance():
    x, queries = X.copy(), QUERIES.copy()
    x[:, 0] = queries[:, 0] = 0
    index = built(faiss.index_factory(D, f"RBE{BITS}"), queries, x)
    odd = x[:1] + 1e5 * np.eye(1, D, dtype="float32")
    with pytest.warns(RuntimeWarning, match="as far from the centre"):
        index.add(odd)
    scores, labels = index.search(queries[:1], index.ntotal)
    assert labels[0, -1] == len(x)
    assert scores[0, -1] == pytest.approx(1e10, rel=1e-3)


@pytest.mark.filterwarnings("ignore:training did not help")
@pytest.mark.parametrize("case", CASES[:4], ids=str)
def test_a_new_model_searches_shaped_codes(case):
    new_model = np.linalg.qr(np.random.default_rng(1).standard_normal((D, D)))[0].astype("float32")
    ids = case.best(SAMPLE, X, 1)[:, 0]
    options = {"hidden": 16, "steps": 60, "batch_size": 64, "negatives": 256}
    binarizer = faiss_bebr.train_compatible(
        shaped(case), ids, X[ids] @ new_model, SAMPLE @ new_model, **options
    )
    found = faiss_bebr.upgrade(shaped(case), binarizer).search(XQ @ new_model, 10)[1]
    assert (found == case.best(XQ, X, 1)).any(axis=1).mean() > (0.6 if case.metric == L2 else 0.5)


def one_cluster(n):
    others = (RANDOM.standard_normal((20 * n, D)) * np.geomspace(2, 0.7, D) @ TURN + 1).astype("f4")
    return others[np.argsort(np.square(others - others[0]).sum(axis=1))[:n]]


@EACH_CASE
@pytest.mark.parametrize("queries", [X[::6] + 0.01, one_cluster(500)], ids=["all", "cluster"])
def test_queries_of_the_vectors_own_kind_change_nothing(case, queries):
    def parts(index):
        """All but the sample queries that lists and graphs keep for their target recall."""
        if case.kind == "flat":
            return [saved(index)]
        if case.kind == "ivf":
            own = faiss.serialize_index(index.quantizer)
        else:
            own = faiss.vector_to_array(index.hnsw.neighbors)
        arrays = own, index.sa_encode(X), *index.search(queries, 10)
        return [pickle.dumps(index.binarizer), *(array.tobytes() for array in arrays)]

    assert parts(built(case.new(D, BITS), queries)) == parts(plain(case))


@pytest.mark.parametrize("case", CASES[1:3], ids=str)
@pytest.mark.parametrize(
    ("queries", "message"),
    [
        (SAMPLE[:63], "at least 64 different"),
        (np.tile(SAMPLE[:10], (50, 1)), "at least 64 different"),
        (np.zeros((500, D)), "at least 64 different"),
        (SAMPLE[0] + SAMPLE / 100, "nearly the same answers"),
    ],
    ids=["few", "repeated", "zero", "variants"],
)
def test_a_poor_sample_is_named_and_left_out(case, queries, message):
    with pytest.warns(RuntimeWarning, match=message):
        index = built(case.new(D, BITS), queries)
    assert saved(index) == saved(plain(case))


@EACH_METRIC
def test_a_hundred_queries_help_already(metric):
    case = Case("flat", metric)
    index = built(case.new(D, BITS), SAMPLE[:100])
    assert case.recall(index, XQ, X) > case.recall(plain(case), XQ, X) + 0.15


def test_a_fit_that_does_not_help_the_held_out_queries_is_dropped():
    # Eight bits hold these whole numbers exactly, and no rotated code does.
    x = np.rint(X).clip(-7, 8)
    assert not built(faiss.index_factory(D, f"RBE{4 * D}", IP), SAMPLE, x).binarizer.shaped


@pytest.mark.parametrize(
    ("description", "options", "message"),
    [("RBE96p2", {}, "uniform layout"), ("RBE96", {"unbiased": True}, "unbiased codes")],
)
def test_codes_that_cannot_be_shaped_say_so(description, options, message):
    with pytest.warns(RuntimeWarning, match=message):
        index = built(faiss.index_factory(D, description, IP), SAMPLE, **options)
    assert not index.binarizer.shaped


def test_shaped_codes_cannot_become_unbiased():
    index = faiss_bebr.index_factory(D, "RBE96", IP, shaped(CASES[1]).binarizer)
    with pytest.raises(RuntimeError, match="shaped by queries"):
        faiss_bebr.configure(index, unbiased=True)


def test_centroids_that_exist_are_kept_with_a_warning():
    index = CASES[3].new(D, BITS)
    index.train(X)
    centroids = index.quantizer.reconstruct_n()
    with pytest.warns(RuntimeWarning, match="centroids already"):
        faiss_bebr.train_with_queries(index, X, SAMPLE)
    np.testing.assert_array_equal(index.quantizer.reconstruct_n(), centroids)


WRAPPED = ["IDMap,{}", "RR48,{}", "IDMap2,RR48,L2norm,{}", "{},Refine(SQ8)", "SQ4,Refine({})"]


@pytest.mark.parametrize("pattern", WRAPPED)
def test_the_queries_pass_through_wrappers(pattern):
    index = faiss.index_factory(D, pattern.format("RBE96"), IP)
    faiss_bebr.train_with_queries(index, X, SAMPLE)
    assert index.is_trained
    if "IDMap" in pattern:
        index.add_with_ids(X, np.arange(len(X)))
    else:
        index.add(X)
    x = X / np.linalg.norm(X, axis=1, keepdims=True) if "L2norm" in pattern else X
    assert CASES[1].recall(index, XQ, x) > 0.65
    inner = faiss.downcast_index(index.refine_index) if "SQ4" in pattern else innermost(index)
    assert inner.binarizer.shaped


def test_other_wrappers_are_trained_with_a_warning():
    index = faiss.IndexShards(D)
    index.add_shard(shard := faiss.index_factory(D, "RBE96"))
    with pytest.warns(RuntimeWarning, match="queries were not used"):
        faiss_bebr.train_with_queries(index, X, SAMPLE)
    assert shard.is_trained


@pytest.mark.skipif(
    "xq_train" not in inspect.signature(faiss.Index.train).parameters, reason="since FAISS 1.14"
)
@pytest.mark.parametrize("pattern", ["{}", "IDMap,{}", "{},RFlat"])
def test_faiss_own_call_does_the_same(pattern):
    case = CASES[3]
    index = case.new(D, BITS, pattern)
    index.train(X, xq_train=np.asfortranarray(SAMPLE, "float64"))
    assert index.is_trained
    assert innermost(index).binarizer.fingerprint == shaped(case).binarizer.fingerprint

    bare = case.new(D, BITS)
    bare.train_with_queries(len(X), faiss.swig_ptr(X), len(SAMPLE), faiss.swig_ptr(SAMPLE))
    assert bare.binarizer.fingerprint == shaped(case).binarizer.fingerprint


@pytest.mark.parametrize("description", ["RBE96", "RR48,IVF8,RBE96"])
def test_bad_queries_are_named_and_nothing_is_trained(description):
    index = faiss.index_factory(D, description)
    before, spoiled = saved(index), SAMPLE.copy()
    spoiled[17, 3] = np.nan
    with pytest.raises(RuntimeError, match="the queries: row 17 has a NaN in column 3"):
        faiss_bebr.train_with_queries(index, X, spoiled)
    with pytest.raises(ValueError, match="the queries: the vectors have d = 47"):
        faiss_bebr.train_with_queries(index, X, SAMPLE[:, 1:])
    assert saved(index) == before
    with pytest.raises(RuntimeError, match="not an RBE index"):
        faiss_bebr.train_with_queries(faiss.index_factory(D, "SQ8"), X, SAMPLE)
