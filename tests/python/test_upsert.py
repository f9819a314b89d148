"""faiss_bebr.upsert and remove_ids, through the wrappers."""

import faiss
import numpy as np
import pytest
from index_cases import XB, XQ, D, innermost, user_ids, vectors

import faiss_bebr

ROWS, NEW = XB[:400], vectors(8, seed=5)
REFINED = [
    "{},RFlat",
    "PCA16,{},Refine(SQ8)",
    "L2norm,{},Refine(L2norm,Flat)",
    "{},Refine(RBE256)",
    "PQ8x4np,Refine({})",
]
NUMBERED = ["{}", "L2norm,{}", "PCA16,{}", *REFINED]
MAPPED = [f"{kind},{inner}" for kind in ("IDMap", "IDMap2") for inner in NUMBERED]


def filled(empty, x, ids):
    index = faiss.clone_index(empty)
    if isinstance(index, faiss.IndexIDMap) or not np.array_equal(ids, np.arange(len(ids))):
        index.add_with_ids(x, ids)
    else:
        index.add(x)
    return index


def trained(case, pattern):
    index = faiss.index_factory(D, pattern.format(case.string()), case.metric)
    index.train(ROWS)
    faiss_bebr.configure(index, target_recall=1)
    return index


def assert_holds(index, empty, x, ids):
    """It answers as an index does that was given just these rows."""
    assert index.ntotal == len(x)
    queries = np.vstack([XQ, NEW])
    for copy in (index, faiss.deserialize_index(faiss.serialize_index(index))):
        found, expected = (each.search(queries, 10) for each in (copy, filled(empty, x, ids)))
        np.testing.assert_allclose(found[0], expected[0], rtol=1e-4, atol=1e-4)
        assert np.mean(found[1] == expected[1]) > 0.99  # but for ties
    if isinstance(index, faiss.IndexIDMap2) and len(set(ids)) == len(ids):
        index.check_consistency()


def upserted(x, ids, new_x, new_ids):
    """The rows and ids afterwards, by id."""
    last = dict(zip(new_ids, new_x, strict=True))
    rows = [(i, row) for i, row in zip(ids, x, strict=True) if i not in last] + list(last.items())
    rows.sort(key=lambda row: row[0])
    return np.array([row for _, row in rows]), np.array([i for i, _ in rows])


@pytest.mark.parametrize("pattern", NUMBERED)
def test_row_numbers_are_replaced_and_continued(case, pattern):
    empty, ids = trained(case, pattern), np.arange(len(ROWS))
    index, new_ids = filled(empty, ROWS, ids), [401, 7, 399, 400, 7, 0, 401, 64]
    faiss_bebr.upsert(index, NEW, new_ids)
    assert_holds(index, empty, *upserted(ROWS, ids, NEW, new_ids))


