import pickle

import faiss
import numpy as np
import pytest

import faiss_bebr


def test_trained_codes_answer_better_than_untrained_codes_and_floats(world, binarizer):
    rate = world.answer_rate(world.index("RBE48", binarizer), world.queries)
    assert rate > 0.94
    assert rate > world.answer_rate(world.index("RBE48"), world.queries) + 0.4
    assert rate > world.answer_rate(world.index("Flat"), world.queries) + 0.3


def test_the_report_foretells_the_answer_rates(world, fit):
    binarizer = fit(holdout=0.2)
    report = binarizer.report
    assert (report.held_out, report.candidates, report.steps) == (400, world.n, 120)
    trained, untrained = world.index("RBE48", binarizer), world.index("RBE48")
    assert report.answer_rate == pytest.approx(world.answer_rate(trained, world.queries), abs=0.06)
    assert report.baseline_answer_rate == pytest.approx(
        world.answer_rate(untrained, world.queries), abs=0.06
    )


@pytest.mark.parametrize("metric", [faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2])
@pytest.mark.parametrize("description", ["IVF16,RBE48", "HNSW16,RBE48", "RBE48p2"])
def test_every_kind_of_index_keeps_the_answers(world, binarizer, description, metric):
    flat = world.answer_rate(world.index("RBE48", binarizer), world.queries)
    index = world.index(description, binarizer, metric)
    assert index.binarizer.fingerprint == binarizer.fingerprint
    assert world.answer_rate(index, world.queries) > 0.97 * flat


def test_scores_are_cosines_of_codes(world, binarizer):
    index = world.index("RBE48", binarizer)
    by_distance = world.index("RBE48", binarizer, faiss.METRIC_L2)
    queries = world.queries[:20]
    signs = 2.0 * np.unpackbits(index.sa_encode(world.docs)[:, :6], axis=1, bitorder="little") - 1
    levels = signs[:, :24] + signs[:, 24:] / 2
    levels /= np.linalg.norm(levels, axis=1, keepdims=True)
    cosines = faiss_bebr._native.tower_output(binarizer, queries, True) @ levels.T
    best = -np.sort(-cosines)[:, :5]
    np.testing.assert_allclose(index.search(queries, 5)[0], best, atol=2e-3)
    np.testing.assert_allclose(by_distance.search(queries, 5)[0], 2 - 2 * best, atol=4e-3)


def test_a_result_does_not_depend_on_its_batch(world, binarizer):
    index = world.index("RBE48", binarizer)
    together = index.search(world.queries[:200], 3)[0]
    codes = index.sa_encode(world.docs[:200])
    for i in (0, 127, 199):
        np.testing.assert_array_equal(index.search(world.queries[i : i + 1], 3)[0][0], together[i])
        np.testing.assert_array_equal(index.sa_encode(world.docs[i : i + 1])[0], codes[i])


@pytest.mark.parametrize("signs", [True, False])
def test_reconstruct_estimates_the_document(world, fit, signs):
    estimates = world.index("RBE48", fit(signs=signs)).reconstruct_n(0, world.n)
    assert np.square(estimates - world.docs).sum() < 0.6 * world.docs.var(axis=0).sum() * world.n


def test_zero_and_huge_vectors_have_finite_scores(world, binarizer):
    index = world.index("RBE48", binarizer)
    odd = np.vstack([np.zeros(32), np.full(32, 1e14)]).astype("float32")
    index.add(odd)
    assert np.isfinite(index.search(odd, world.n + 2)[0]).all()


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"planes": 1}, 0.92),
        ({"planes": 3}, 0.92),
        ({"planes": 4}, 0.92),
        ({"learned_loops": True}, 0.92),
        ({"learned_loops": True, "planes": 4}, 0.92),
        ({"shared_towers": True}, 0.92),
        ({"binary_queries": True}, 0.92),
        ({"signs": False}, 0.92),
        ({"hidden": 0}, 0.92),
        ({"queue_batches": 4, "hard_negatives": 32, "both_directions": True}, 0.92),
        ({"recipe": "paper", "hidden": 64, "queue_batches": 2, "momentum": 0.5}, 0.75),
    ],
    ids=str,
)
def test_each_recipe_learns(world, fit, options, least):
    rate = world.answer_rate(world.index("RBE48", fit(**options)), world.queries)
    assert rate > least


def test_symmetric_search_binarizes_the_query(world, binarizer):
    index = world.index("RBE48", binarizer)
    asymmetric = world.answer_rate(index, world.queries)
    faiss_bebr.configure(index, symmetric=True)
    assert 0.85 * asymmetric < world.answer_rate(index, world.queries) < asymmetric


@pytest.mark.parametrize("d", [24, 32, 40])
def test_queries_may_come_from_another_model(world, quick, d):
    queries = world.model(d, seed=2)[1]
    binarizer = faiss_bebr.train_binarizer(
        queries[world.train], world.docs[world.train], 48, **quick
    )
    assert binarizer.d == max(d, 32)
    docs, queries = (
        np.pad(x, [(0, 0), (0, binarizer.d - x.shape[1])]) for x in (world.docs, queries)
    )
    assert world.answer_rate(world.index("RBE48", binarizer, docs=docs), queries) > 0.92


@pytest.mark.filterwarnings("ignore:training did not help")
def test_vectors_alone_keep_their_neighbors(world, quick):
    docs = world.docs[world.train]
    binarizer = faiss_bebr.train_binarizer(docs, nbits=48, **quick)
    queries = world.docs[world.test]
    nearest = (queries @ docs.T).argmax(axis=1)
    found = world.index("RBE48", binarizer, docs=docs).search(queries, 10)[1]
    assert (found == nearest[:, None]).any(axis=1).mean() > 0.85


def test_a_binarizer_survives_files_and_pickles(world, binarizer, tmp_path):
    index = world.index("RBE48", binarizer)
    binarizer.save(tmp_path / "binarizer")
    faiss.write_index(index, str(tmp_path / "index"))
    for other in (
        world.index("RBE48", faiss_bebr.Binarizer.load(tmp_path / "binarizer")),
        world.index("RBE48", pickle.loads(pickle.dumps(binarizer))),
        faiss.read_index(str(tmp_path / "index")),
    ):
        np.testing.assert_equal(other.search(world.queries, 3), index.search(world.queries, 3))


def test_codes_of_two_runs_cannot_be_merged(world, binarizer, fit):
    with pytest.raises(RuntimeError, match="binarizer"):
        world.index("RBE48", binarizer).merge_from(world.index("RBE48", fit(seed=7)))
