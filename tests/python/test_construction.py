"""Factory strings, constructors, options and limits."""

import dataclasses

import faiss
import numpy as np
import pytest
from index_cases import (
    BITS,
    CLASSES,
    IP,
    L2,
    NLIST,
    XB,
    XQ,
    Case,
    D,
    assert_same_results,
    innermost,
    snapshot,
    vectors,
)

import faiss_bebr
from faiss_bebr import IndexHNSWRBE, IndexIVFRBE, IndexRBE


@pytest.mark.parametrize("metric", [L2, IP])
@pytest.mark.parametrize(
    ("string", "outer", "inner", "recall"),
    [
        ("RBE128", IndexRBE, IndexRBE, 0.8),
        ("RBE128p4", IndexRBE, IndexRBE, 0.8),
        ("RBE32p1", IndexRBE, IndexRBE, 0.25),
        ("PCA30,RBE128", faiss.IndexPreTransform, IndexRBE, 0.75),
        ("IVF8,RBE128", IndexIVFRBE, IndexIVFRBE, 0.8),
        ("IVF8_HNSW8,RBE128", IndexIVFRBE, IndexIVFRBE, 0.8),
        ("IVF8(RBE256),RBE128", IndexIVFRBE, IndexIVFRBE, 0.8),
        ("IVF8(HNSW4,RBE256),RBE128", IndexIVFRBE, IndexIVFRBE, 0.8),
        ("IVF8(RBE256),Flat", faiss.IndexIVFFlat, faiss.IndexIVFFlat, 0.99),
        ("HNSW16,RBE128", IndexHNSWRBE, IndexHNSWRBE, 0.8),
        ("HNSW16_RBE128", IndexHNSWRBE, IndexHNSWRBE, 0.8),
        ("IVF8,RBE128,RFlat", faiss.IndexRefineFlat, IndexIVFRBE, 0.8),
        ("RBE128,Refine(SQ8)", faiss.IndexRefine, IndexRBE, 0.8),
    ],
)
def test_factory_strings(string, outer, inner, recall, metric):
    index = faiss.index_factory(D, string, metric)
    leaf = innermost(index)
    assert (type(index), type(leaf)) == (outer, inner)
    assert (index.d, index.metric_type, index.is_trained) == (D, metric, False)
    index.train(XB)
    index.add(XB)
    if hasattr(leaf, "nprobe"):
        leaf.nprobe = 8
    if hasattr(leaf, "hnsw"):
        leaf.hnsw.efSearch = 64
    assert Case("flat", metric).recall(index, XQ, XB) >= recall


def test_constructors_equal_the_factory(case):
    if case.kind == "flat":
        index = IndexRBE(D, BITS, case.metric)
    elif case.kind == "ivf":
        index = IndexIVFRBE(faiss.IndexFlat(D, case.metric), D, NLIST, BITS, case.metric)
    else:
        index = IndexHNSWRBE(D, BITS, 16, case.metric)
    assert (index.nbits, index.planes, index.binarizer) == (BITS, 0, None)
    index.train(XB)
    index.add(XB)
    assert_same_results(index.search(XQ, 10, params=case.params()), case.filled().search(XQ, 10))


