"""lists_per_vector=2."""

import functools

import faiss
import numpy as np
import pytest
from faiss.contrib import inspect_tools, ivf_tools
from index_cases import (
    BITS,
    BUDGETS,
    IP,
    L2,
    NLIST,
    XB,
    XQ,
    Case,
    D,
    assert_same_results,
    innermost,
    overlap,
    snapshot,
    stored,
    user_ids,
    vectors,
)

import faiss_bebr

ptr = faiss.swig_ptr


def doubled(index):
    faiss_bebr.configure(index, lists_per_vector=2)
    return index


def filled(ivf):
    index = doubled(ivf.trained())
    index.add(XB)
    return index


def probe(index, lists, k=4000):
    """What the first query finds in these lists, as sorted pairs of a label and a distance."""
    lists = np.array([lists], "int64")
    index.nprobe, nprobe = lists.size, index.nprobe
    distances, labels = index.search_preassigned(XQ[:1], k, lists, np.zeros(lists.shape, "float32"))
    index.nprobe = nprobe
    return sorted(zip(labels[labels >= 0], distances[labels >= 0], strict=True))


def assert_sound(index):
    """Each list finds its own vectors and its second entries, as in a newly filled index."""
    new = faiss.clone_index(index)
    new.reset()
    new.make_direct_map(False)
    for number in range(NLIST):
        ids, codes = inspect_tools.get_invlist(index.invlists, number)
        new.add_sa_codes(np.insert(codes, 0, number, axis=1), ids)
    found = [probe(index, [number]) for number in range(NLIST)]
    assert found == [probe(new, [number]) for number in range(NLIST)]
    whole = probe(index, range(NLIST))
    assert len(whole) == index.invlists.compute_ntotal()
    assert sorted(pair for part in found for pair in part) == sorted(2 * whole)


def test_only_probing_sees_the_second_entries(ivf):
    index, plain = filled(ivf), ivf.filled()
    assert_sound(index)
    assert index.ntotal == len(XB)
    np.testing.assert_array_equal(stored(index), stored(plain))
    np.testing.assert_array_equal(index.sa_encode(XB), plain.sa_encode(XB))
    assert_same_results(index.search(XQ, 10), plain.search(XQ, 10))


@pytest.mark.parametrize("nprobe", [1, 3, NLIST - 1])
def test_a_search_finds_the_best_of_its_lists_once(ivf, nprobe):
    index = filled(ivf)
    members = [[label for label, _ in probe(index, [number])] for number in range(NLIST)]
    all_distances, all_labels = index.search(XQ, len(XB))
    radius = float(np.median(all_distances[:, 100]))
    even = faiss.IDSelectorBatch(np.arange(0, len(XB), 2))
    index.nprobe = nprobe
    distances, labels, rows = index.search_and_reconstruct(XQ, 20)
    np.testing.assert_array_equal(rows, stored(index)[labels])
    own_lists = faiss.SearchParameters()  # for the quantizer, so that the selector widens nothing
    params = ivf.params(nprobe=nprobe, sel=even, quantizer_params=own_lists)
    selected = index.search(XQ, 20, params=params)[1]
    limits, _, in_range = index.range_search(XQ, radius)
    for q, lists in enumerate(index.quantizer.assign(XQ, nprobe)):
        seen = np.isin(all_labels[q], np.concatenate([members[number] for number in lists]))
        expected = all_distances[q, seen][:20], all_labels[q, seen][:20]
        assert_same_results((distances[q], labels[q]), expected)
        assert_same_results((a[0] for a in index.search(XQ[[q]], 20)), expected)
        np.testing.assert_array_equal(
            selected[q], all_labels[q, seen & (all_labels[q] % 2 == 0)][:20]
        )
        within = all_distances[q] < radius if ivf.metric == L2 else all_distances[q] > radius
        np.testing.assert_array_equal(
            in_range[limits[q] : limits[q + 1]], all_labels[q, seen & within]
        )


