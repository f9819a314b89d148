"""What IndexIVF has beyond Index, and faiss.contrib.ivf_tools."""

import faiss
import numpy as np
import pytest
from faiss.contrib import inspect_tools, ivf_tools, ondisk
from index_cases import (
    BITS,
    L2,
    NLIST,
    XB,
    XQ,
    D,
    assert_close,
    assert_same_index,
    assert_same_results,
    stored,
    user_ids,
    with_raw_scores,
)

import faiss_bebr

ptr = faiss.swig_ptr


def lists_of(index, x=XB):
    return index.quantizer.assign(x, 1).ravel()


def test_list_statistics(ivf):
    index = ivf.filled()
    sizes = np.bincount(lists_of(index), minlength=NLIST)
    assert [index.get_list_size(i) for i in range(NLIST)] == list(sizes)
    assert index.invlists.compute_ntotal() == len(XB)
    assert index.invlists.imbalance_factor() == pytest.approx(
        NLIST * (sizes**2).sum() / len(XB) ** 2
    )
    assert index.check_ids_sorted()
    stats = faiss.cvar.indexIVF_stats
    stats.reset()
    index.nprobe = 2
    index.search(XQ, 1)
    assert (stats.nq, stats.nlist) == (len(XQ), 2 * len(XQ))
    assert stats.ndis == sizes[index.quantizer.assign(XQ, 2)].sum()


def test_lists_hold_the_codes_of_encode_vectors(ivf):
    index = ivf.filled()
    assigned = lists_of(index)
    codes, rows = np.empty((len(XB), index.code_size), "uint8"), np.empty_like(XB)
    index.encode_vectors(len(XB), ptr(XB), ptr(assigned), ptr(codes))
    index.decode_vectors(len(XB), ptr(codes), ptr(assigned), ptr(rows))
    np.testing.assert_array_equal(rows, stored(index))
    ids, list_codes = inspect_tools.get_invlist(index.invlists, 3)
    np.testing.assert_array_equal(ids, np.flatnonzero(assigned == 3))
    np.testing.assert_array_equal(list_codes, codes[ids])
    index.reconstruct_from_offset(3, 2, ptr(rows))
    np.testing.assert_array_equal(rows[0], stored(index)[ids[2]])
    _, labels, found = index.search_and_return_codes(XQ, 4, include_listnos=True)
    np.testing.assert_array_equal(found, index.sa_encode(XB)[labels])


def test_a_bad_list_or_offset_is_refused(ivf):
    index, row = ivf.filled(), np.empty(D, "float32")
    probes = np.full((1, NLIST), NLIST)
    for call in (
        lambda: index.get_list_size(NLIST),
        lambda: index.invlists.get_single_id(0, len(XB)),
        lambda: index.reconstruct_from_offset(0, len(XB), ptr(row)),
        lambda: index.search_preassigned(XQ[:1], 1, probes, np.zeros(probes.shape)),
        lambda: ivf_tools.add_preassigned(index, XB[:1], probes[0, :1]),
    ):
        with pytest.raises(RuntimeError, match=r"\d"):
            call()
    assert_same_index(index, ivf.filled())


def test_editing_lists_directly(ivf):
    index, source, untrained = ivf.trained(), ivf.filled(), ivf.new()
    with pytest.raises(RuntimeError, match="train"):
        untrained.invlists.merge_from(source.invlists, 0)
    index.invlists.merge_from(source.invlists, 0)
    index.ntotal = len(XB)
    assert source.invlists.compute_ntotal() == 0
    assert_same_index(index, ivf.filled())
    ids, codes = inspect_tools.get_invlist(index.invlists, 0)
    index.invlists.update_entry(0, 0, 5000, ptr(codes[1]))
    index.invlists.resize(0, 2)
    assert_same_results(
        inspect_tools.get_invlist(index.invlists, 0), ([5000, ids[1]], codes[[1, 1]])
    )


