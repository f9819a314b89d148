"""faiss_bebr.restructure: another structure over the same codes."""

import functools

import faiss
import numpy as np
import pytest
from growth_cases import CODE, D, exhaustive, list_sizes, rows_of, source, stream, topics
from index_cases import IP, L2, assert_same_index, innermost, overlap, snapshot

import faiss_bebr

pytestmark = pytest.mark.filterwarnings("error")
X, QUERIES = topics(6000), topics(100, seed=1)
IDS = 7 * np.random.default_rng(0).permutation(len(X)) + 3
SOURCES = [CODE, f"IVF32,{CODE}", f"IVF,{CODE}", f"HNSW16,{CODE}"]
CLASSES = {
    "Flat": faiss_bebr.IndexRBE,
    "IVF100": faiss_bebr.IndexIVFRBE,
    "IVF": faiss_bebr.IndexIVFRBE,
    "HNSW12": faiss_bebr.IndexHNSWRBE,
}
STRUCTURES = pytest.mark.parametrize("structure", CLASSES)


@functools.cache
def filled(description, metric=L2, has_ids=False):
    index = faiss.index_factory(D, description, metric)
    index.train(X)
    return stream(index, X, IDS if has_ids else None, step=2000)


def assert_finds_the_same(new, old, queries=QUERIES):
    scores, found = exhaustive(new).search(queries, 10)
    old_scores, best = exhaustive(old).search(queries, 10)
    assert overlap(found, best) >= 0.99
    assert np.abs(scores - old_scores).mean() < 0.01 * np.abs(old_scores).mean()
    assert overlap(new.search(queries, 10)[1], found) > 0.92


