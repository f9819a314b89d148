"""Selectors and distinct ids, judged by a scan of what is admitted."""

import functools

import faiss
import numpy as np
import pytest
from index_cases import IP, L2, XB, XQ, assert_same_results, overlap, user_ids, vectors

import faiss_bebr
from faiss_bebr.tuning.measure import threads

X, QUERIES = vectors(20000), vectors(100, seed=1)
STRINGS = ["RBE128", "IVF128,RBE128", "HNSW8,RBE128"]


@functools.cache
def _built(string, lists_per_vector=1):
    index = faiss.index_factory(X.shape[1], string)
    faiss_bebr.configure(index, effort=0, lists_per_vector=lists_per_vector)
    index.train(X[:5000])
    index.add(X)
    return index, index.reconstruct_n(0, len(X))


def built(string, lists_per_vector=1):
    """The index and its reconstructions."""
    index, rows = _built(string, lists_per_vector)
    return faiss.clone_index(index), rows


def admitted(kind, share):
    far = 3 * X[0]
    order = (
        np.argsort(((X - far) ** 2).sum(1)) if kind == "topic" else np.argsort(X[:, 0] * 1e4 % 1)
    )
    return np.sort(order[: int(share * len(X))])


def best(rows, ids, k=10):
    return ids[faiss.knn(QUERIES, rows[ids], k)[1]]


def under(index, selector, queries=QUERIES, k=10):
    return index.search(queries, k, params=faiss.SearchParameters(sel=selector))


def bitmap_of(ids, size):
    flags = np.zeros(size, bool)
    flags[ids] = True
    return faiss.IDSelectorBitmap(np.packbits(flags, bitorder="little"))


def opaque(selector):
    """The same ids, in a selector that can only be asked."""
    return faiss.IDSelectorNot(faiss.IDSelectorNot(selector))


@pytest.mark.parametrize("kind", ["random", "topic"])
@pytest.mark.parametrize("breadth", [None, 12], ids=["target", "fixed"])
@pytest.mark.parametrize(
    ("string", "lists_per_vector"), [(STRINGS[1], 1), (STRINGS[1], 2), (STRINGS[2], 1)]
)
def test_a_selector_costs_neither_results_nor_recall(string, lists_per_vector, breadth, kind):
    index, rows = built(string, lists_per_vector)
    if breadth:
        name = "nprobe" if "IVF" in string else "efSearch"
        faiss.ParameterSpace().set_index_parameter(index, name, breadth)
    usual = overlap(index.search(QUERIES, 10)[1], best(rows, np.arange(len(X))))
    for share in (0.0005, 0.01, 0.1, 0.5, 0.9):
        ids = admitted(kind, share)
        found = under(index, faiss.IDSelectorBatch(ids))[1]
        assert np.isin(found, ids).all()
        assert all(len(set(row)) == 10 for row in found)
        assert overlap(found, best(rows, ids)) > usual - 0.03


@pytest.mark.parametrize("string", STRINGS[1:])
def test_a_wide_selector_keeps_the_index_in_use_and_a_narrow_one_scores_its_own_rows(string):
    index, _ = built(string)
    stats = faiss.cvar.indexIVF_stats if "IVF" in string else faiss.cvar.hnsw_stats
    for share, least, most in ((0.9, 100, 0.3 * len(X)), (0.002, 40, 40)):
        stats.reset()
        under(index, faiss.IDSelectorBatch(admitted("random", share)))
        assert least <= stats.ndis / len(QUERIES) <= most


@pytest.mark.parametrize("string", STRINGS[1:])
def test_parameters_that_are_given_only_a_selector_keep_the_target(string):
    index, _ = built(string)
    selector = faiss.IDSelectorBatch(admitted("random", 0.9))
    kind = faiss.SearchParametersIVF if "IVF" in string else faiss.SearchParametersHNSW
    assert_same_results(
        index.search(QUERIES, 10, params=kind(sel=selector)), under(index, selector)
    )


@pytest.mark.parametrize("lists_per_vector", [1, 2])
def test_filtered_lists_do_not_depend_on_the_batch(lists_per_vector):
    index, _ = built(STRINGS[1], lists_per_vector)
    faiss_bebr.configure(index, target_recall=0.999)
    selector = faiss.IDSelectorBatch(admitted("topic", 0.5))
    alone = [under(index, selector, query[None]) for query in QUERIES]
    assert_same_results(map(np.vstack, zip(*alone, strict=True)), under(index, selector))