@pytest.mark.parametrize("kind", [faiss.DirectMap.Array, faiss.DirectMap.Hashtable])
def test_direct_maps_follow_adds_updates_and_files(ivf, kind):
    index, expected = ivf.trained(), stored(ivf.filled())
    index.add(XB[:700])
    with pytest.raises(RuntimeError, match="direct map"):
        index.reconstruct(0)
    index.set_direct_map_type(kind)
    index.add(XB[700:])
    index.update_vectors(np.array([3, 900]), XB[[10, 20]])
    expected[[3, 900]] = expected[[10, 20]]
    for each in (index, faiss.deserialize_index(faiss.serialize_index(index))):
        assert (each.ntotal, each.direct_map.type) == (len(XB), kind)
        np.testing.assert_array_equal(each.reconstruct_batch(np.arange(len(XB))), expected)


def test_removal_keeps_the_other_ids(ivf):
    for kind in (faiss.DirectMap.NoMap, faiss.DirectMap.Hashtable):
        index, ids, rows = ivf.trained(), user_ids(len(XB)), stored(ivf.filled())
        index.set_direct_map_type(kind)
        index.add_with_ids(XB, ids)
        for step in (3, 2):
            assert index.remove_ids(ids[::step].copy()) == len(ids[::step])
            ids, rows = np.delete(ids, np.s_[::step]), np.delete(rows, np.s_[::step], axis=0)
        if kind == faiss.DirectMap.NoMap:
            index.set_direct_map_type(faiss.DirectMap.Hashtable)
        np.testing.assert_array_equal(index.reconstruct_batch(ids), rows)
        with pytest.raises(RuntimeError, match="1000"):
            index.reconstruct(1000)


def test_removal_turns_an_array_map_into_a_hash_table(ivf):
    index = ivf.filled()
    rows = stored(index)
    index.make_direct_map()
    index.remove_ids(np.arange(10))
    with pytest.raises(RuntimeError, match="sequential"):
        index.make_direct_map()
    assert index.direct_map.type == faiss.DirectMap.Hashtable
    np.testing.assert_array_equal(index.reconstruct_batch(np.arange(10, len(XB))), rows[10:])


def test_removal_through_a_hash_table_takes_repeated_and_unknown_ids(ivf):
    index, ids, rows = ivf.trained(), user_ids(len(XB)), stored(ivf.filled())
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    index.add_with_ids(XB, ids)
    assert index.remove_ids(np.concatenate([ids[:700], [-1, 5], ids[:3]])) == 700
    assert index.remove_ids(faiss.IDSelectorRange(0, int(ids[900]))) == 200
    assert index.ntotal == index.invlists.compute_ntotal() == 600
    np.testing.assert_array_equal(index.reconstruct_batch(ids[900:]), rows[900:])


def test_removal_through_a_hash_table_takes_every_entry_of_an_id(ivf):
    index, ids = ivf.trained(), np.arange(len(XB)) % 500
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    index.add_with_ids(XB, ids)
    assert index.remove_ids(np.arange(20)) == 60
    assert index.remove_ids(np.array([20])) == 3
    assert index.search(XQ, len(XB))[1][:, : index.ntotal].min() == 21


def test_removal_notices_that_a_hash_table_is_stale(ivf):
    index = ivf.filled()
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    ids, codes = inspect_tools.get_invlist(index.invlists, 0)
    turned_ids, turned_codes = ids[::-1].copy(), codes[::-1].copy()
    index.invlists.update_entries(0, 0, len(ids), ptr(turned_ids), ptr(turned_codes))
    assert index.remove_ids(ids[:1].copy()) == 1
    assert set(inspect_tools.get_invlist(index.invlists, 0)[0]) == set(ids[1:])


def with_unlisted_rows(index):
    """Adds XB, with every third row and the last ones assigned to list -1."""
    lists = lists_of(index)
    lists[::3] = lists[-5:] = -1
    index.add_core(len(XB), ptr(XB), None, ptr(lists))
    return np.flatnonzero(lists >= 0)