@functools.cache
def large(metric, quantizer=""):
    """Of enough codes and bits for the two-stage scan to skip tails."""
    x = vectors(9000, 48)
    plain = faiss.index_factory(48, f"IVF64{quantizer},RBE384", metric)
    plain.train(x)
    index = doubled(faiss.clone_index(plain))
    index.add(x)
    plain.add(x)
    return index, plain, x, vectors(300, 48, seed=1)


@pytest.mark.parametrize("quantizer", ["", "_HNSW8"])
def test_a_second_entry_is_worth_a_first_one(ivf, quantizer):
    """Normal rows have no clusters, so they gain no more than that. Real embeddings do."""
    index, plain, x, queries = large(ivf.metric, quantizer)
    truth, stats = ivf.best(queries, x, 10), faiss.cvar.indexIVF_stats
    recalls, work = [], []
    for each, nprobe in ((index, 6), (plain, 12)):
        stats.reset()
        recalls.append(
            overlap(each.search(queries, 10, params=ivf.params(nprobe=nprobe))[1], truth)
        )
        work.append(stats.ndis)
    assert work[0] == pytest.approx(work[1], rel=0.15)
    assert recalls[0] > recalls[1] - 0.01


def test_another_head_keeps_the_second_entries(ivf):
    original, _, _, queries = large(ivf.metric)
    index = faiss.clone_index(original)
    index.nprobe = 3
    expected = index.search(queries, 10)
    faiss_bebr.configure(index, two_stage=False)
    assert len(snapshot(index)) > len(snapshot(original))
    assert overlap(index.search(queries, 10)[1], expected[1]) > 0.99
    merged = faiss.clone_index(original)
    merged.reset()
    merged.merge_from(faiss.clone_index(index), 0)
    faiss_bebr.configure(index, two_stage=True)
    for each in (index, merged):
        assert_same_results(each.search(queries, 10, params=ivf.params(nprobe=3)), expected)


def test_vectors_that_share_an_id_stay_apart(ivf):
    index = doubled(ivf.trained())
    index.add_with_ids(np.repeat(XB[:300], 3, axis=0), np.repeat(np.arange(300), 3))
    assert_sound(index)
    assert set(
        np.unique([label for label, _ in probe(index, [0, 1, 2])], return_counts=True)[1]
    ) == {3}
    assert index.remove_ids(np.arange(100)) == 300
    assert_sound(index)


@pytest.mark.parametrize("kind", ["NoMap", "Array", "Hashtable"])
def test_second_entries_follow_every_change(ivf, kind):
    index, rows = doubled(ivf.trained()), stored(ivf.filled())
    index.set_direct_map_type(getattr(faiss.DirectMap, kind))
    index.add(XB[:700])
    lists = index.quantizer.assign(XB[700:], 1).ravel()
    lists[-5:] = -1
    index.add_core(800, ptr(XB[700:]), None, ptr(lists))
    assert_sound(index)
    if kind != "NoMap":
        index.update_vectors(np.array([3, 900, 3, 1494]), XB[[10, 20, 30, 40]])
        np.testing.assert_array_equal(index.reconstruct_batch([3, 900, 5]), rows[[30, 20, 5]])
        assert_sound(index)
    for ids in (np.array([7]), np.arange(0, 1400, 3), faiss.IDSelectorRange(200, 1300)):
        assert index.remove_ids(ids) > 0
        assert_sound(index)
    index.merge_from(other := filled(ivf), 5000)
    assert_sound(index)
    assert probe(other, [0]) == []
    ivf_tools.sort_invlists_by_size(index)
    assert_sound(index)


def test_removal_under_an_id_map(ivf):
    index, ids = faiss.IndexIDMap(doubled(ivf.trained())), user_ids(len(XB))
    index.add_with_ids(XB, ids)
    index.remove_ids(ids[::3].copy())
    assert_sound(innermost(index))


@pytest.mark.parametrize("subset", [(0, 100, 900), (1, 3, 1), (2, 100, 900), (3, 3, 1), (4, 2, 5)])
def test_copy_subset_to(ivf, subset):
    index, part = filled(ivf), doubled(ivf.trained())
    part.add(XB[:50])
    index.copy_subset_to(part, *subset)
    assert 50 < part.ntotal < len(XB)
    assert_sound(part)


