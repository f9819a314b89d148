"""What searches return."""

import faiss
import numpy as np
import pytest
from index_cases import (
    CASES,
    IP,
    L2,
    XB,
    XQ,
    D,
    all_scores,
    assert_close,
    assert_same_results,
    innermost,
    overlap,
    stored,
    user_ids,
    vectors,
    with_raw_scores,
)

import faiss_bebr


def test_raw_scores_are_those_of_the_reconstructions(case):
    index = case.filled()
    scores, labels = with_raw_scores(index).search(XQ, 10)
    assert_close(scores, np.take_along_axis(case.scores(XQ, stored(index)), labels, 1))
    assert overlap(labels, case.best(XQ, stored(index), 10)) >= case.least_overlap
    assert (np.diff(scores if case.metric == L2 else -scores) >= 0).all()


def test_results_do_not_depend_on_batch_threads_or_kernel(case):
    index = case.filled()
    expected = index.search(XQ, 10)
    singles = [index.search(query[None], 10) for query in XQ]
    assert_same_results(map(np.vstack, zip(*singles, strict=True)), expected)
    faiss.omp_set_num_threads(3)
    assert_same_results(index.search(XQ, 10), expected)
    faiss.omp_set_num_threads(1)
    chosen = faiss_bebr.simd_level()
    try:
        for level in faiss_bebr.simd_levels():
            faiss_bebr.set_simd_level(level)
            assert faiss_bebr.simd_level() == level
            assert_same_results(index.search(XQ, 10), expected)
    finally:
        faiss_bebr.set_simd_level(chosen)


def test_an_unknown_kernel_is_refused():
    with pytest.raises(RuntimeError, match=r"mmx.*scalar"):
        faiss_bebr.set_simd_level("mmx")


def test_every_way_to_search_agrees(case):
    index = case.filled()
    expected = index.search(XQ, 10)
    scores, labels = np.empty((len(XQ), 10), "float32"), np.empty((len(XQ), 10), "int64")
    index.search(XQ, 10, D=scores, I=labels)
    assert_same_results((scores, labels), expected)
    assert_same_results(index.search(XQ, np.int64(10)), expected)
    assert_same_results(faiss.Index.search(index, XQ, 10), expected)
    np.testing.assert_array_equal(index.assign(XQ, 10), labels)
    *results, rows = index.search_and_reconstruct(XQ, 10)
    assert_same_results(results, expected)
    np.testing.assert_array_equal(rows, stored(index)[labels])


@pytest.mark.parametrize("count", [0, 3])
def test_missing_results_are_padded_as_in_stock_faiss(case, count):
    index, flat = case.trained(), faiss.IndexFlat(D, case.metric)
    index.add(XB[:count])
    flat.add(XB[:1])
    scores, labels = index.search(XQ, 6)
    worst, missing = (part[0, -1] for part in flat.search(XQ, 6))
    assert (np.sort(labels[:, :count]) == np.arange(count)).all()
    assert (scores[:, count:] == worst).all()
    assert (labels[:, count:] == missing).all()


def test_zero_queries(case):
    index = case.filled()
    assert [part.shape for part in index.search(XQ[:0], 4)] == [(0, 4), (0, 4)]
    assert [len(part) for part in index.range_search(XQ[:0], 1.0)] == [1, 0, 0]


def test_k_of_5000(case):
    index = case.filled()
    index.add(vectors(3700, seed=2))
    labels = index.search(XQ[:2], 5000)[1]
    assert overlap(labels, case.best(XQ[:2], stored(index), 5000)) >= case.least_overlap
    for row in labels:
        assert len(set(row[row >= 0])) == (row >= 0).sum()


def selector_of(form, share, n):
    """A selector that keeps about `share` of n ids, and the mask of what it keeps."""
    count = round(share * n)
    ids = np.arange(n)
    mask = np.isin(ids, np.random.default_rng(3).permutation(n)[:count])
    if form == "range":
        return faiss.IDSelectorRange(100, 100 + count), (ids >= 100) & (ids < 100 + count)
    if form == "sorted range":
        return faiss.IDSelectorRange(100, 100 + count, True), (ids >= 100) & (ids < 100 + count)
    if form == "batch":
        return faiss.IDSelectorBatch(ids[mask]), mask
    if form == "bitmap":
        return faiss.IDSelectorBitmap(np.packbits(mask, bitorder="little")), mask
    if form == "not":
        return faiss.IDSelectorNot(faiss.IDSelectorBatch(ids[~mask])), mask
    left, right = mask | (ids % 2 == 0), mask | (ids % 2 == 1)
    return faiss.IDSelectorAnd(*(faiss.IDSelectorBatch(ids[m]) for m in (left, right))), mask


