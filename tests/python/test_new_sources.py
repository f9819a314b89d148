"""Rows that fit no codec of an index get a further codec or centre."""

import functools
import warnings

import faiss
import numpy as np
import pytest
from growth_cases import (
    CODE,
    D,
    exhaustive,
    further_centres,
    further_codecs,
    recall,
    source,
    stream,
    topics,
)
from index_cases import (
    IP,
    L2,
    all_scores,
    assert_same_index,
    assert_same_results,
    overlap,
    snapshot,
    with_raw_scores,
)

import faiss_bebr
from faiss_bebr.tuning.measure import threads

pytestmark = pytest.mark.filterwarnings("error")
N = 3000
FIRST, SECOND = source(N, 0), source(N, 1)
BOTH, QUERIES = np.vstack([FIRST, SECOND]), np.vstack([source(60, 0, 1), source(60, 1, 1)])
DESCRIPTIONS = [CODE, f"IVF16,{CODE}", f"IVF,{CODE}", f"HNSW16,{CODE}"]
STRUCTURES = pytest.mark.parametrize("description", DESCRIPTIONS)
METRICS = pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])


def trained(description, x, metric=L2, **options):
    index = faiss.index_factory(x.shape[1], description, metric)
    faiss_bebr.configure(index, **options)
    index.train(x)
    return index


@functools.cache
def _with_both(description, metric):
    return stream(trained(description, FIRST, metric), BOTH)


def with_both(description, metric=L2):
    return faiss.clone_index(_with_both(description, metric))


def assert_as_good_as_a_fair_sample(index, description, x, queries):
    fair = stream(trained(description, x, index.metric_type), x)
    assert recall(exhaustive(index), queries, x) > recall(exhaustive(fair), queries, x) - 0.03
    assert overlap(index.search(queries, 10)[1], exhaustive(index).search(queries, 10)[1]) > 0.92


@STRUCTURES
@METRICS
def test_a_second_source_gets_a_codec(description, metric):
    index = with_both(description, metric)
    assert further_codecs(index) == 1
    assert_as_good_as_a_fair_sample(index, description, BOTH, QUERIES[60:])
    assert_as_good_as_a_fair_sample(index, description, BOTH, QUERIES[:60])


@STRUCTURES
@METRICS
def test_scores_of_both_codecs_are_those_of_the_reconstructions(description, metric):
    index = with_raw_scores(exhaustive(with_both(description, metric)))
    rows = index.reconstruct_n()
    between = (QUERIES[:60] + QUERIES[60:]) / 2
    exact = faiss.pairwise_distances(between, rows, metric)
    scores, found = index.search(between, 20)
    np.testing.assert_allclose(scores, np.take_along_axis(exact, found, 1), 0.004, 0.01)
    np.testing.assert_allclose(all_scores(index, between[:2]), exact[:2], atol=0.05)
    assert overlap(found, faiss.knn(between, rows, 20, metric)[1]) > 0.99
    assert (((found < N).any(1)) & ((found >= N).any(1))).mean() > 0.2

    radius = float(np.median(scores[:, -1]))
    limits, _, labels = index.range_search(between, radius)
    inside = exact < radius if metric == L2 else exact > radius
    assert abs(len(labels) - inside.sum()) < 0.02 * inside.sum()
    assert inside[np.repeat(np.arange(60), np.diff(limits).astype(int)), labels].mean() > 0.99


@STRUCTURES
def test_copies_of_either_source_get_their_true_scores(description):
    scores, found = with_both(description).search(BOTH[::40], 1)
    np.testing.assert_array_equal(found[:, 0], np.arange(len(BOTH))[::40])
    errors = ((with_both(description).reconstruct_n() - BOTH)[::40] ** 2).sum(1)
    assert np.quantile(scores[:, 0] / errors, 0.98) < 0.05


@STRUCTURES
def test_pages_selectors_and_batches_agree(description):
    index = exhaustive(with_both(description))
    between = (QUERIES[:60] + QUERIES[60:]) / 2
    scores, found = index.search(between, 40)
    assert_same_results(index.search(between, 10), (scores[:, :10], found[:, :10]))
    assert_same_results(index.search(between[7:8], 40), (scores[7:8], found[7:8]))
    with threads(2):
        assert_same_results(index.search(between, 40), (scores, found))
    odd = faiss.IDSelectorBatch(np.arange(1, len(BOTH), 2))
    filtered = faiss_bebr.search(index, between, 5, selectors=[odd] * 60)[1]
    assert overlap(filtered, [row[row % 2 == 1][:5] for row in found]) > 0.99