def test_editing_lists_directly(ivf):
    index, source = doubled(ivf.trained()), filled(ivf)
    index.invlists.merge_from(source.invlists, 0)
    assert probe(source, [0]) == []
    assert_sound(index)
    _, codes = inspect_tools.get_invlist(index.invlists, 0)
    index.invlists.update_entry(0, 0, 5000, ptr(codes[1]))
    index.invlists.resize(0, 2)
    assert_sound(index)


def test_files_and_clones(ivf, tmp_path):
    index = filled(ivf)
    before = snapshot(index)
    faiss.write_index(index, tmp_path / "index")
    for copy in (
        faiss.clone_index(index),
        faiss.read_index(tmp_path / "index"),
        faiss.read_index(tmp_path / "index", faiss.IO_FLAG_MMAP),
    ):
        assert faiss_bebr.options(copy).lists_per_vector == 2
        assert snapshot(copy) == before
        copy.remove_ids(np.arange(0, 1000, 2))
        copy.add_with_ids(XB[:100], user_ids(100))
        assert_sound(copy)
    assert snapshot(index) == before == (tmp_path / "index").read_bytes()


def test_it_may_be_set_before_training_and_changed_while_empty(ivf):
    index = faiss.deserialize_index(faiss.serialize_index(doubled(ivf.new())))
    index.train(XB)
    index.add(XB)
    assert_sound(index)
    with pytest.raises(RuntimeError, match="lists_per_vector"):
        faiss_bebr.configure(index, lists_per_vector=1)
    with pytest.raises(RuntimeError, match="lists_per_vector = 2 and 1"):
        index.merge_from(ivf.filled(), 0)
    index.reset()
    faiss_bebr.configure(index, lists_per_vector=1)
    index.add(XB)
    assert snapshot(index) == snapshot(ivf.filled())


def test_one_list_has_no_second():
    index = doubled(faiss.index_factory(D, f"IVF1,RBE{BITS}"))
    index.train(XB)
    index.add(XB)
    assert len(probe(index, [0])) == len(XB)


def test_limits_on_a_scan_repeat_no_vector(ivf):
    index = filled(ivf)
    labels = index.search(XQ, len(XB), params=ivf.params(max_codes=300))[1]
    for row in labels:
        assert 300 < len(set(row[row >= 0])) == (row >= 0).sum()


@BUDGETS
def test_nor_does_a_range_search_that_may_stop_early(ivf):
    index = filled(ivf)
    radius = 30.0 if ivf.metric == L2 else 1.0
    params = ivf.params(nprobe=5, max_empty_result_buckets=5)
    assert_same_results(
        index.range_search(XQ, radius, params=params),
        index.range_search(XQ, radius, params=ivf.params(nprobe=5)),
    )


def test_heaps_that_gather_several_calls_repeat_no_vector(ivf):
    index = filled(ivf)
    expected = index.search(XQ, 10)
    heap = faiss.ResultHeap(len(XQ), 10, keep_max=ivf.metric == IP)
    index.nprobe, index.parallel_mode = 1, index.PARALLEL_MODE_NO_HEAP_INIT
    for number in range(NLIST):
        lists = np.full((len(XQ), 1), number)
        index.search_preassigned(XQ, 10, lists, np.zeros_like(lists, "float32"), D=heap.D, I=heap.I)
    heap.finalize()
    assert_same_results((heap.D, heap.I), expected)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_towers_and_upgrades():
    case = Case("ivf", IP)
    binarizer = faiss_bebr.train_binarizer(XB, XB, nbits=BITS, steps=1)
    index = doubled(faiss_bebr.index_factory(D, case.string(), IP, binarizer))
    index.train(XB)
    index.add(XB)
    assert_sound(index)
    upgraded = faiss_bebr.upgrade(index, binarizer)
    assert probe(upgraded, [2]) == probe(index, [2])
