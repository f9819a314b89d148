"""What a run does besides learning: checks, progress, stopping, resuming and reading inputs."""

import _thread
import contextlib
import math
import pickle
import signal
import threading
import tracemalloc

import faiss
import numpy as np
import pytest

import faiss_bebr
from faiss_bebr.training import TrainingOptions
from faiss_bebr.tuning.measure import threads

pytestmark = pytest.mark.filterwarnings("ignore:training did not help")


class Stop(Exception):
    pass


def stop_at(step):
    def progress(now):
        if now.step >= step:
            raise Stop

    return progress


def test_the_seed_alone_decides_the_result(fit):
    large = {"steps": 3, "hidden": 300, "batch_size": 600, "holdout": 0}
    first = pickle.dumps(fit(**large))
    with threads(3):
        assert pickle.dumps(fit(**large)) == first
    assert pickle.dumps(fit(**large, seed=1)) != first


def test_progress_counts_down(fit, capsys):
    seen = []
    fit(progress=seen.append, verbose=True, patience=0)
    assert [now.step for now in seen] == list(range(10, 121, 10))
    assert seen[-1].loss < seen[0].loss
    assert seen[0].seconds_left > seen[-1].seconds_left == 0
    lines = capsys.readouterr().err.splitlines()
    assert lines[:-1] == [str(now) for now in seen]
    assert "100 held-out pairs" in lines[-1]


@pytest.mark.parametrize("options", [{}, {"queue_batches": 3, "both_directions": True}], ids=str)
def test_a_resumed_run_equals_an_unbroken_one(fit, tmp_path, options):
    path = tmp_path / "run"
    with pytest.raises(Stop):
        fit(checkpoint=path, progress=stop_at(50), **options)
    seen = []
    resumed = fit(checkpoint=path, progress=seen.append, **options)
    assert seen[0].step == 60
    assert pickle.dumps(resumed) == pickle.dumps(fit(**options))


def test_a_wrong_checkpoint_is_refused_and_kept(world, fit, tmp_path):
    path = tmp_path / "run"
    fit(checkpoint=path, steps=2)
    intact = path.read_bytes()
    for change in ({"steps": 3}, {"steps": 2, "pairs": world.train[::-1]}):
        with pytest.raises(RuntimeError, match="other data or options"):
            fit(checkpoint=path, **change)
    assert path.read_bytes() == intact
    for content, message in (
        (intact[:-1], "damaged"),
        (intact[:99] + bytes([intact[99] ^ 1]) + intact[100:], "damaged"),
        (b"some other file " * 9, "not a checkpoint"),
    ):
        path.write_bytes(content)
        with pytest.raises(RuntimeError, match=message):
            fit(checkpoint=path, steps=2)
        assert path.read_bytes() == content
    path.write_bytes(b"")  # as a new temporary file is
    with path.open("rb") as file:
        fit(checkpoint=path, steps=2)
        assert file.read(8) == intact[:8]


def test_an_unwritable_checkpoint_fails_before_any_step(fit, tmp_path):
    with pytest.raises(RuntimeError, match="missing"):
        fit(checkpoint=tmp_path / "missing" / "run", progress=stop_at(0))


def test_ctrl_c_stops_a_run_between_checks(fit):
    timer = threading.Timer(0.1, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt), contextlib.ExitStack() as stack:
        # A background job starts with SIGINT ignored.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGINT, before)
        stack.callback(timer.cancel)
        timer.start()
        fit(steps=10**6, batch_size=2000, hidden=512, progress=stop_at(0))


def test_divergence_is_named_and_leaves_the_last_checkpoint(fit, tmp_path):
    path = tmp_path / "run"
    saved = []
    for _ in range(2):
        with pytest.raises(RuntimeError, match=r"diverged at step 2.*learning_rate.*last good"):
            fit(learning_rate=1e25, checkpoint=path)
        saved.append(path.read_bytes())
    assert saved[0] == saved[1]


def test_a_run_that_only_gets_worse_stops_early_and_warns(quick):
    # A query is its document plus noise, so the start is right and long steps only harm it.
    docs, noise = np.random.default_rng(0).normal(size=(2, 2000, 24))
    options = quick | {"learning_rate": 3.0, "patience": 2}
    with pytest.warns(RuntimeWarning, match="training did not help"):
        report = faiss_bebr.train_binarizer(docs + noise, docs, 48, **options).report
    assert (report.best_step, report.steps) == (0, 20)


def test_without_a_holdout_the_last_step_is_kept(fit):
    report = fit(holdout=0, steps=5).report
    assert (report.held_out, report.best_step) == (0, 5)
    assert math.isnan(report.answer_rate)


def test_any_layout_of_the_same_numbers_gives_the_same_result(world, quick):
    queries, docs = world.queries.astype("float16"), world.docs.astype("float16")
    layouts = [
        lambda x: x,
        lambda x: x.astype("float32"),
        lambda x: x.astype(">f4"),
        lambda x: np.asfortranarray(x, "float64"),
        lambda x: np.repeat(x[::-1], 2, axis=1)[::-1, ::2],
    ]
    options = quick | {"steps": 4, "holdout": 0}
    results = {
        pickle.dumps(faiss_bebr.train_binarizer(lay(queries), lay(docs), 48, **options))
        for lay in layouts
    }
    assert len(results) == 1