@STRUCTURES
@pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])
@pytest.mark.parametrize("description", SOURCES)
def test_any_structure_becomes_any_other(description, metric, structure):
    old = filled(description, metric)
    before = snapshot(old)
    new = faiss_bebr.restructure(old, structure)
    assert type(new) is CLASSES[structure] and snapshot(old) == before
    np.testing.assert_allclose(new.reconstruct_n(), old.reconstruct_n(), atol=1e-5)
    assert_finds_the_same(new, old)
    assert_same_index(faiss.deserialize_index(faiss.serialize_index(new)), new, QUERIES)
    if structure.startswith("IVF"):
        assert new.nlist == (100 if structure == "IVF100" else len(X) // 48)
        assert list_sizes(new).max() < 10 * len(X) / new.nlist

    more = topics(1000, seed=2)
    new.add(more)
    errors = ((new.reconstruct_n() - np.vstack([X, more])) ** 2).sum(1)
    assert errors[len(X) :].mean() < 1.3 * errors[: len(X)].mean()


@STRUCTURES
@pytest.mark.parametrize("has_map", [False, True])
def test_the_ids_of_lists_are_kept(structure, has_map):
    old = faiss.clone_index(filled(f"IVF32,{CODE}", has_ids=True))
    old.remove_ids(IDS[:100])
    if has_map:
        old.set_direct_map_type(faiss.DirectMap.Hashtable)
    new = faiss_bebr.restructure(old, structure)
    wrapper = faiss.IndexIDMap2 if has_map else faiss.IndexIDMap
    assert type(new) is (CLASSES[structure] if "IVF" in structure else wrapper)
    assert_finds_the_same(new, old)
    np.testing.assert_allclose(rows_of(new, IDS[100:]), rows_of(old, IDS[100:]), atol=1e-5)
    if has_map:
        np.testing.assert_allclose(new.reconstruct(int(IDS[200])), X[200], atol=1)
    new.add_with_ids(X[:100], IDS[:100])
    assert new.remove_ids(IDS[100:200]) == 100
    np.testing.assert_array_equal(new.search(X[:100], 1)[1][:, 0], IDS[:100])


@STRUCTURES
@pytest.mark.parametrize(
    "description",
    [f"IDMap2,{CODE}", f"IDMap,L2norm,IVF32,{CODE}", f"IDMap,PCA24,HNSW16,{CODE},RFlat"],
)
def test_wrappers_are_kept(description, structure):
    old = filled(description, has_ids=True)
    new = faiss_bebr.restructure(old, structure)
    assert type(new) is type(old) and type(innermost(new)) is CLASSES[structure]
    assert_finds_the_same(new, old)
    assert new.remove_ids(IDS[:50]) == 50
    np.testing.assert_array_equal(new.search(X[50:150], 1)[1][:, 0], IDS[50:150])


@STRUCTURES
def test_further_codecs_come_along(structure):
    x = np.vstack([source(3000, 0), source(3000, 1)])
    old = faiss.index_factory(D, f"IVF16,{CODE}")
    old.train(x[:3000])
    stream(old, x)
    new = faiss_bebr.restructure(old, structure)
    np.testing.assert_allclose(new.reconstruct_n(), old.reconstruct_n(), atol=1e-5)
    assert_finds_the_same(new, old, np.vstack([source(50, 0, 1), source(50, 1, 1)]))


def test_options_come_along_where_they_can():
    old = faiss.index_factory(D, f"IVF32,{CODE}")
    faiss_bebr.configure(old, lists_per_vector=2, effort=2, unbiased=True, target_recall=0.99)
    old.train(X)
    old.add(X)
    assert faiss_bebr.options(faiss_bebr.restructure(old, "IVF")) == faiss_bebr.options(old)
    graph = faiss_bebr.restructure(old, "HNSW8")
    options = faiss_bebr.options(graph)
    assert (options.lists_per_vector, options.effort, options.target_recall) == (1, 2, 0.99)
    assert_finds_the_same(graph, old)


@pytest.mark.parametrize("structure", ["Flat", "IVF", "HNSW12"])
@pytest.mark.parametrize("description", [CODE, f"IVF,{CODE}"])
@pytest.mark.parametrize("rows", [0, 500])
def test_rows_that_wait_for_training_come_along(description, structure, rows):
    old = stream(faiss.index_factory(D, description), X[:rows])
    new = faiss_bebr.restructure(old, structure)
    assert (new.ntotal, new.is_trained) == (rows, False)
    np.testing.assert_array_equal(new.search(QUERIES, 5)[1], old.search(QUERIES, 5)[1])


def test_a_quantizer_may_be_named():
    new = faiss_bebr.restructure(filled(CODE), "IVF128_HNSW16")
    assert isinstance(faiss.downcast_index(new.quantizer), faiss.IndexHNSWFlat)
    assert_finds_the_same(new, filled(CODE))


def test_string_ids_come_along(tmp_path):
    old = faiss.clone_index(filled(f"IVF32,{CODE}"))
    names = [f"doc {number}" for number in range(len(X))]
    faiss_bebr.write_index(old, tmp_path / "old", names)
    old = faiss.read_index(str(tmp_path / "old"))
    old.remove_ids(np.arange(10))
    new = faiss_bebr.restructure(old, "Flat")
    faiss.write_index(new, str(tmp_path / "new"))
    assert (
        faiss_bebr.read_string_ids(tmp_path / "new")[new.search(X[77:78], 1)[1][0, 0]] == "doc 77"
    )


@pytest.mark.parametrize(
    ("structure", "words"),
    [
        ("flat", "is no structure; write Flat, IVF"),
        ("IVF64,RBE64", "is no structure"),
        ("IVF0", "nlist must be from 1"),
        ("IVFx", "does not give a number of lists"),
        ("HNSW1", "M must be from 2"),
        ("IVF7000", "7000 lists need at least as many vectors, not 6000"),
    ],
)
def test_a_bad_structure_is_named(structure, words):
    with pytest.raises(RuntimeError, match=words):
        faiss_bebr.restructure(filled(CODE), structure)


def test_what_cannot_be_restructured_is_named():
    with pytest.raises(RuntimeError, match="must be an RBE index"):
        faiss_bebr.restructure(faiss.IndexFlatL2(D), "IVF")
    with pytest.raises(RuntimeError, match="not trained, and IVF8 needs codes"):
        faiss_bebr.restructure(stream(faiss.index_factory(D, CODE), X[:100]), "IVF8")
    with pytest.raises(TypeError, match="structure must be a string"):
        faiss_bebr.restructure(filled(CODE), 64)