def test_max_codes_and_assigned_lists_stay_hard_limits():
    index, _ = built(STRINGS[1])
    ids = admitted("random", 0.01)
    selector = faiss.IDSelectorBatch(ids)
    params = faiss.SearchParametersIVF(sel=selector, nprobe=2, max_codes=4)
    assert (index.search(QUERIES, 10, params=params)[1] >= 0).sum(1).max() == 4

    lists, scores = np.int64([[5, 9]]), np.zeros((1, 2), "float32")
    found = np.empty((1, 50), "float32"), np.empty((1, 50), "int64")
    pointers = [faiss.swig_ptr(array) for array in (lists, scores, *found)]
    params = faiss.SearchParametersIVF(sel=selector, nprobe=2)
    index.search_preassigned_c(1, faiss.swig_ptr(QUERIES), 50, *pointers, False, params)
    own = np.isin(index.quantizer.assign(X[ids], 1)[:, 0], lists)
    assert set(found[1][0]) == {*ids[own], -1}


ID_SCHEMES = {
    "rows": None,
    "near": user_ids(len(XB)),
    "negative": np.arange(len(XB)) * 2 - 1000,
    "spread": np.random.default_rng(0).integers(-(2**63), 2**63 - 1, len(XB)),
}


@pytest.mark.parametrize("scheme", ID_SCHEMES)
def test_listed_ids_give_what_asking_gives(case, scheme):
    ids = ID_SCHEMES[scheme]
    if ids is None:
        index, ids = case.filled(), np.arange(len(XB))
    else:
        inner = case.trained()
        index = inner if case.kind == "ivf" and scheme != "near" else faiss.IndexIDMap(inner)
        index.add_with_ids(XB, ids)
    ordered, absent = np.sort(ids), np.int64([2**40, -(2**50), 2**63 - 1])
    selectors = [
        faiss.IDSelectorRange(int(ordered[63]), int(ordered[130])),
        faiss.IDSelectorRange(-(2**63), int(ordered[64])),
        faiss.IDSelectorRange(int(ordered[-70]), 2**63 - 1),
        faiss.IDSelectorRange(9, 3),
        bitmap_of(np.arange(3, 1101, 7), 1101),
        *(
            kind(np.ascontiguousarray(some))
            for kind in (faiss.IDSelectorArray, faiss.IDSelectorBatch)
            for some in (ids[:0], ids[5::40], np.r_[ids[::90], ids[:3], absent], ids[100:])
        ),
    ]
    for selector in selectors:
        members = {id for id in ids.tolist() if selector.is_member(id)}
        found = under(index, selector, XQ[:3], len(XB))
        assert all(set(row) - {-1} == members for row in found[1].tolist())
        assert_same_results(found, under(index, opaque(selector), XQ[:3], len(XB)))


def test_ids_that_only_pass_the_filter_of_a_large_batch_are_not_admitted(case):
    index = case.filled()
    ids = np.arange(0, len(XB), 2)
    aliases = np.arange(1, len(XB), 2) + 2**30  # the same low bits as the odd rows
    selector = faiss.IDSelectorBatch(np.r_[ids, aliases])
    assert set(under(index, selector, XQ[:1], len(XB))[1][0]) == {*ids, -1}
    assert index.remove_ids(selector) == len(ids)


@pytest.mark.parametrize("pattern", ["{}", "IDMap2,L2norm,{}", "IDMap,{},RFlat"])
def test_each_query_has_its_own_selector(case, pattern):
    index = case.build(XB, pattern=pattern)
    ids = user_ids(len(XB)) if "IDMap" in pattern else np.arange(len(XB))
    tenants = [ids[:4], ids[::50], ids[700:], ids]
    kinds = [faiss.IDSelectorBatch(tenants[0]), faiss.IDSelectorArray(tenants[1].copy())]
    kinds += [opaque(faiss.IDSelectorRange(int(ids[700]), 10**6)), None]
    with threads(2):
        found = faiss_bebr.search(index, XQ, 10, selectors=[kinds[q % 4] for q in range(len(XQ))])
    scores, everything = index.search(XQ, len(XB))
    for q, labels in enumerate(found[1]):
        own = np.isin(everything[q], tenants[q % 4])
        count = min(own.sum(), 10)
        assert np.isin(labels[:count], tenants[q % 4]).all()
        assert (labels[count:] == -1).all()
        assert np.isin(labels, everything[q][own][:10]).sum() >= count - 4 * ("RFlat" in pattern)
        assert set(found[0][q][:count].round(3)) <= set(scores[q][own].round(3))