def test_a_mapped_file_is_not_copied(world, quick, tmp_path):
    np.save(tmp_path / "corpus.npy", np.tile(world.docs.astype("float16"), (20, 1)))
    corpus = np.load(tmp_path / "corpus.npy", mmap_mode="r")
    tracemalloc.start()
    try:
        faiss_bebr.train_binarizer(
            world.queries, world.docs, 48, corpus=corpus, **quick | {"steps": 2, "holdout": 0}
        )
        assert tracemalloc.get_traced_memory()[1] < corpus.nbytes / 10
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("n", "d"), [(8, 1), (20, 7), (60, 100)])
def test_tiny_inputs_work(world, n, d):
    x = np.random.default_rng(0).normal(size=(n, d)).astype("float32")
    binarizer = faiss_bebr.train_binarizer(x, x, 16, hidden=4, steps=3)
    assert np.isfinite(world.index("RBE16", binarizer, docs=x).search(x, n)[0]).all()


@pytest.mark.parametrize("dtype", ["float16", "float32"])
@pytest.mark.parametrize(("value", "words"), [(np.nan, "a NaN"), (-np.inf, "an infinity")])
@pytest.mark.parametrize(
    ("argument", "name"), [("queries", "queries"), ("docs", "documents"), ("corpus", "corpus")]
)
def test_a_bad_value_is_located(world, argument, name, value, words, dtype):
    inputs = {key: world.docs.astype(dtype) for key in ("queries", "docs", "corpus")}
    inputs[argument][2345, 3] = value
    with pytest.raises(RuntimeError, match=f"row 2345 of the {name} has {words} in column 3"):
        faiss_bebr.train_binarizer(**inputs)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"docs": np.ones((19, 4))}, RuntimeError, "20 queries and 19 documents"),
        ({"docs": np.ones((20, 4))}, RuntimeError, "same document"),
        ({"docs": np.ones((20, 0))}, RuntimeError, "columns, not 0"),
        ({"docs": np.full((20, 4), 1e20)}, RuntimeError, "beyond 1e15"),
        ({"docs": np.ones(20)}, ValueError, "one vector a row"),
        ({"docs": [["a"]]}, TypeError, "real numbers"),
        ({"queries": np.eye(3)}, RuntimeError, "at least 8 rows"),
        ({"queries": np.ones((0, 4))}, RuntimeError, "at least 8 rows"),
        ({"corpus": np.ones((9, 5))}, RuntimeError, "corpus has 5 columns"),
        ({"docs": np.eye(20), "shared_towers": True}, RuntimeError, "one model"),
        ({"nbits": 250}, RuntimeError, "multiple of 8"),
        ({"planes": 3}, RuntimeError, "planes"),
        ({"planes": 8}, RuntimeError, "between 1 and 4"),
        ({"temperature": 0}, RuntimeError, "temperature must be positive"),
        ({"holdout": np.nan}, RuntimeError, "holdout must be between"),
        ({"hidden": 0, "linear_path": False}, RuntimeError, "no network"),
        ({"batch_negatives": False}, RuntimeError, "queue_batches"),
        ({"steps": -1}, TypeError, "steps must be an integer"),
        ({"epochs": 3}, TypeError, "'epochs' is not a training option"),
        ({"recipe": "best"}, ValueError, "recipe"),
        ({"progress": 1}, TypeError, "callable"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments_are_named(change, error, message):
    with pytest.raises(error, match=message):
        faiss_bebr.train_binarizer(**{"queries": np.eye(20, 4), **change})


def test_every_documented_option_is_known():
    options = dict.fromkeys(TrainingOptions.__annotations__) | {"recipe": "default", "steps": 1}
    assert faiss_bebr.train_binarizer(np.eye(8), nbits=8, **options).report.steps == 1


def few_pairs(useful, **options):
    """The answer rate and the binarizer from 300 pairs, far fewer than a tower's 2,048 weights.

    A query is like its answer in the columns `useful`. The towers start from the first 32 of 64.
    """
    random = np.random.default_rng(0)
    docs, queries = random.normal(size=(2, 2300, 64)).astype("float32")
    docs[:, 32:] *= 0.6
    queries[:, useful] = docs[:, useful] + 0.9 * queries[:, useful]
    small = {"hidden": 0, "batch_size": 64, "negatives": 64, "learning_rate": 0.02, "holdout": 0.3}
    binarizer = faiss_bebr.train_binarizer(
        queries[:300], docs[:300], 64, corpus=docs, **(small | options)
    )
    index = faiss_bebr.index_factory(64, "RBE64", faiss.METRIC_INNER_PRODUCT, binarizer)
    index.add(docs)
    found = index.search(queries[300:], 10)[1]
    return (found == np.arange(300, 2300)[:, None]).any(axis=1).mean(), binarizer


def test_a_slower_pass_wins_when_few_pairs_are_learned_by_heart():
    one_pass = few_pairs(slice(16, 48), steps=117)[0]
    assert few_pairs(slice(16, 48))[0] > one_pass + 0.05


def test_the_first_pass_stays_when_the_start_is_poor():
    rate, binarizer = few_pairs(slice(28, 64))
    assert binarizer.report.best_step <= 117 < binarizer.report.steps
    assert rate > 2 * few_pairs(slice(28, 64), steps=117, learning_rate=0.002)[0]


@pytest.mark.parametrize("step", [50, 117, 137])
def test_a_run_of_two_passes_resumes_in_either(tmp_path, step):
    options = {"useful": slice(16, 48), "patience": 0}
    with pytest.raises(Stop):
        few_pairs(checkpoint=tmp_path / "run", progress=stop_at(step), **options)
    seen = []
    resumed = few_pairs(checkpoint=tmp_path / "run", progress=seen.append, **options)[1]
    assert (seen[0].step, seen[-1].step, seen[-1].seconds_left) == (step + 10, 234, 0)
    assert {now.steps for now in seen} == {234}
    assert pickle.dumps(resumed) == pickle.dumps(few_pairs(**options)[1])
