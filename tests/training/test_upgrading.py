import pickle

import faiss
import numpy as np
import pytest

import faiss_bebr

pytestmark = pytest.mark.filterwarnings("ignore:training did not help")

IP, L2 = faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2


@pytest.fixture(scope="module")
def new(world):
    return world.model(40, seed=2)


@pytest.fixture(scope="module")
def upgraded(world, quick):
    def upgraded(index, model, ids=None, **options):
        docs, queries = (x[world.train] for x in model)
        ids = world.train if ids is None else ids[world.train]
        return faiss_bebr.upgrade(
            index, faiss_bebr.train_compatible(index, ids, docs, queries, **quick | options)
        )

    return upgraded


@pytest.mark.parametrize("trained", [False, True], ids=["linear", "contrastive"])
@pytest.mark.parametrize(
    ("description", "metric"),
    [
        ("RBE48", IP),
        ("IVF16,RBE48", L2),
        ("IVF16,RBE48", IP),
        ("HNSW16,RBE48", L2),
        ("IDMap2,L2norm,RBE48", IP),
    ],
)
def test_a_new_model_searches_the_old_codes(
    world, binarizer, new, upgraded, description, metric, trained
):
    index = world.index(description, binarizer if trained else None, metric)
    ids = world.ids if "IDMap" in description else None
    before = faiss.serialize_index(index).tobytes()
    result = upgraded(index, new, ids)

    assert (result.d, result.ntotal, type(result)) == (40, world.n, type(index))
    assert faiss.serialize_index(index).tobytes() == before
    queries = 5 * new[1] if "L2norm" in description else new[1]
    old_rate = world.answer_rate(index, world.queries, ids)
    rate = world.answer_rate(result, queries, ids)
    assert rate > (0.97 * old_rate if trained else old_rate + 0.35)
    np.testing.assert_equal(
        pickle.loads(pickle.dumps(result)).search(queries[:50], 5), result.search(queries[:50], 5)
    )


@pytest.mark.parametrize("description", ["RBE48", "IVF16,RBE48", "HNSW16,RBE48"])
def test_the_codes_stay_byte_for_byte(world, new, upgraded, description):
    index = world.index(description)
    back = faiss_bebr.upgrade(upgraded(index, new, steps=12), index.binarizer)
    assert faiss.serialize_index(back).tobytes() == faiss.serialize_index(index).tobytes()


@pytest.mark.parametrize("trained", [False, True], ids=["linear", "contrastive"])
@pytest.mark.parametrize("description", ["IDMap,RBE48", "IDMap,IVF16,RBE48"])
def test_replaced_documents_rank_fairly(world, binarizer, new, upgraded, description, trained):
    index = upgraded(world.index(description, binarizer if trained else None), new, world.ids)
    docs, queries = new
    before = world.answer_rate(index, queries, world.ids)
    replaced = np.arange(0, world.n, 2)
    assert index.remove_ids(world.ids[replaced]) == len(replaced)
    index.add_with_ids(docs[replaced], world.ids[replaced])

    found = index.search(queries[world.test], 10)[1]
    hits = (found == world.ids[world.test, None]).any(axis=1)
    share = np.isin(found, world.ids[replaced]).mean()
    # The linear codes spend half their bits on style, so there the new ones are the better answers.
    assert 0.47 < share < (0.53 if trained else 0.66)
    assert min(hits[::2].mean(), hits[1::2].mean()) > before - 0.09


def test_a_graph_links_new_documents_to_old_ones(world, quick, new):
    docs, queries = new
    old = world.train
    index = world.index("HNSW16,RBE48", docs=world.docs[old])
    index = faiss_bebr.upgrade(
        index, faiss_bebr.train_compatible(index, old, docs[old], queries[old], **quick)
    )
    index.add(docs[world.test])
    assert world.answer_rate(index, queries) > 0.55