def test_classes_are_those_of_faiss():
    assert isinstance(IndexIVFRBE(faiss.IndexFlatL2(D), D, 4, 64), faiss.IndexIVF)
    assert isinstance(IndexHNSWRBE(D, 64), faiss.IndexHNSW)
    assert IndexRBE(D, 64).metric_type == faiss.index_factory(D, "RBE64").metric_type == L2
    assert IndexRBE(D, 64, planes=2).planes == faiss.index_factory(D, "RBE64p2").planes == 2
    with pytest.raises(AttributeError, match="nprobe"):
        IndexRBE(D, 64).nprobe = 4


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: faiss.index_factory(D, "RBE250"), "multiple of 8"),
        (lambda: faiss.index_factory(D, "RBE0"), "RBE0"),
        (lambda: faiss.index_factory(D, "RBE"), "RBE"),
        (lambda: faiss.index_factory(D, "RBE64x4"), "RBE64x4"),
        (lambda: faiss.index_factory(D, "RBE64p9"), "planes"),
        (lambda: faiss.index_factory(D, "Nonsense,RBE64"), "Nonsense"),
        (lambda: faiss.index_factory(D, "RBE64", faiss.METRIC_L1), "metric"),
        (lambda: IndexRBE(0, 64), "d "),
        (lambda: IndexRBE(D, -8), "-8"),
        (lambda: IndexHNSWRBE(D, 64, 16, faiss.METRIC_Linf), "metric"),
        (lambda: IndexHNSWRBE(D, 64, 0), "M "),
        (lambda: IndexIVFRBE(faiss.IndexFlatL2(D), D, 0, 64), "nlist"),
        (lambda: IndexIVFRBE(faiss.IndexFlatL2(5), D, 4, 64), "quantizer has d = 5"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises(RuntimeError, match=cause):
        make()


def test_wrong_types_are_named():
    with pytest.raises(TypeError, match="not NoneType"):
        IndexIVFRBE(None, D, 4, 64)
    with pytest.raises(TypeError, match="not str"):
        faiss_bebr.configure("index", effort=1)
    with pytest.raises(TypeError, match="must be a Binarizer"):
        faiss_bebr.index_factory(D, "RBE64", binarizer="path")


@pytest.mark.parametrize(
    ("d", "string", "limit"),
    [
        (16385, "RBE64", "16384"),
        (D, "RBE65544", "65536"),
        (D, "IVF16777217,RBE64", "16777216"),
        (D, "IVF4000000000,RBE64", "16777216"),
        (D, "HNSW1025,RBE64", "1024"),
    ],
)
def test_past_a_limit_the_error_gives_it(d, string, limit):
    with pytest.raises(RuntimeError, match=limit):
        faiss.index_factory(d, string)


def test_the_documented_limits_can_be_reached():
    assert faiss.index_factory(16384, "HNSW1024,RBE65536").nbits == 65536
    for d, bits in ((16384, 128), (64, 65536)):
        x = vectors(64, d)
        index = Case("flat", L2).build(x, bits)
        np.testing.assert_array_equal(index.search(x[:8], 1)[1].ravel(), np.arange(8))


@pytest.mark.parametrize("pattern", ["{}", "IDMap2,{}", "L2norm,{}", "{},RFlat"])
def test_configure_changes_any_subset_through_wrappers(case, pattern):
    index = case.new(pattern=pattern)
    defaults = faiss_bebr.options(index)
    faiss_bebr.configure(index, effort=2)
    faiss_bebr.configure(index, two_stage=False, seed=2**63)
    expected = dataclasses.replace(defaults, two_stage=False, effort=2, seed=2**63)
    assert faiss_bebr.options(innermost(index)) == expected
    assert type(innermost(index)) is CLASSES[case.kind]


@pytest.mark.parametrize(
    ("string", "change"),
    [
        ("RBE64", {"effort": 0}),
        ("IVF8,RBE64", {"lists_per_vector": 2}),
        ("HNSW8,RBE64", {"edge_bits": 8}),
    ],
)
def test_options_are_equal_only_if_all_are(string, change):
    plain, changed = (faiss.index_factory(16, string) for _ in range(2))
    usual = faiss_bebr.Options(target_recall=0.95 if "," in string else None)
    assert {faiss_bebr.options(plain), faiss_bebr.options(changed)} == {usual}
    faiss_bebr.configure(changed, **change)
    assert faiss_bebr.options(plain) != faiss_bebr.options(changed)


def test_a_refused_configure_changes_nothing(case):
    index = case.filled()
    before = snapshot(index)
    with pytest.raises(RuntimeError, match="effort"):
        faiss_bebr.configure(index, two_stage=False, effort=5)
    with pytest.raises(RuntimeError, match="symmetric"):
        faiss_bebr.configure(index, two_stage=False, symmetric=True)
    with pytest.raises(RuntimeError, match=f"seed must be from 0 to {2**64 - 1}, not -1"):
        faiss_bebr.configure(index, seed=-1)
    assert snapshot(index) == before
    with pytest.raises(RuntimeError, match="RBE"):
        faiss_bebr.configure(faiss.IndexFlatL2(D), effort=1)


def test_symmetric_binarizes_the_query(case):
    index = case.build(XB, bits="128p4")
    plain = index.search(XQ, 10)[0]
    faiss_bebr.configure(index, symmetric=True)
    assert not np.array_equal(index.search(XQ, 10)[0], plain)
    assert case.recall(index, XQ, XB) >= 0.7


def test_training_is_seeded(case):
    assert snapshot(case.build(XB)) == snapshot(case.filled())
    other = case.new()
    faiss_bebr.configure(other, seed=5)
    other.train(XB)
    assert other.binarizer.fingerprint != case.trained().binarizer.fingerprint