@pytest.mark.parametrize("pattern", MAPPED)
@pytest.mark.parametrize("rows_an_id", [1, 3])
def test_every_old_row_of_an_id_goes(case, pattern, rows_an_id):
    empty, ids = trained(case, pattern), user_ids(len(ROWS))[np.arange(len(ROWS)) // rows_an_id]
    index, new_ids = filled(empty, ROWS, ids), [2**50, ids[7], ids[-1], 5, ids[7], ids[0], 2**50, 6]
    faiss_bebr.upsert(index, NEW, new_ids)
    assert_holds(index, empty, *upserted(ROWS, ids, NEW, new_ids))
    if pattern == "IDMap2,{},RFlat":
        np.testing.assert_array_equal(index.reconstruct_batch([ids[7], 2**50]), NEW[[4, 6]])
        last = np.flatnonzero(ids == ids[200])[-1]
        np.testing.assert_array_equal(index.reconstruct(int(ids[200])), ROWS[last])


@pytest.mark.parametrize("pattern", ["{}", "L2norm,{}"])
def test_lists_take_any_ids(ivf, pattern):
    empty, ids = trained(ivf, pattern), user_ids(len(ROWS))
    index = filled(empty, ROWS, ids)
    faiss_bebr.upsert(index, NEW[:2], [2**40, ids[3]])
    assert_holds(index, empty, *upserted(ROWS, ids, NEW[:2], [2**40, ids[3]]))


def test_an_id_map_inside_a_transform(case):
    index = trained(case, "L2norm,IDMap2,{}")
    faiss_bebr.upsert(index, ROWS[:2], [50, 60])
    faiss_bebr.upsert(index, NEW[:2], [60, 70])
    assert index.ntotal == 3
    assert index.search(np.vstack([ROWS[:1], NEW[:2]]), 1)[1].ravel().tolist() == [50, 60, 70]


@pytest.mark.parametrize("pattern", REFINED + [f"IDMap2,{inner}" for inner in REFINED])
def test_removal_under_refine(case, pattern):
    empty, is_mapped = trained(case, pattern), pattern.startswith("IDMap")
    ids = user_ids(len(ROWS)) if is_mapped else np.arange(len(ROWS))
    index, kept = filled(empty, ROWS, ids), np.arange(len(ROWS)) % 5 > 0
    assert index.remove_ids(np.array([10**6])) == 0
    assert index.remove_ids(ids[~kept]) == 80
    assert_holds(index, empty, ROWS[kept], ids[kept] if is_mapped else np.arange(320))
    assert index.remove_ids(faiss.IDSelectorAll()) == 320
    assert index.ntotal == 0


def test_a_mapped_file_is_changed_in_memory_and_its_names_follow(case, tmp_path):
    empty, path, ids = trained(case, "{},RFlat"), str(tmp_path / "index"), np.arange(len(ROWS))
    faiss_bebr.write_index(filled(empty, ROWS, ids), path, [f"n{i}" for i in ids])
    replaced, cut = (faiss.read_index(path, faiss.IO_FLAG_MMAP_IFC) for _ in range(2))
    faiss_bebr.upsert(replaced, NEW[:1], [3])
    assert_holds(replaced, empty, *upserted(ROWS, ids, NEW[:1], [3]))
    cut.remove_ids(ids[:100])
    assert_holds(cut, empty, ROWS[100:], ids[:300])
    faiss.write_index(cut, path)
    assert faiss_bebr.read_string_ids(path) == [f"n{i}" for i in ids[100:]]


@pytest.mark.parametrize(
    ("description", "x", "ids", "error", "words"),
    [
        ("RBE64", NEW[:2], [3, 401], RuntimeError, "id 401 is neither .* wrap it in IDMap"),
        ("IVF4,RBE64,RFlat", NEW[:2], [3, 401], RuntimeError, "id 401 is neither"),
        ("HNSW8,RBE64", NEW[:1], [-1], RuntimeError, "id -1 is neither"),
        ("IDMap2,RBE64,RFlat", NEW[:2] * [[1], [np.nan]], [3, 900], RuntimeError, "row 1"),
        ("IDMap,RBE64", NEW[:2], [3], ValueError, r"must be \(2,\)"),
        ("IDMap,RBE64", NEW[:2, :5], [3, 4], ValueError, "d = 5"),
        ("IDMap,RBE64", NEW[:1], [3.5], TypeError, "must be integers"),
        ("IDMap,Flat", NEW[:1], [3], RuntimeError, "not an RBE index"),
        ("HNSW8,Refine(RBE64)", NEW[:1], [3], RuntimeError, "or a flat stock one"),
        ("RBE64,RefinePanorama(FlatL2Panorama4_1)", NEW[:1], [3], RuntimeError, "flat stock one"),
        ("IVF4(RBE64),Flat", NEW[:1], [3], RuntimeError, "may stand around"),
    ],
)
def test_a_refused_upsert_changes_nothing(description, x, ids, error, words):
    empty = faiss.index_factory(D, description)
    empty.train(ROWS)
    index = filled(empty, ROWS, np.arange(len(ROWS))) if "Panorama" not in description else empty
    before = faiss.serialize_index(index)
    with pytest.raises(error, match=words):
        faiss_bebr.upsert(index, x, ids)
    np.testing.assert_array_equal(faiss.serialize_index(index), before)


def test_a_stock_first_stage_that_cannot_shift_its_rows_refuses_a_removal():
    index = faiss.index_factory(D, "IVF4,Flat,Refine(RBE64)")
    index.train(ROWS)
    index.add(ROWS)
    with pytest.raises(RuntimeError, match="remove_ids: each stage must be"):
        index.remove_ids(np.arange(3))
    assert index.ntotal == index.base_index.ntotal == index.refine_index.ntotal == len(ROWS)


def test_a_vector_in_no_list_is_not_replaced_as_a_further_row(ivf):
    index = trained(ivf, "IDMap,{}")
    nowhere = np.array([-1])
    innermost(index).add_core(1, faiss.swig_ptr(ROWS), None, faiss.swig_ptr(nowhere))
    index.id_map.push_back(5)
    index.ntotal = 1
    with pytest.raises(RuntimeError, match="assigned to no list"):
        faiss_bebr.upsert(index, NEW[:1], [5])


def test_nothing_to_upsert(case):
    index = case.filled()
    faiss_bebr.upsert(index, np.empty((0, D)), [])
    assert index.ntotal == len(XB)