@STRUCTURES
@pytest.mark.parametrize("flags", [0, faiss.IO_FLAG_MMAP])
def test_further_codecs_are_saved(description, flags, tmp_path):
    index = with_both(description)
    faiss.write_index(index, str(tmp_path / "index"))
    copy = faiss.read_index(str(tmp_path / "index"), flags)
    assert_same_index(copy, index, QUERIES)
    for each in (index, copy):
        each.add(source(300, 1, 2))
    assert snapshot(copy) == snapshot(index)


@STRUCTURES
@METRICS
def test_a_source_that_only_lies_elsewhere_gets_a_centre(description, metric):
    rows = np.random.default_rng(0).standard_normal((2 * N + 100, D), "float32")
    rows[N:] += 2
    index = stream(trained(description, rows[:N], metric), rows[: 2 * N])
    # The inner product also needs factors that remove the error along that centre.
    assert further_centres(index) > 0 and (metric == IP or further_codecs(index) == 0)
    errors = ((index.reconstruct_n() - rows[: 2 * N]) ** 2).sum(1)
    assert errors[N:].mean() < 1.3 * errors[:N].mean()
    assert_as_good_as_a_fair_sample(index, description, rows[: 2 * N], rows[2 * N :])


@STRUCTURES
@pytest.mark.parametrize("scale", [1e-4, 1 / 30, 30, 1e4])
def test_a_source_of_another_scale_is_found(description, scale):
    x = np.vstack([FIRST, scale * source(N, 0, 2)])
    index = stream(trained(description, FIRST), x)
    queries = scale * QUERIES[:60]
    usual = recall(exhaustive(index), QUERIES[:60], x)
    assert min(usual, recall(exhaustive(index), queries, x)) > 0.93


@STRUCTURES
def test_sources_may_be_mixed(description):
    x = np.vstack([FIRST[:1000], np.hstack([FIRST[1000:], SECOND[1000:]]).reshape(-1, D)])
    index = stream(trained(description, FIRST), x, step=1000)
    assert further_codecs(index) == 1
    assert_as_good_as_a_fair_sample(index, description, x, QUERIES)


@STRUCTURES
def test_rows_that_come_one_at_a_time_get_a_codec_in_the_end(description):
    index = stream(trained(description, FIRST), FIRST)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stream(index, SECOND[:600], step=1)
    said = ["too few for a codec" in str(warning.message) for warning in caught]
    assert said == ([] if description.startswith("IVF,") else [True])
    errors = ((index.reconstruct_n(N, 600) - SECOND[:600]) ** 2).sum(1)
    assert errors[400:].mean() < errors[:200].mean() / 20


def test_the_codecs_are_bounded_and_a_warning_then_takes_over():
    index = trained(CODE, FIRST)
    for which in range(4):
        stream(index, source(1000, which))
    assert further_codecs(index) == 3
    with pytest.warns(RuntimeWarning, match="left the trained range"):
        stream(index, source(1000, 4))
    assert further_codecs(index) == 3
    index.remove_ids(np.r_[1000:2000, 4000:5000])
    assert further_codecs(index) == 2
    stream(index, source(1000, 5))
    assert further_codecs(index) == 3
    kept = np.vstack([source(1000, which) for which in (0, 2, 3, 5)])
    errors = ((index.reconstruct_n() - kept) ** 2).sum(1).reshape(4, -1).mean(1)
    assert errors.max() < 0.03


@pytest.mark.parametrize("description", [CODE, f"IVF16,{CODE}", f"HNSW16,{CODE}"])
def test_a_fair_sample_needs_nothing_more_in_any_order(description):
    for x in (BOTH, topics(6000, count=12), np.vstack([FIRST, np.repeat(FIRST[:1], 600, 0)])):
        assert further_centres(stream(trained(description, x[::2].copy()), x)) == 0


