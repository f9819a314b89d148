"""A refusal at a limit of docs/limits.md names that limit."""

import faiss
import numpy as np
import pytest

import faiss_bebr

X = np.random.default_rng(0).standard_normal((300, 8), "float32")
HUGE = "9" * 20


def new(string="RBE32"):
    return faiss.index_factory(8, string)


def nested(depth):
    index = new()
    for _ in range(depth):
        index = faiss.IndexPreTransform(index)
    return index


@pytest.mark.parametrize(
    ("string", "limit"),
    [
        ("RBE65544", 65536),
        (f"RBE{HUGE}", 65536),
        ("RBE72p9", 8),
        (f"RBE72p{HUGE}", 8),
        ("RBE32768p1", 16384),
        ("IVF17M,RBE32", 16777216),
        (f"IVF{HUGE},RBE32", 16777216),
        ("HNSW1025,RBE32", 1024),
        (f"HNSW{HUGE},RBE32", 1024),
        pytest.param("L2norm," * 200 + "RBE32", 1024, id="long"),
        pytest.param("IDMap," * 17 + "RBE32", 16, id="deep"),
    ],
)
def test_a_factory_string(string, limit):
    with pytest.raises(RuntimeError, match=rf"(to|most|is) {limit}\b"):
        new(string)


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda: faiss_bebr.IndexRBE(16385, 32), "to 16384"),
        (lambda: new().add(X * 1e16), r"beyond 1e\+15"),
        (lambda: new().train(X * 1e-19), "from 1e-17"),
        (lambda: new().train(X[:1]), "at least 2"),
        (lambda: faiss_bebr.train_binarizer(X, X, 40, planes=5), "1 and 4"),
        (lambda: faiss_bebr.configure(new("HNSW8,RBE32"), edge_bits=4104), "to 4096"),
        (lambda: faiss_bebr.configure(new("HNSW8,RBE32"), edge_bits=2**32), f"4096, not {2**32}"),
        (lambda: faiss_bebr.configure(new(), effort=-(2**40)), "effort must be from 0 to 4"),
        (lambda: faiss_bebr.configure(new(), lists_per_vector=2**31), "from 1 to 2"),
        (lambda: faiss_bebr.configure(new(), seed=2**64), f"to {2**64 - 1}"),
        (lambda: faiss_bebr.IndexRBE(8, 2**64), "nbits must be from 8 to 65536"),
        (lambda: faiss_bebr.IndexHNSWRBE(8, 32, 2**63), "M must be from 2 to 1024"),
        (lambda: faiss_bebr.IndexIVFRBE(faiss.IndexFlat(8), 8, 2**63, 32), "to 16777216"),
        (lambda: faiss.index_factory(2**63, "RBE32"), "d must be from 1 to 16384"),
        (lambda: new().search(X, 2**63), "k must be from 1 to"),
        (lambda: faiss.serialize_index(nested(33)), "at most 32 deep"),
        (lambda: faiss.serialize_index(nested(100)), "at most 32 deep"),
    ],
)
def test_a_call(call, limit):
    with pytest.raises(RuntimeError, match=limit):
        call()


def test_the_deepest_tree_is_saved():
    assert faiss.deserialize_index(faiss.serialize_index(nested(32))).d == 8
