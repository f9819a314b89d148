"""With default options, scores are those that a threshold on the floats' scores needs."""

import functools
import pickle

import faiss
import numpy as np
import pytest
from index_cases import CASES, IP, L2, Case, assert_same_results, innermost, with_raw_scores

import faiss_bebr

D, N = 64, 4400


def topics(seed, decay=0.0):
    """Groups of every tightness, so that there are pairs at every level of similarity."""
    random = np.random.default_rng(seed)
    rows = random.standard_normal((300, D))[random.integers(300, size=N + 200)]
    rows += random.uniform(0.1, 1.2, (len(rows), 1)) * random.standard_normal(rows.shape)
    rows *= np.arange(1, D + 1) ** -decay
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype("float32")


LENGTHS = np.exp(0.4 * np.random.default_rng(0).standard_normal((N + 200, 1), "float32"))
DATA = {
    "white": topics(1),
    "falling": topics(2, 0.4),
    "lengths": topics(3, 0.3) * LENGTHS * 1000,
    "moved": topics(4, 0.3) + 0.3,
    "wide": topics(5) * np.float32([30] + [1] * (D - 1)),
}


@functools.cache
def built(case, data, bits=96, pattern="{}"):
    return case.build(DATA[data][:N], bits, pattern)


def pairs(index, queries, radius):
    limits, _, labels = index.range_search(queries, radius)
    rows = np.repeat(np.arange(len(queries)), np.diff(limits).astype(int))
    return set(zip(rows, labels, strict=True))


def radius_for(case, cosine):
    return cosine if case.metric == IP else 2 - 2 * cosine


def scores_of(index, queries, rows):
    computer, scores = index.get_distance_computer(), []
    for query, row in zip(queries, rows, strict=True):
        computer.set_query(faiss.swig_ptr(query))
        scores.append(computer(int(row)))
    return np.array(scores)


@pytest.mark.parametrize("data", DATA)
def test_a_copy_scores_what_its_floats_would(case, data):
    x = DATA[data][:300]
    squares = (x.astype("float64") ** 2).sum(1)
    errors = scores_of(built(case, data), x, range(300)) - squares * (case.metric == IP)
    assert np.abs(errors / squares).max() < 1e-5


@pytest.mark.parametrize("bits", [32, 256, 640])
def test_so_does_the_copy_of_a_row_that_is_unlike_the_sample(case, bits):
    index, x = case.new(D, bits), DATA["white"][:100]
    index.train(DATA["falling"][:1000])
    index.add(x)
    np.testing.assert_allclose(scores_of(index, x, range(100)), case.metric == IP, atol=1e-5)


@pytest.mark.parametrize("rows", [1500, N], ids=["levels", "decoder"])
def test_and_one_that_was_encoded_without_a_search(case, rows):
    index, x = case.new(D, 128), DATA["white"][:rows]
    faiss_bebr.configure(index, effort=0)
    index.train(x)
    index.add(x[:600])
    np.testing.assert_allclose(scores_of(index, x[:600], range(600)), case.metric == IP, atol=1e-5)


@pytest.mark.parametrize("metric", [IP, L2])
def test_and_one_in_codes_that_are_shaped_by_queries(metric):
    x, index = DATA["white"][:2000], faiss.index_factory(D, "RBE96", metric)
    faiss_bebr.train_with_queries(index, x, topics(6, 1.0)[:1000])
    index.add(x)
    assert index.binarizer.shaped
    np.testing.assert_allclose(scores_of(index, x[:100], range(100)), metric == IP, atol=1e-5)


@pytest.mark.parametrize("bits", [64, 128])
def test_scores_are_right_on_average_at_every_level(case, bits):
    x = np.random.default_rng(8).standard_normal((2400, D), "float32")
    faiss.normalize_L2(x)
    index, rows, across = case.build(x[:2000], bits), x[:400], x[2000:]
    across = across - (across * rows).sum(1, keepdims=True) * rows
    faiss.normalize_L2(across)
    raw = with_raw_scores(faiss.clone_index(index))
    for cosine in (0.0, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99):
        queries, exact = cosine * rows + (1 - cosine**2) ** 0.5 * across, radius_for(case, cosine)
        bias, raw_bias = (scores_of(i, queries, range(400)).mean() - exact for i in (index, raw))
        share = 0.35 if cosine < 0.7 else 0.1
        assert abs(bias) < share * abs(raw_bias) + 0.006 * (1 if case.metric == IP else 2)