@pytest.mark.parametrize("description", [CODE, f"IVF16,{CODE}"])
@pytest.mark.parametrize("options", [{}, {"two_stage": False}])
def test_clones_that_met_other_sources_are_merged(description, options):
    ours = trained(description, FIRST, **options)
    theirs = faiss.clone_index(ours)
    stream(ours, BOTH[2000:4000])
    stream(theirs, np.vstack([source(1000, 2), BOTH[2500:3000], SECOND[-500:]]))
    expected = np.vstack([ours.reconstruct_n(), theirs.reconstruct_n()])
    ours.merge_from(theirs, ours.ntotal if "IVF" in description else 0)
    np.testing.assert_allclose(ours.reconstruct_n(), expected, atol=1e-5)
    assert (further_codecs(ours), further_codecs(theirs)) == (3, 0)
    assert (
        overlap(exhaustive(ours).search(QUERIES, 10)[1], faiss.knn(QUERIES, expected, 10)[1]) > 0.98
    )


@METRICS
def test_second_entries_have_their_codecs(metric):
    index = stream(trained(f"IVF32,{CODE}", FIRST, metric, lists_per_vector=2), BOTH)
    best = dict(
        zip(*(row[0] for row in exhaustive(index).search(QUERIES[70:71], 6000)[::-1]), strict=True)
    )
    index.nprobe = 3
    scores, found = index.search(QUERIES[70:71], 200)
    assert len(set(found[0])) == 200
    np.testing.assert_allclose(scores[0], [best[label] for label in found[0]], atol=0.02)


def test_a_graph_gives_up_its_edge_codes():
    index = stream(trained(f"HNSW16,{CODE}", FIRST, edge_bits=32), BOTH)
    assert_as_good_as_a_fair_sample(index, f"HNSW16,{CODE}", BOTH, QUERIES)
    assert_same_index(faiss.deserialize_index(faiss.serialize_index(index)), index, QUERIES)


@STRUCTURES
def test_an_upsert_may_bring_the_source(description):
    index = stream(trained(description, FIRST), FIRST)
    faiss_bebr.upsert(index, SECOND[:900], np.arange(900))
    x = np.vstack([SECOND[:900], FIRST[900:]])
    assert further_codecs(index) == 1 and recall(index, QUERIES, x) > 0.9


def test_codes_that_leave_the_index_are_those_of_its_first_codec():
    flat, lists = with_both(CODE), with_both(f"IVF16,{CODE}")
    plain = trained(CODE, FIRST)
    np.testing.assert_array_equal(flat.sa_encode(BOTH), plain.sa_encode(BOTH))
    codes = faiss.vector_to_array(flat.codes).reshape(len(BOTH), -1)
    np.testing.assert_array_equal(
        codes, plain.sa_encode(np.vstack([FIRST, flat.reconstruct_n(N, N)]))
    )
    flat.add_sa_codes(codes[:100], np.arange(100))
    np.testing.assert_array_equal(flat.reconstruct_n(2 * N, 100), flat.reconstruct_n(0, 100))
    assert (flat.search(FIRST[:100], 2)[1] % (2 * N) == np.arange(100)[:, None]).all()

    empty, size = trained(f"IVF16,{CODE}", FIRST), lists.invlists.list_size(3)
    empty.invlists.add_entries(3, size, lists.invlists.get_ids(3), lists.invlists.get_codes(3))
    ids = faiss.rev_swig_ptr(lists.invlists.get_ids(3), size)
    empty.set_direct_map_type(faiss.DirectMap.Hashtable)
    decoded = trained(f"IVF16,{CODE}", FIRST)
    expected = decoded.sa_decode(decoded.sa_encode(lists.reconstruct_n()[ids]))
    assert np.median(np.abs(empty.reconstruct_batch(ids) - expected)) < 1e-3


@STRUCTURES
def test_reset_forgets_them(description):
    index = with_both(description)
    index.reset()
    assert (further_codecs(index), further_centres(index)) == (0, 0)
    assert_same_index(stream(index, BOTH), with_both(description), QUERIES)


@STRUCTURES
@METRICS
def test_an_upgrade_serves_both_codecs(description, metric):
    index, ids = with_both(description, metric), np.arange(0, len(BOTH), 3)
    turn = np.linalg.qr(np.random.default_rng(1).standard_normal((48, 48)))[0][:D].astype("float32")
    with pytest.warns(RuntimeWarning, match="without new_queries"):
        binarizer = faiss_bebr.train_compatible(index, ids, BOTH[ids] @ turn, steps=10)
    new = faiss_bebr.upgrade(index, binarizer)
    x = np.vstack([BOTH, source(1000, 1, 2)])
    new.add(x[len(BOTH) :] @ turn)
    assert recall(exhaustive(new), QUERIES @ turn, x @ turn) > 0.95