@pytest.mark.parametrize("kind", ["NoMap", "Array", "Hashtable"])
def test_rows_of_no_list_stay_in_ntotal(ivf, kind):
    index, rows = ivf.trained(), stored(ivf.filled())
    index.set_direct_map_type(getattr(faiss.DirectMap, kind))
    listed = with_unlisted_rows(index)
    for copy in (faiss.deserialize_index(faiss.serialize_index(index)), faiss.clone_index(index)):
        assert (copy.ntotal, copy.direct_map.type) == (len(XB), index.direct_map.type)
        # The next id would otherwise be one that the lists already have.
        copy.add(XB[:1])
        if kind != "NoMap":
            found = copy.reconstruct_batch(np.append(listed, len(XB)))
            np.testing.assert_array_equal(found, rows[np.append(listed, 0)])
        assert copy.remove_ids(listed[:10]) == 10
        assert copy.ntotal == len(XB) - 9
    index.merge_from(copy, len(XB))
    assert (index.ntotal, copy.ntotal) == (2 * len(XB) - 9, 0)
    index.reset()
    assert faiss.clone_index(index).ntotal == 0


def test_an_id_map_removes_rows_of_no_list_too(ivf):
    index, ids = ivf.trained(), user_ids(len(XB))
    wrapper = faiss.IndexIDMap(index)
    listed = with_unlisted_rows(index)
    faiss.copy_array_to_vector(ids, wrapper.id_map)
    wrapper.ntotal = len(XB)
    assert wrapper.remove_ids(ids[:30]) == 30
    assert index.ntotal == len(XB) - 30
    assert set(wrapper.search(XQ[:1], len(XB))[1][0]) == {-1, *ids[listed[listed >= 30]]}


def test_max_codes_stops_the_scan(ivf):
    index, stats = ivf.filled(), faiss.cvar.indexIVF_stats
    per_call = index.search(XQ, 5, params=ivf.params(max_codes=50))
    index.max_codes = 50
    stats.reset()
    assert_same_results(index.search(XQ, 5), per_call)
    assert stats.ndis == 50 * len(XQ)


def test_preassigned_calls(ivf):
    index, radius = ivf.trained(), 15.0 if ivf.metric == L2 else 5.0
    ivf_tools.add_preassigned(index, XB, lists_of(index))
    assert_same_index(index, ivf.filled())
    index.nprobe = 3
    coarse, probes = index.quantizer.search(XQ, 3)
    expected, in_range = index.search(XQ, 10), index.range_search(XQ, radius)
    assert len(in_range[2]) > 0
    for distances in (coarse, np.zeros_like(coarse)):
        assert_same_results(index.search_preassigned(XQ, 10, probes, distances), expected)
        assert_same_results(
            ivf_tools.search_preassigned(index, XQ, 10, probes, distances), expected
        )
    assert_same_results(index.range_search_preassigned(XQ, radius, probes, coarse), in_range)
    assert_same_results(ivf_tools.range_search_preassigned(index, XQ, radius, probes), in_range)
    assert_same_results(faiss.search_with_parameters(index, XQ, 10), expected)
    probes[:] = -1
    assert (index.search_preassigned(XQ, 10, probes, coarse)[1] == -1).all()


def test_scanner_honours_its_selector_and_direction(ivf):
    index, selector = ivf.filled(), faiss.IDSelectorRange(0, 700)
    ids, codes = inspect_tools.get_invlist(index.invlists, 2)
    scanner = with_raw_scores(index).get_InvertedListScanner(False, selector)
    scanner.set_query(ptr(XQ))
    scanner.set_list(2, 0)
    heap = faiss.ResultHeap(1, 5, keep_max=ivf.metric != L2)
    scanner.scan_codes(len(ids), ptr(codes), ptr(ids), ptr(heap.D), ptr(heap.I), 5)
    faiss.InvertedListScanner.__swig_destroy__(scanner)
    heap.finalize()
    admitted = ids[ids < 700]
    np.testing.assert_array_equal(heap.I, admitted[ivf.best(XQ[:1], stored(index)[admitted], 5)])
    assert_close(heap.D, ivf.scores(XQ[:1], stored(index)[heap.I[0]]))