def test_upgrades_chain(world, new, upgraded):
    first = upgraded(world.index("RBE48"), new)
    newer = world.model(24, seed=3)
    second = upgraded(first, newer)
    assert second.d == 24
    assert world.answer_rate(second, newer[1]) > world.answer_rate(first, new[1]) - 0.05


def test_more_pairs_improve_an_index_of_the_same_model(world, fit, upgraded):
    index = world.index("RBE48", fit(pairs=world.train[:60]))
    better = upgraded(index, (world.docs, world.queries))
    before, after = (world.answer_rate(i, world.queries) for i in (index, better))
    assert after > before + 0.2


@pytest.mark.parametrize("metric", [IP, L2])
def test_old_vectors_may_have_any_length_and_centre(world, new, upgraded, metric):
    lengths = np.random.default_rng(0).uniform(80, 120, size=(world.n, 1))
    docs, queries = ((x * lengths + 300).astype("float32") for x in (world.docs, world.queries))
    index = world.index("RBE64", metric=metric, docs=docs)
    before, after = (
        world.answer_rate(index, queries),
        world.answer_rate(upgraded(index, new), new[1]),
    )
    assert after > max(before, 0.55)


def test_documents_alone_carry_the_old_models_quality_over(world, quick, new):
    index = world.index("RBE48")
    with pytest.warns(RuntimeWarning, match="not known how well real queries"):
        binarizer = faiss_bebr.train_compatible(index, world.train, new[0][world.train], **quick)
    rate = world.answer_rate(faiss_bebr.upgrade(index, binarizer), new[1])
    assert rate > 0.9 * world.answer_rate(index, world.queries)


@pytest.mark.parametrize("noise", [0, 0.08])
def test_without_queries_the_report_is_of_the_neighbors_that_are_kept(world, quick, new, noise):
    index = world.index("RBE96")
    docs = (new[0] + noise * np.random.default_rng(0).normal(size=new[0].shape)).astype("float32")
    with pytest.warns(RuntimeWarning, match=r"keep \d+% of their neighbors"):
        binarizer = faiss_bebr.train_compatible(index, world.train, docs[world.train], **quick)
    old = index.search(index.reconstruct_batch(world.test), 11)[1]
    found = faiss_bebr.upgrade(index, binarizer).search(docs[world.test], 11)[1]
    kept = [len(set(a) & set(b) - {i}) for i, a, b in zip(world.test, old, found, strict=True)]
    assert binarizer.report.answer_rate == pytest.approx(np.mean(kept) / 10, abs=0.04)
    assert binarizer.report.answer_rate < (0.7 if noise else 0.9)


def test_old_codes_are_found_again_when_the_lists_change_during_a_run(world, quick, new):
    results = []
    for moves in (False, True):
        index = world.index("IVF16,RBE48")
        ids = np.arange(200, 2000)

        def remove_others(now, index=index, moves=moves):
            index.remove_ids(np.arange(200 if moves else 0))

        options = quick | {"steps": 24, "negatives": 0, "progress": remove_others}
        results.append(faiss_bebr.train_compatible(index, ids, *(x[ids] for x in new), **options))
    assert pickle.dumps(results[0]) == pickle.dumps(results[1])


def test_the_papers_recipe_upgrades_too(world, binarizer, new, upgraded):
    index = world.index("RBE48", binarizer)
    result = upgraded(index, new, recipe="paper", hidden=64, queue_batches=2, momentum=0.5)
    assert world.answer_rate(result, new[1]) > 0.55


def test_reconstruct_answers_in_the_new_models_space(world, new, upgraded):
    estimates = upgraded(world.index("RBE96"), new).reconstruct_n(0, world.n)
    assert np.square(estimates - new[0]).sum() < 0.3 * new[0].var(axis=0).sum() * world.n


