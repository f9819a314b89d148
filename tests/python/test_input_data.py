"""Awkward and bad vectors."""

import functools

import faiss
import numpy as np
import pytest
from index_cases import (
    IP,
    NLIST,
    XB,
    XQ,
    Case,
    D,
    assert_close,
    assert_same_results,
    overlap,
    snapshot,
    stored,
    vectors,
    with_raw_scores,
)

import faiss_bebr


def test_norms_that_differ_tenfold(case):
    x = XB * np.geomspace(1, 10, len(XB), dtype="float32")[:, None]
    recalls = []
    for bits in (32, 96, 256):
        index = case.build(x, bits)
        recalls.append(case.recall(index, XQ, x))
    scores, labels = index.search(XQ, 10)
    np.testing.assert_allclose(scores, np.take_along_axis(case.scores(XQ, x), labels, 1), rtol=0.05)
    assert recalls[0] < recalls[1] < recalls[2]
    assert recalls[2] >= 0.95


def test_lists_are_as_accurate_as_flat_far_from_the_origin(ivf):
    x, queries = XB + 50, vectors(300, seed=1) + 50
    flat = Case("flat", ivf.metric)
    lists_recall = ivf.recall(ivf.build(x, 64), queries, x)
    # Two standard errors of 3,000 hits and misses.
    assert lists_recall >= flat.recall(flat.build(x, 64), queries, x) - 0.02
    assert lists_recall >= 0.55


@functools.cache
def binarizer_for(d, bits, metric):
    return Case("flat", metric).build(vectors(100, d), bits).binarizer


# With one plane all weights are equal, so a row's own query fills the accumulators the most.
@pytest.mark.parametrize(
    ("d", "bits", "error"),
    [
        (1, "8", 0.001),
        (7, "56", 0.001),
        (100, "400", 0.02),
        (300, "1200", 0.06),
        (1536, "1536p1", 0.45),
        (3072, "2048p8", 0.001),
        (4096, "4096p8", 0.001),
    ],
)
def test_any_width(case, d, bits, error):
    x, binarizer = vectors(100, d), binarizer_for(d, bits, case.metric)
    index = faiss_bebr.index_factory(d, case.string(bits), case.metric, binarizer)
    if case.kind == "ivf":
        index.cp.min_points_per_centroid = 1
        index.train(x)
    index.add(x)
    rows = stored(index)
    assert ((rows - x) ** 2).sum() < error * (x**2).sum()
    exact = case.scores(x[:10], rows)
    best = np.take_along_axis(exact, case.best(x[:10], rows, 5), 1)
    scores = with_raw_scores(index).search(x[:10], 5, params=case.params())[0]
    np.testing.assert_allclose(scores, best, atol=1e-3 * np.abs(exact).max())


@pytest.mark.filterwarnings("error")
def test_data_outside_the_trained_range_is_found(case):
    """Training sees one group of five."""
    centres = 10 * np.random.default_rng(4).standard_normal((5, D), "float32")
    x, queries = XB + centres[np.arange(len(XB)) % 5], XQ + centres[np.arange(len(XQ)) % 5]
    index = case.new()
    index.train(x[::5])
    index.add(x)
    labels = index.search(queries, 10)[1]
    np.testing.assert_array_equal(labels % 5, case.best(queries, x, 10) % 5)
    assert overlap(labels, case.best(queries, stored(index), 10)) >= 0.97
    assert case.recall(index, queries[::5], x) >= 0.85
    assert case.recall(index, queries, x) >= 0.86


def test_a_warning_is_a_python_warning_at_the_callers_line(case):
    with pytest.warns(RuntimeWarning, match="train") as caught:
        case.trained().add(XB[:100] * 100 + 500)
    assert caught[0].filename == __file__


def test_too_few_training_rows_name_a_minimum_that_works(case):
    index, minimum = case.new(), NLIST if case.kind == "ivf" else 2
    for count in (0, 1):
        with pytest.raises(RuntimeError, match=f"at least {minimum} training rows"):
            index.train(XB[:count])
        assert not index.is_trained
    index.train(XB[:minimum])
    index.add(XB[:2])
    np.testing.assert_allclose(stored(index), XB[:2], atol=0.2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_111_training_rows(case):
    index = case.new()
    index.train(XB[:111])
    index.add(XB)
    assert case.recall(index, XQ, XB) >= 0.75


def test_identical_training_rows(case):
    index = case.build(np.tile(XB[:1], (200, 1)))
    scores, labels = index.search(XQ, 3)
    assert (labels >= 0).all()
    assert_close(scores, np.tile(case.scores(XQ, XB[:1]), 3))


def test_identical_training_rows_with_bits_to_spare(case):
    x = np.full((300, 2), 3, "float32")
    index = case.build(x, bits=256)
    np.testing.assert_allclose(index.sa_decode(index.sa_encode(x[:1])), x[:1], atol=1e-3)


def test_constant_columns(case):
    x, queries = XB.copy(), XQ.copy()
    x[:, ::2] = queries[:, ::2] = np.arange(D // 2) % 3
    assert case.recall(case.build(x), queries, x) >= 0.9


def test_zero_vectors_have_finite_scores(case):
    zero = np.zeros((1, D), "float32")
    index = case.trained()
    index.add(np.vstack([zero, XB[:20]]))
    scores, labels = index.search(np.vstack([zero, XQ]), 21)
    assert (labels >= 0).all()
    assert np.abs(scores).max() < 1000
    if case.metric == IP:
        assert (scores[0] == 0).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_is_refused_by_row(case, value):
    x = XB.copy()
    x[17, 3] = value
    untrained, index = case.new(), case.filled()
    before = snapshot(untrained), snapshot(index)
    for call in (
        lambda: untrained.train(x),
        lambda: index.add(x),
        lambda: index.search(x, 1),
        lambda: index.range_search(x, 1),
        lambda: index.sa_encode(x),
    ):
        with pytest.raises(RuntimeError, match=r"row 17 .*column 3"):
            call()
    assert (snapshot(untrained), snapshot(index)) == before


@pytest.mark.parametrize("caught", [ValueError, AssertionError])
def test_a_wrong_shape_is_named(case, caught):
    index, wide = case.filled(), np.zeros((2, D + 1), "float32")
    calls = [index.train, index.add, index.sa_encode, lambda x: index.add_with_ids(x, np.arange(2))]
    calls += [
        lambda x, method=method: method(x, 1)
        for method in (index.search, index.range_search, index.assign, index.search_and_reconstruct)
    ]
    for call in calls:
        with pytest.raises(caught, match=f"d = {D + 1}, but the index has {D}"):
            call(wide)
        with pytest.raises(caught, match=rf"shape \({D},\)"):
            call(XB[0])
    with pytest.raises(caught, match="k is 0"):
        index.search(XQ, 0)
    assert index.ntotal == len(XB)


def test_a_wrong_type_is_named(case):
    with pytest.raises(TypeError, match="not list"):
        case.filled().add([[0.0] * D])
    with pytest.raises(TypeError, match="not IDSelectorAll"):
        case.filled().search(XQ, 1, params=faiss.IDSelectorAll())


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype("float16"),
        lambda x: x.astype("float64"),
        lambda x: x.astype(">f4"),
        np.asfortranarray,
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    ],
    ids=["float16", "float64", "big-endian", "fortran", "strided"],
)
def test_other_array_layouts_are_converted(case, convert):
    x, queries = (rows.astype("float16").astype("float32") for rows in (XB[:300], XQ))
    found = case.build(convert(x)).search(convert(queries), 5)
    assert_same_results(found, case.build(x).search(queries, 5))