def test_copy_subset_to_and_merge_into(ivf):
    index, first, second = ivf.filled(), ivf.trained(), ivf.trained()
    index.copy_subset_to(first, faiss.InvertedLists.SUBSET_TYPE_ID_RANGE, 0, 600)
    index.copy_subset_to(second, faiss.InvertedLists.SUBSET_TYPE_ID_RANGE, 600, len(XB))
    assert (first.ntotal, second.ntotal) == (600, len(XB) - 600)
    faiss.merge_into(first, second, False)
    assert_same_index(first, index)
    with pytest.raises(RuntimeError, match="not an IndexIVFRBE"):
        index.copy_subset_to(faiss.index_factory(D, f"IVF{NLIST},Flat"), 0, 0, 600)


def test_a_trained_quantizer_is_kept(ivf):
    quantizer = faiss.IndexFlat(D, ivf.metric)
    quantizer.add(XB[:NLIST])
    index = faiss_bebr.IndexIVFRBE(quantizer, D, NLIST, BITS, ivf.metric)
    index.train(XB)
    np.testing.assert_array_equal(stored(quantizer), XB[:NLIST])


def test_replace_ivf_quantizer(ivf):
    index = ivf.filled()
    ivf_tools.replace_ivf_quantizer(index, faiss.IndexHNSWFlat(D, 8, ivf.metric))
    assert_same_index(index, ivf.filled())
    copy = faiss.clone_index(index)
    assert type(faiss.downcast_index(copy.quantizer)) is faiss.IndexHNSWFlat
    assert_same_index(copy, index)


def test_sort_invlists_by_size(ivf):
    index = ivf.filled()
    index.make_direct_map()
    index.nprobe = 2
    expected, rows = index.search(XQ, 10), stored(index)
    ivf_tools.sort_invlists_by_size(index)
    assert (np.diff(inspect_tools.get_invlist_sizes(index.invlists)) >= 0).all()
    assert_same_results(index.search(XQ, 10), expected)
    np.testing.assert_array_equal(index.reconstruct_batch(np.arange(len(XB))), rows)


def test_extract_index_ivf_gives_our_class(ivf):
    index = ivf.new(pattern="IDMap,PCA16,{},RFlat")
    assert type(faiss.extract_index_ivf(index)) is faiss_bebr.IndexIVFRBE
    assert faiss.try_extract_index_ivf(faiss_bebr.IndexRBE(D, BITS)) is None


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_calls_that_bypass_a_trained_binarizer_are_refused(ivf):
    binarizer = faiss_bebr.train_binarizer(XB, XB, nbits=BITS, steps=1)
    index = faiss_bebr.index_factory(D, ivf.string(), ivf.metric, binarizer)
    index.train(XB)
    index.add(XB)
    assert index.quantizer.d != D
    every_list = np.tile(np.arange(NLIST), (len(XQ), 1))
    index.nprobe = NLIST
    assert_same_results(ivf_tools.search_preassigned(index, XQ, 5, every_list), index.search(XQ, 5))
    for call in (
        lambda: index.search_and_return_codes(XQ, 1),
        lambda: index.train_q1(len(XB), ptr(XB), False, ivf.metric),
        lambda: faiss.search_with_parameters(index, XQ, 1),
        lambda: faiss.range_search_with_parameters(faiss.IndexPreTransform(index), XQ, 1),
    ):
        with pytest.raises(RuntimeError, match="not supported with a contrastive binarizer"):
            call()


def test_merging_to_on_disk_lists_is_refused(ivf, tmp_path):
    faiss.write_index(ivf.filled(), tmp_path / "shard")
    index = ivf.trained()
    with pytest.raises(RuntimeError, match="not supported"):
        ondisk.merge_ondisk(index, [str(tmp_path / "shard")], str(tmp_path / "lists"))
    assert index.ntotal == 0