def test_an_upgrade_resumes_from_its_checkpoint(world, new, upgraded, tmp_path):
    index = world.index("IVF16,RBE48")

    def stop(now):
        raise KeyboardInterrupt

    options = {"steps": 24, "queue_batches": 2}
    with pytest.raises(KeyboardInterrupt):
        upgraded(index, new, checkpoint=tmp_path / "run", progress=stop, **options)
    resumed = upgraded(index, new, checkpoint=tmp_path / "run", **options)
    assert pickle.dumps(resumed) == pickle.dumps(upgraded(index, new, **options))


def test_a_binarizer_of_other_codes_is_refused(world, binarizer, fit, new, upgraded):
    foreign = upgraded(world.index("RBE48", fit(seed=7)), new).binarizer
    for index in (world.index("RBE48", binarizer), world.index("RBE48")):
        with pytest.raises(RuntimeError, match="not trained against this index's codes"):
            faiss_bebr.upgrade(index, foreign)


@pytest.mark.parametrize("description", ["RBE48", "IVF16,RBE48", "HNSW16,RBE48", "IDMap,RBE48"])
def test_an_unknown_id_is_named(world, new, description):
    ids = world.ids if "IDMap" in description else np.arange(world.n)
    ids[-1] = 77777
    with pytest.raises(RuntimeError, match="77777"):
        faiss_bebr.train_compatible(world.index(description), ids, *new)


def test_bad_arguments_are_named(world, new):
    index, ids, (docs, queries) = world.index("RBE48"), np.arange(world.n), new
    spoiled = queries.copy()
    spoiled[5, 6] = np.nan
    for arguments, error, message in [
        ((index, ids[1:], docs), RuntimeError, "2399 ids and 2400 new documents"),
        ((index, ids, docs, queries[1:]), RuntimeError, "2399 new queries and 2400"),
        ((index, ids, docs, spoiled), RuntimeError, "row 5 of the new queries has a NaN"),
        ((index, ids / 2, docs), TypeError, "integers"),
        ((faiss.index_factory(32, "RBE48"), ids, docs), RuntimeError, "not trained"),
        ((world.index("Flat"), ids, docs), RuntimeError, "not an RBE index"),
        ((world.index("PCA16,RBE48"), ids, docs), RuntimeError, "transform"),
        ((world.index("RBE48,RFlat"), ids, docs), RuntimeError, "Refine"),
        ((None, ids, docs), TypeError, "ndex"),
    ]:
        with pytest.raises(error, match=message):
            faiss_bebr.train_compatible(*arguments)
    with pytest.raises(RuntimeError, match="codes come from train_binarizer"):
        faiss_bebr.train_compatible(index, ids, docs, recipe="paper")


@pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])
@pytest.mark.parametrize("temperature", [0.015, 0.035, 0.1])
def test_a_long_run_keeps_new_codes_as_good_as_old_ones(metric, temperature):
    """The vectors fill half of the old space, and no code can follow a tower into the rest."""
    random = np.random.default_rng(0)
    meanings = random.normal(size=(3000, 16))
    old, new = random.normal(size=(16, 32)), random.normal(size=(16, 48))
    docs, queries = meanings @ new, (meanings + random.normal(size=meanings.shape)) @ new
    index = faiss.index_factory(32, "RBE64", metric)
    index.train(meanings @ old)
    index.add(meanings @ old)

    small = {"hidden": 16, "batch_size": 128, "negatives": 128, "steps": 800, "holdout": 0}
    binarizer = faiss_bebr.train_compatible(
        index, np.arange(2000), docs[:2000], queries[:2000], temperature=temperature, **small
    )
    upgraded = faiss_bebr.upgrade(index, binarizer)

    def answer_rate():
        found = upgraded.search(queries[2000:], 10)[1]
        return (found == np.arange(2000, 3000)[:, None]).any(axis=1).mean()

    with_old_codes = answer_rate()
    upgraded.reset()
    upgraded.add(docs)
    assert with_old_codes > 0.45
    assert answer_rate() > 0.95 * with_old_codes