@pytest.mark.parametrize("share", [0.001, 0.9])
@pytest.mark.parametrize("form", ["range", "sorted range", "batch", "bitmap", "not", "and"])
def test_a_selector_gives_the_best_admitted_rows(case, form, share):
    index = case.filled()
    selector, mask = selector_of(form, share, index.ntotal)
    admitted = np.flatnonzero(mask)
    expected = admitted[case.best(XQ, stored(index)[mask], 10)]
    variants = [{"bounded_queue": True}, {"bounded_queue": False}] if case.kind == "hnsw" else [{}]
    for fields in variants:
        labels = index.search(XQ, 10, params=case.params(sel=selector, **fields))[1]
        assert mask[labels[labels >= 0]].all()
        assert overlap(labels, expected) >= case.least_overlap


def test_a_selector_in_python_and_its_error(case):
    index = case.filled()
    even = faiss.PyCallbackIDSelector(lambda label: label % 2 == 0)
    assert (index.search(XQ[:1], 10, params=case.params(sel=even))[1] % 2 == 0).all()
    broken = faiss.PyCallbackIDSelector(lambda label: 1 // 0)
    with pytest.raises(ZeroDivisionError):
        index.search(XQ[:1], 10, params=case.params(sel=broken))


def assert_in_range(case, result, exact, labels_of_rows, radius):
    """`exact` holds the score of every admitted row."""
    lims, scores, labels = result
    sign = 1 if case.metric == L2 else -1
    assert (sign * scores < sign * radius).all()
    expected = found = 0
    for q, row in enumerate(exact):
        got = labels[lims[q] : lims[q + 1]]
        assert_close(scores[lims[q] : lims[q + 1]], row[np.searchsorted(labels_of_rows, got)])
        assert np.isin(got, labels_of_rows).all()
        inside = labels_of_rows[sign * row < sign * radius]
        expected, found = expected + len(inside), found + np.isin(inside, got).sum()
    assert expected > 100
    assert found >= case.least_overlap * expected


def radius_of(case, exact):
    return float(np.quantile(exact, 0.02 if case.metric == L2 else 0.98))


def test_range_search(case):
    index = case.filled()
    exact = all_scores(index, XQ)
    radius = radius_of(case, exact)
    assert_in_range(case, index.range_search(XQ, radius), exact, np.arange(len(XB)), radius)


def test_range_search_under_id_map_with_a_selector(case):
    index, ids = faiss.IndexIDMap(case.trained()), user_ids(len(XB))
    index.add_with_ids(XB, ids)
    exact = all_scores(innermost(index), XQ)[:, ::2]
    radius, selector = radius_of(case, exact), faiss.IDSelectorBatch(ids[::2])
    result = index.range_search(XQ, radius, params=case.params(sel=selector))
    assert_in_range(case, result, exact, ids[::2], radius)


def test_range_search_under_id_map_with_parameters_but_no_selector(case):
    index, radius = case.build(XB, pattern="IDMap,{}"), 5.0 if case.metric == IP else 8.0
    expected = index.range_search(XQ, radius)
    assert len(expected[2]) > 0
    assert_same_results(index.range_search(XQ, radius, params=case.params()), expected)


@pytest.mark.parametrize("case", [case for case in CASES if case.kind != "flat"], ids=str)
def test_per_call_parameters_equal_the_attribute(case):
    wrapper, name = case.build(XB, pattern="IDMap,{}"), {"ivf": "nprobe"}.get(case.kind, "efSearch")
    index, radius = innermost(wrapper), 5.0 if case.metric == IP else 8.0

    def results(params=None):
        found = *index.search(XQ, 10, params=params), *wrapper.search(XQ, 10, params=params)
        return *found, *index.range_search(XQ, radius, params=params)

    wide, per_call = results(), results(case.params(**{name: 1}))
    faiss.ParameterSpace().set_index_parameter(wrapper, name, 1)
    assert_same_results(per_call, results())
    assert not np.array_equal(per_call[1], wide[1])


def test_distance_computer(case):
    index = case.filled()
    if case.kind == "ivf":
        index.make_direct_map()
    rows, computer = stored(index), index.get_distance_computer()
    scores, labels = index.search(XQ[:1], 5)
    computer.set_query(faiss.swig_ptr(XQ))
    np.testing.assert_allclose([computer(int(i)) for i in labels[0]], scores[0], rtol=1e-5)
    between = [computer.symmetric_dis(3, i) for i in range(10)]
    assert_close(between, case.scores(rows[3:4], rows[:10])[0])


def test_two_stage_keeps_the_best_matches_of_long_codes(case):
    # Training calibrates the head from 4,096 rows on, and a scan of fewer codes ignores the result.
    x, queries = vectors(6000, 192), vectors(200, 192, seed=1)
    index = case.build(x, bits=768)
    shortlisted = index.search(queries, 10)[1]
    faiss_bebr.configure(index, two_stage=False)
    whole = index.search(queries, 10)[1]
    assert overlap(whole, case.best(queries, stored(index), 10)) >= case.least_overlap
    assert overlap(shortlisted, whole) >= 0.98
