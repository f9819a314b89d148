"""Recall and scores on data that is unlike text embeddings."""

import faiss
import numpy as np
import pytest
from benchmarks.awkward.families import FAMILIES
from benchmarks.awkward.properties import LIMITS, Case, Indexes, Truth, build

import faiss_bebr

IP, L2 = faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2
STRUCTURES = ("", "IVF16,", "HNSW16,")


def normal(n, d, seed=0):
    return np.random.default_rng(seed).standard_normal((n, d), "float32")


def unit(x):
    return (x / np.linalg.norm(x, axis=1, keepdims=True)).astype("float32")


def recall(description, x, queries, metric=L2):
    labels = build(description, x, metric).search(queries, 10)[1]
    return Truth(x, queries, metric).recall(labels)


# Each family in both metrics. `make benchmark ARGS=awkward` runs many more.
@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_the_properties_hold(seed):
    case = Case.draw(seed)
    losses = Indexes(case).losses()
    assert not {name: loss for name, loss in losses.items() if loss > LIMITS[name]}, case


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(Case(57, "spectrum", 2, 4500, 8, L2), id="coarse scores"),
        pytest.param(Case(45, "categorical", 300, 1500, 3, L2), id="low estimates"),
        pytest.param(Case(96, "sparse", 300, 4500, 8, IP), id="sparse edges"),
        pytest.param(Case(101, "categorical", 16, 4500, 6, L2), id="far clump"),
    ],
)
def test_a_search_does_without_edge_codes_where_they_mislead(case):
    indexes = Indexes(case)
    graph = build(f"HNSW16,{case.code}", indexes.x, case.metric)
    unguided = indexes.recall(graph)
    faiss_bebr.configure(graph, edge_bits=case.edge_bits)
    assert indexes.recall(graph) >= unguided - 0.015


@pytest.mark.parametrize(
    ("case", "least"),
    [
        pytest.param(Case(145, "groups", 48, 4500, 1, L2), 0.18, id="levels"),
        pytest.param(Case(175, "cone", 128, 4500, 1, L2, True), 0.41, id="decoder"),
    ],
)
def test_neighbors_found_outweigh_the_error_of_a_per_bit_decoder(case, least):
    indexes, index = Indexes(case), faiss.index_factory(case.d, case.code)
    faiss_bebr.configure(index, seed=2)
    index.train(indexes.x)
    index.add(indexes.x)
    assert indexes.recall(index) >= least


def test_near_copies_among_other_rows_are_ordered_as_their_reconstructions():
    indexes = Indexes(Case(161, "duplicates", 1024, 400, 4, L2))
    truth = Truth(indexes.flat.reconstruct_n(0, len(indexes.x)), indexes.queries, L2)
    assert truth.recall(indexes.search(indexes.flat)) >= 1 - LIMITS["scan"]


def test_the_inner_product_orders_a_few_groups_that_lie_far_from_the_origin():
    indexes = Indexes(Case(144, "groups", 16, 4500, 3, IP))
    assert indexes.recall(indexes.flat) >= 0.975


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("width", [100, 1000])
def test_one_wide_direction_costs_the_others_little(structure, width):
    rows = normal(4800, 48)
    rows[:, 0] *= width
    rows = rows @ np.linalg.qr(normal(48, 48, 1))[0]
    assert recall(structure + "RBE384", rows[300:], rows[:300]) >= 0.975


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("metric", [IP, L2])
@pytest.mark.parametrize("groups", [1, 2])
def test_tight_groups_of_unit_vectors_are_as_easy_as_one_loose_one(structure, metric, groups):
    rows = unit(normal(3500, 64))
    loose = recall("RBE384", rows[500:], rows[:500])
    rows = unit(rows + 10 * unit(normal(groups, 64, 1))[np.arange(3500) % groups])
    assert recall(structure + "RBE384", rows[500:], rows[:500], metric) >= loose - 0.03


def test_the_two_stage_scan_holds_where_all_queries_have_the_same_neighbors():
    losses = Indexes(Case(3368, "offset", 64, 4500, 4, IP)).losses()
    assert losses["two-stage"] <= LIMITS["two-stage"]


def test_lengths_that_nearly_agree_are_kept():
    rows = unit(normal(3300, 16)) * (1 + 0.003 * np.tanh(normal(3300, 1, 1)))
    assert recall("RBE192", rows[300:], rows[:300], IP) >= 0.995


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("metric", [IP, L2])
@pytest.mark.parametrize("value", [65504, -1e14])
def test_outliers_cost_the_others_nothing(structure, metric, value):
    x, queries = normal(3000, 32), normal(500, 32, 1)
    clean = recall(structure + "RBE128", x, queries, metric)
    x[[17, 1000, 2500], [5, 9, 5]] = value
    assert recall(structure + "RBE128", x, queries, metric) >= clean - 0.02


