"""Adding before training, under transforms and Refine stages."""

import pickle

import faiss
import numpy as np
import pytest
from index_cases import IP, XB, XQ, D, innermost, overlap, vectors

import faiss_bebr

ROWS = XB[:500] * np.linspace(1, 5, 500, dtype="float32")[:, None]
DESCRIPTIONS = [
    "L2norm,RBE128",
    "IDMap,L2norm,HNSW8,RBE128",
    "L2norm,IDMap2,RBE128",
    "RBE128,RFlat",
    "IDMap2,L2norm,HNSW8,RBE128,Refine(L2norm,Flat)",
    "RBE64,Refine(RBE128)",
    "Flat,Refine(RBE128)",
]
each_description = pytest.mark.parametrize("description", DESCRIPTIONS)


def add(index, description, x):
    if "IDMap" in description:
        index.add_with_ids(x, index.ntotal + np.arange(len(x)))
    else:
        index.add(x)


def exact(description, x):
    index = faiss.index_factory(D, "L2norm,Flat" if "L2norm" in description else "Flat", IP)
    index.add(x)
    return index


@each_description
def test_floats_are_searched_exactly_after_any_copy(description):
    index = faiss.index_factory(D, description, IP)
    add(index, description, ROWS[:200])
    for copy in (index, faiss.clone_index(index), pickle.loads(pickle.dumps(index))):
        add(copy, description, ROWS[200:])
        assert (copy.ntotal, copy.is_trained) == (len(ROWS), False)
        (scores, labels), expected = copy.search(XQ, 5), exact(description, ROWS).search(XQ, 5)
        np.testing.assert_array_equal(labels, expected[1])
        np.testing.assert_allclose(scores, expected[0], rtol=1e-4)
        found = copy.range_search(XQ[:1], float(scores[0, 3:].mean()))[2]
        assert set(found) == set(labels[0, :4])
        if "IDMap" not in description:
            np.testing.assert_array_equal(copy.search_and_reconstruct(XQ, 5)[1], labels)


@each_description
@pytest.mark.parametrize("with_queries", [False, True])
def test_the_usual_idiom_trains_the_index_inside(description, with_queries):
    early, late = (faiss.index_factory(D, description, IP) for _ in range(2))
    add(early, description, ROWS)
    for index in (early, late):
        assert not index.is_trained
        if with_queries:
            faiss_bebr.train_with_queries(index, ROWS, vectors(100, seed=3))
        else:
            index.train(ROWS)
        assert index.is_trained
    add(late, description, ROWS)
    np.testing.assert_array_equal(early.search(XQ, 5)[0], late.search(XQ, 5)[0])
    assert overlap(early.search(XQ, 5)[1], exact(description, ROWS).search(XQ, 5)[1]) > 0.6


@pytest.mark.parametrize(
    "description", ["IDMap,L2norm,RBE128p4", "L2norm,IDMap,RBE128p4", "L2norm,RBE128p4,RFlat"]
)
@pytest.mark.parametrize("by_upsert", [False, True])
def test_the_wrappers_notice_when_it_trains_itself(description, by_upsert):
    index, x = faiss.index_factory(D, description, IP), vectors(17000)
    add(index, description, x[:100])
    if by_upsert:
        faiss_bebr.upsert(index, x, np.arange(len(x)))
    else:
        add(index, description, x[100:])
    assert (index.ntotal, index.is_trained, innermost(index).is_trained) == (len(x), True, True)


def test_wrappers_that_are_constructed_by_hand():
    normalized = faiss.IndexPreTransform(
        faiss.NormalizationTransform(D), faiss_bebr.IndexRBE(D, 64)
    )
    index = faiss.IndexRefineFlat(normalized)
    index.add(ROWS)
    assert index.remove_ids(np.arange(10)) == 10
    assert index.search(ROWS[10:12], 1)[1].tolist() == [[0], [1]]


@pytest.mark.parametrize(
    "description",
    [
        "PCA16,RBE64",
        "OPQ4,RBE64",
        "RR32,RBE64",
        "ITQ,RBE64",
        "L2norm,IVF4,RBE64",
        "RBE64,Refine(SQ8)",
        "RBE64,Refine(PCA16,Flat)",
        "RBE64,Refine(IVF4,RBE64)",
    ],
)
def test_a_stage_that_needs_training_still_says_so(description):
    index = faiss.index_factory(D, description)
    with pytest.raises(RuntimeError, match="trained"):
        index.add(ROWS)
    assert (index.ntotal, innermost(index).ntotal, index.is_trained) == (0, 0, False)
    with pytest.raises(RuntimeError, match="train"):
        faiss_bebr.upsert(index, ROWS[:1], [0])
    assert (index.ntotal, innermost(index).ntotal, index.is_trained) == (0, 0, False)