@pytest.mark.parametrize("data", DATA)
def test_rankings_are_those_of_the_raw_scores(case, data):
    index, queries = built(case, data), DATA[data][N - 50 : N + 50]
    scores, labels = index.search(queries, 300)
    raw = with_raw_scores(faiss.clone_index(index))
    np.testing.assert_array_equal(labels, raw.search(queries, 300)[1])
    assert (np.diff(scores if case.metric == L2 else -scores) >= 0).all()


@pytest.mark.parametrize("cosine", [0.5, 0.9, 0.97, 0.9999])
def test_a_range_holds_the_vectors_whose_scores_are_within_it(case, cosine):
    index, queries = built(case, "falling"), DATA["falling"][N - 10 : N + 10]
    radius, sign = radius_for(case, cosine), 1 if case.metric == IP else -1
    limits, scores, labels = index.range_search(queries, radius)
    computer = index.get_distance_computer()
    for query, first, end in zip(queries, limits, limits[1:], strict=False):
        computer.set_query(faiss.swig_ptr(query))
        every = np.float32([computer(row) for row in range(N)])
        np.testing.assert_array_equal(scores[first:end], every[labels[first:end]])
        inside = (sign * every > sign * np.float32(radius)).sum()
        assert inside >= end - first >= (0.95 if case.kind == "hnsw" else 1) * inside
    assert limits[-1] >= 10


@pytest.mark.parametrize("pattern", ["IDMap,{}", "L2norm,{}", "RR64,{}"])
def test_copies_are_found_under_wrappers_and_after_saving(case, pattern):
    index = case.build(DATA["white"][:1000], 96, pattern)
    index = pickle.loads(pickle.dumps(index))
    limits, _, _ = index.range_search(DATA["white"][:100], radius_for(case, 0.9999))
    assert (np.diff(limits) >= 1).all()


def test_the_length_of_a_query_only_scales_its_products_with_unit_vectors():
    index, queries = built(Case("flat", IP), "falling"), DATA["falling"][N - 50 : N + 50]
    scores = index.search(queries, 5)[0]
    np.testing.assert_allclose(index.search(7 * queries, 5)[0] / 7, scores, atol=2e-3)


def test_a_score_does_not_depend_on_which_lists_are_probed(ivf):
    index, query = built(ivf, "falling"), DATA["falling"][N : N + 1]
    for own in range(index.nlist):
        lists = np.full((1, index.nprobe), -1)
        lists[0, 0] = own
        (scores,), (labels,) = index.search_preassigned(
            query, 5, lists, np.zeros(lists.shape, "float32")
        )
        np.testing.assert_array_equal(scores, scores_of(index, query.repeat(5, 0), labels))


def refined(case, data, how):
    x = DATA[data][:N]
    if how == "by hand":
        index = faiss.IndexRefineFlat(faiss.clone_index(built(case, data)), faiss.swig_ptr(x))
        index.k_factor = 4
        return index
    index = built(case, data, pattern="{},RFlat")
    return {
        "factory": lambda: index,
        "saved": lambda: pickle.loads(pickle.dumps(index)),
        "cloned": lambda: faiss.clone_index(index),
        "wrapped": lambda: faiss.IndexPreTransform(index),
    }[how]()


@pytest.mark.parametrize(
    ("data", "how"),
    [("falling", how) for how in ("factory", "saved", "cloned", "wrapped")]
    + [(data, "by hand") for data in DATA],
)
def test_under_rflat_a_range_is_that_of_the_floats(case, data, how):
    index, queries = refined(case, data, how), DATA[data][N - 40 : N + 40]
    exact = case.scores(queries, DATA[data][:N]) * (1 if case.metric == L2 else -1)
    for count in (30, 100, 2000):
        # Halfway through a wide gap, where floats cannot round a pair to the other side.
        near = np.sort(exact, axis=None)[count : count + 30]
        gap = np.diff(near).argmax()
        limit = near[gap : gap + 2].mean()
        found = pairs(index, queries, limit if case.metric == L2 else -limit)
        wanted = set(zip(*np.nonzero(exact < limit), strict=True))
        assert found <= wanted
        assert len(found) >= (0.98 if case.kind == "hnsw" else 1) * len(wanted)