def test_the_selector_of_a_query_does_not_reach_the_quantizer():
    index = faiss.index_factory(XB.shape[1], "IVF16(RBE256),RBE128")
    index.train(XB)
    index.add(XB)
    index.nprobe = 4
    selector = faiss.IDSelectorRange(100, len(XB))
    found = faiss_bebr.search(index, XQ, 5, selectors=[selector] * len(XQ))
    assert_same_results(found, under(index, selector, XQ, 5))


def test_params_apply_beside_the_selectors():
    index, _ = built(STRINGS[1])
    selector = faiss.IDSelectorBatch(admitted("random", 0.5))
    params = faiss.SearchParametersIVF(nprobe=2)
    found = faiss_bebr.search(index, QUERIES, 10, params, [selector] * len(QUERIES))
    params.sel = selector
    assert_same_results(found, index.search(QUERIES, 10, params=params))
    with pytest.raises(RuntimeError, match="params must hold none"):
        faiss_bebr.search(index, QUERIES, 10, params, [selector] * len(QUERIES))


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"selectors": [None] * 3}, ValueError, "3 selectors for 20 queries"),
        ({"selectors": []}, ValueError, "0 selectors for 20 queries"),
        ({"selectors": faiss.IDSelectorAll()}, TypeError, "one for each query"),
        ({"selectors": [None] * 19 + [[1, 2]]}, TypeError, "selector 19 must be"),
        ({"params": {"nprobe": 1}}, TypeError, "SearchParameters"),
        ({"k": 0}, ValueError, "at least 1"),
        ({"xq": XQ[:, :5]}, ValueError, "d = 5"),
        ({"xq": np.where(np.arange(20)[:, None] == 7, np.nan, XQ)}, RuntimeError, "row 7"),
        ({"index": faiss.IndexFlatL2(32), "selectors": [None] * 20}, RuntimeError, "an RBE index"),
    ],
)
def test_bad_arguments_are_named(arguments, error, text):
    with pytest.raises(error, match=text):
        faiss_bebr.search(**{"index": built(STRINGS[0])[0], "xq": XQ, "k": 3, **arguments})


@pytest.mark.parametrize("metric", [L2, IP])
@pytest.mark.parametrize("string", ["IDMap,RBE256", "IVF16,RBE256", "IDMap,HNSW16,RBE256"])
def test_distinct_returns_the_best_documents(string, metric):
    # The rows of a document are alike, so they crowd the others out of a plain search.
    documents = np.arange(4000) // 40
    x = XB[documents] + np.float32(0.3) * vectors(4000, seed=3)
    index = faiss.index_factory(x.shape[1], string, metric)
    faiss_bebr.configure(index, effort=0)
    index.train(x)
    index.add_with_ids(x, documents)
    assert len(set(index.search(XQ[:1], 10)[1][0])) < 8
    scores, labels = faiss_bebr.search(index, XQ, 10, distinct=True)

    rows = faiss.knn(XQ, x, len(x), metric)[1]
    assert overlap(labels, [list(dict.fromkeys(row))[:10] for row in documents[rows]]) > 0.94
    assert all(len(set(row)) == 10 for row in labels)
    all_scores, all_labels = index.search(XQ[:1], len(x))
    firsts = [np.flatnonzero(all_labels[0] == label)[0] for label in labels[0]]
    np.testing.assert_array_equal(scores[0], all_scores[0][firsts])

    few = [faiss.IDSelectorRange(3, 7)] * len(XQ)
    labels = faiss_bebr.search(index, XQ, 10, selectors=few, distinct=True)[1]
    assert (np.sort(labels) == [-1] * 6 + [3, 4, 5, 6]).all()


def test_a_flat_scan_takes_no_risk_among_few_admitted_rows():
    """The best of one far topic are no neighbors, whose heads the usual margin was set for."""
    random = np.random.default_rng(3)
    topics = random.standard_normal((100, 128), "float32")
    x = 2 * topics[np.arange(12_100) % 100] + random.standard_normal((12_100, 128), "float32")
    index = faiss.index_factory(128, "RBE768", IP)
    index.train(x[:6000])
    index.add(x[:12_000])
    ids, queries = np.arange(0, 12_000, 100), x[12_000:]
    expected = ids[faiss.knn(queries, index.reconstruct_batch(ids), 10, IP)[1]]
    assert overlap(under(index, faiss.IDSelectorBatch(ids), queries)[1], expected) >= 0.998