@pytest.mark.parametrize("structure", STRUCTURES)
def test_whole_numbers_of_a_small_range_are_stored_exactly(structure):
    x = np.random.default_rng(0).integers(-3, 13, (1000, 24)).astype("float32")
    index = build(structure + "RBE96", x, L2)
    np.testing.assert_allclose(index.reconstruct_n(0, 1000), x, atol=1e-5)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_distances_are_those_to_the_reconstructions_however_far_the_centre(structure):
    rows = normal(3100, 24) + 3000 * unit(normal(4, 24, 1))[np.arange(3100) % 4]
    x, queries = rows[100:], rows[:100]
    index = build(structure + "RBE384", x, L2)
    distances, labels = index.search(queries, 10)
    stored = index.reconstruct_n(0, len(x)).astype("float64")
    exact = np.square(stored[labels] - queries[:, None]).sum(axis=2)
    np.testing.assert_allclose(distances, exact, rtol=2**-8)

    limits, _, _ = index.range_search(queries[:1], float(exact[0, 4:6].mean()))
    assert limits[1] == 5
    computer = index.get_distance_computer()
    computer.set_query(faiss.swig_ptr(queries[0]))
    assert computer(int(labels[0, 0])) == pytest.approx(distances[0, 0], rel=2**-8)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("metric", [IP, L2])
def test_a_scale_changes_nothing_or_is_refused(structure, metric):
    x, queries = unit(normal(1000, 32)), unit(normal(200, 32, 1))
    usual = build(structure + "RBE128", x, metric).search(queries, 10)[1]
    for scale in (2.0**-50, 2.0**45):
        scaled = build(structure + "RBE128", x * scale, metric).search(queries * scale, 10)[1]
        assert faiss.eval_intersection(scaled, usual) >= 0.8 * usual.size
        lost = Truth(x, queries, metric).recall(usual) - Truth(x, queries, metric).recall(scaled)
        assert lost < 0.02
    for scale in (1e-19, 1e18):
        index = faiss.index_factory(32, structure + "RBE128", metric)
        with pytest.raises(RuntimeError, match=r"holds lengths from 1e-17 to 1e\+15"):
            index.train(x * scale)
        assert not index.is_trained


def test_empty_directions_keep_something_for_later_rows():
    sample = normal(3000, 32)
    sample[:, 16:] = 0
    index = faiss.index_factory(32, "RBE256")
    index.train(sample)
    later = normal(200, 32, 1)
    error = np.square(index.sa_decode(index.sa_encode(later)) - later)
    assert error[:, 16:].mean() < 0.3


@pytest.mark.parametrize("structure", ["", "HNSW16,"])
def test_an_index_that_trains_itself_waits_for_varied_rows(structure):
    x, queries = unit(normal(6000, 48)), unit(normal(400, 48, 1))
    templates = x[np.arange(17000) % 20] + 0.002 * normal(17000, 48, 2)
    index = faiss.index_factory(48, structure + "RBE192")
    index.add(templates)
    assert not index.is_trained
    index.add(x)
    assert index.is_trained
    index.remove_ids(faiss.IDSelectorRange(0, 17000))
    parameters = faiss.SearchParametersHNSW(efSearch=96) if structure else None
    found = Truth(x, queries, L2).recall(index.search(queries, 10, params=parameters)[1])
    assert found >= recall(structure + "RBE192", x, queries) - 0.02


def test_it_does_not_wait_for_ever():
    index = faiss.index_factory(8, "RBE64")
    copies = np.tile(normal(4, 8), (8192, 1))
    for _ in range(4):
        assert not index.is_trained
        index.add(copies)
    assert index.is_trained


def test_a_binarizer_of_the_inner_product_serves_l2():
    rows = unit(normal(2300, 32) + 30 * unit(normal(1, 32, 1)))
    x, queries = rows[300:], rows[:300]
    index = faiss_bebr.index_factory(32, "RBE192", L2, build("RBE192", x, IP).binarizer)
    index.add(x)
    assert Truth(x, queries, L2).recall(index.search(queries, 10)[1]) >= 0.93


@pytest.mark.parametrize("structure", STRUCTURES)
def test_queries_may_be_long_in_a_direction_where_the_vectors_are_constant(structure):
    """As a language model's states are, against its output matrix. It changes no ranking."""
    x, queries = normal(3000, 64) + 0.8, normal(300, 64, 1)
    x[:, 0] = 2
    far = queries + 100 * np.eye(64, dtype="float32")[0]
    turn = np.linalg.qr(normal(64, 64, 2))[0]
    x, queries, far = x @ turn, queries @ turn, far @ turn
    description = structure + "RBE192"
    assert recall(description, x, far, IP) >= recall(description, x, queries, IP) - 0.05