def test_the_first_stage_of_rflat_alone_keeps_its_own_range():
    case, queries = Case("flat", IP), DATA["falling"][N:]
    first = innermost(built(case, "falling", pattern="{},RFlat"))
    assert pairs(first, queries, 0.8) == pairs(built(case, "falling"), queries, 0.8)


@pytest.mark.parametrize("how", ["factory", "by hand"])
def test_stock_lists_add_to_the_raw_scores_of_an_rbe_quantizer(how):
    x = DATA["moved"][:2000]
    if how == "factory":
        index = faiss.index_factory(D, "IVF16(RBE32),SQfp16", IP)
    else:
        quantizer = faiss_bebr.IndexRBE(D, 32, metric=IP)
        index = faiss.IndexIVFScalarQuantizer(quantizer, D, 16, faiss.ScalarQuantizer.QT_fp16, IP)
        index.quantizer_trains_alone = "\2"
    faiss.downcast_index(index).by_residual = True
    index.train(x)
    index.add(x)
    for each in (index, faiss.clone_index(index), pickle.loads(pickle.dumps(index))):
        scores, labels = each.search(x[:50], 3)
        np.testing.assert_allclose(scores, (x[:50, None] * x[labels]).sum(2), rtol=1e-3)


@pytest.mark.parametrize("lists_per_vector", [1, 2])
@pytest.mark.parametrize("case", [case for case in CASES if case.kind != "hnsw"], ids=str)
def test_a_longer_search_starts_with_the_results_of_a_shorter_one(case, lists_per_vector):
    random = np.random.default_rng(7)
    x = random.standard_normal((9200, 96), "float32") * np.arange(1, 97, dtype="float32") ** -0.35
    index = case.new(96, 576)
    if case.kind == "ivf":
        faiss_bebr.configure(index, lists_per_vector=lists_per_vector)
        index.nprobe = 4
    index.train(x[:9000])
    index.add(x[:9000])
    longest = index.search(x[9000:], 100)
    for k in (1, 3, 10, 11, 20, 50):
        assert_same_results(index.search(x[9000:], k), [part[:, :k] for part in longest])
    first = longest[1][:, :10]
    expected = scores_of(index, x[9000:].repeat(10, 0), first.ravel())
    np.testing.assert_array_equal(longest[0][:, :10].ravel(), expected)


def test_rounded_weights_lose_no_result_of_a_one_stage_scan():
    """One estimate in 30,000 is off by four deviations. A search for every row drops none."""
    random = np.random.default_rng(0)
    widths = np.linspace(1, 0.3, 32)
    rows = (random.standard_normal((41_800, 32)) * widths).astype("float32")
    index = faiss.index_factory(32, "RBE64")
    faiss_bebr.configure(index, two_stage=False, effort=0)
    index.train(rows[:1500])
    index.add(rows[1500:1800])
    for queries in np.split(rows[1800:], 8):
        everything = index.search(queries, index.ntotal)[1]
        for k in (5, 10, 20):
            np.testing.assert_array_equal(index.search(queries, k)[1], everything[:, :k])


@pytest.mark.parametrize("lists_per_vector", [1, 2])
def test_ndis_counts_the_entries_that_a_selector_admits(ivf, lists_per_vector):
    x, index = DATA["white"][:1000], ivf.new(D)
    faiss_bebr.configure(index, lists_per_vector=lists_per_vector)
    index.train(x)
    index.add(x)
    counts, own_lists = [], faiss.SearchParameters()  # with which a selector widens nothing
    for selector in (None, *(faiss.IDSelectorBatch(np.arange(odd, 1000, 2)) for odd in (0, 1))):
        faiss.cvar.indexIVF_stats.reset()
        index.search(
            x[:7], 3, params=ivf.params(sel=selector, nprobe=3, quantizer_params=own_lists)
        )
        counts.append(faiss.cvar.indexIVF_stats.ndis)
    assert counts[0] == counts[1] + counts[2] and min(counts) > 0.4 * counts[0]
