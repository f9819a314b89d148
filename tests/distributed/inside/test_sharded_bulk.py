"""Bulk loads from files and from Ray Data."""

import os
import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import ray
from sharding import D, assert_same_neighbours, files, single, trained, vectors

from faiss_bebr.distributed import ShardedIndex, bulk, log, sources

X, IDS, QUERIES = vectors(2000).astype(np.float16), np.arange(2000), vectors(20, seed=1)


@pytest.fixture(scope="module")
def opened(cluster, tmp_path_factory):
    root, empty = tmp_path_factory.mktemp("index"), trained("IVF8,RBE64")
    empty.nprobe = 8
    with ShardedIndex(empty, shards=2, directory=root) as index:
        yield index, root, single(empty, X.astype(np.float32), IDS).search(QUERIES, 10)


@pytest.fixture
def emptied(opened, monkeypatch):
    opened[0].remove_ids(range(2**62))
    opened[0].save()
    monkeypatch.setattr(sources, "_BYTES_PER_TASK", 4 * D * 700)
    return opened


def test_npy_rows_are_numbered_in_order(emptied, tmp_path):
    index, root, expected = emptied
    index.add_with_ids(X[:10], IDS[:10])
    np.save(tmp_path / "a.npy", X[10:1200])
    np.save(tmp_path / "b.npy", X[:0])
    np.save(tmp_path / "c.npy", np.asfortranarray(X[1200:], np.float64))
    for scratch in ("_temporary/0/task_1", "day=1/_temporary", ".spark-staging-7"):
        (tmp_path / scratch).mkdir(parents=True)
        np.save(tmp_path / scratch / "part.npy", X[:5])
    added = index.add_files(tmp_path)
    assert (added.rows, added.ids) == (1990, range(10, 2000))
    assert index.add_files(tmp_path / "b.npy").rows == 0
    assert_same_neighbours(index.search(QUERIES, 10), expected)
    assert len(list(root.glob("log/parts-*/*.npz"))) == 4


def test_ids_that_it_makes_are_never_reused(emptied, tmp_path):
    index = emptied[0]
    np.save(tmp_path / "x.npy", X[:100])
    first = index.add_files(tmp_path / "x.npy").ids
    index.remove_ids(first[:30])
    second = index.add_files(tmp_path / "x.npy").ids
    index.remove_ids(second)
    index.save()
    third = index.add_files(tmp_path / "x.npy").ids
    assert (second.start, third.start, index.ntotal) == (first.stop, second.stop, 170)
    assert index.search(X[50:51], 3)[1][0, :2].tolist() in (
        [first[50], third[50]],
        [third[50], first[50]],
    )


def interrupt(monkeypatch, index, when):
    """Ctrl-C, just before or just after the commit of a load."""
    write = type(index._session).write

    def interrupted(session, method, *arguments):
        if method != "add":
            return write(session, method, *arguments)
        if when == "after":
            write(session, method, *arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(type(index._session), "write", interrupted)


def spoil(path):
    """Fills a file with NaNs, unnoticed: whoever encodes its rows again fails."""
    status = path.stat()
    np.save(path, np.full_like(np.load(path), np.nan))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize("when", ["before", "after"])
def test_an_interrupted_load_resumes(emptied, tmp_path, monkeypatch, when):
    index, root, (scores, labels) = emptied
    np.save(tmp_path / "a.npy", X[:1200])
    np.save(tmp_path / "b.npy", X[1200:])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, index, when)
        index.add_files(tmp_path)
    assert (index.ntotal, len(index.status().unfinished_loads)) == (2000 * (when == "after"), 1)
    parts = {path: log.read_entry(path) for path in root.glob("log/parts-*/*.npz")}
    first = min(entry.used[0][0] for entry in parts.values())
    if when == "before":  # b.npy was not reached, and another write takes an id of the load
        for path, entry in parts.items():
            if entry.used[0][0] >= first + 1200:
                path.unlink()
        index.add_with_ids(X[:1], [first])
        index.remove_ids([first])
        first += 1
    index.save()
    spoil(tmp_path / "a.npy")

    assert index.add_files(tmp_path).ids == range(first, first + 2000)
    assert (index.ntotal, index.status().unfinished_loads) == (2000, ())
    assert_same_neighbours(index.search(QUERIES, 10), (scores, labels + first))
    index.save()
    assert files(root / "log") == []


def test_the_driver_never_holds_the_vectors(opened, tmp_path):
    index = opened[0]
    x = vectors(100_000)
    np.save(tmp_path / "x.npy", x)
    np.save(tmp_path / "warm.npy", x[:1])
    index.add_files(tmp_path / "warm.npy")  # imports are not to be counted
    tracemalloc.start()
    try:
        assert index.add_files(tmp_path / "x.npy", first_id=10**12).rows == len(x)
        assert tracemalloc.get_traced_memory()[1] < x.nbytes / 8
    finally:
        tracemalloc.stop()
    assert index.remove_ids(range(10**12, 10**12 + len(x))) == len(x)


def test_parquet_and_datasets(emptied, tmp_path, monkeypatch):
    index, _, expected = emptied
    x = X.astype(np.float32)
    for name, rows in [("a", slice(0, 900)), ("b", slice(900, 1200))]:
        table = pa.table({"key": IDS[rows], "v": list(x[rows]), "text": ["word"] * len(x[rows])})
        pq.write_table(table, tmp_path / f"{name}.parquet", row_group_size=400)
    assert index.add_files(tmp_path, column="v", id_column="key").rows == 1200
    rows = [{"id": i, "embedding": x[i]} for i in range(1200, 2000)]
    dataset = ray.data.from_items(rows, override_num_blocks=1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, index, "after")
        index.add_dataset(dataset)
    assert (index.add_dataset(dataset).rows, index.ntotal) == (800, 2000)
    assert_same_neighbours(index.search(QUERIES, 10), expected)


def test_a_bad_row_is_named_and_nothing_is_added(emptied, tmp_path):
    index, root, _ = emptied
    holed = X.copy()
    holed[1500, 3] = np.inf
    np.save(tmp_path / "holed.npy", holed)
    np.save(tmp_path / "narrow.npy", X[:, 1:])
    (tmp_path / "cut.npy").write_bytes((tmp_path / "holed.npy").read_bytes()[:5000])
    (tmp_path / "text.parquet").write_text("id,embedding")
    row = [0.5] * D
    for name, ids, cells in [
        ("ragged", [7, 8], [row, row[1:]]),
        ("null", [7, 8], [row, [None, *row[1:]]]),
        ("words", ["a", "b"], [row, row]),
    ]:
        pq.write_table(pa.table({"id": ids, "embedding": cells}), tmp_path / f"{name}.parquet")

    for names, options, message in [
        (["holed.npy"], {}, r"holed\.npy, row 1500: coordinate 3 is inf.*; nothing was added"),
        (["narrow.npy"], {}, r"narrow\.npy: its vectors have 31 coordinates"),
        (["cut.npy"], {}, r"cut\.npy: the file is cut short"),
        (["text.parquet"], {}, r"text\.parquet"),
        (["ragged.parquet"], {}, "row 1: the vector has 31 coordinates"),
        (["null.parquet"], {}, "row 1: coordinate 0 holds 'null'"),
        (["words.parquet"], {}, "ids must be integers"),
        (["null.parquet"], {"column": "vector"}, "'vector' names nothing.* id, embedding"),
        (["null.parquet", "holed.npy"], {}, "either all"),
        (["holed.npy"], {"first_id": -1}, "negative"),
        ([], {}, "one or more files"),
    ]:
        with pytest.raises(ValueError, match=message):
            index.add_files([tmp_path / name for name in names], **options)
    assert index.ntotal == 0 and list((root / "log").iterdir()) == []
    assert np.all(index.search(QUERIES, 1)[1] == -1)


@pytest.mark.parametrize("cause", [ValueError, KeyboardInterrupt])
def test_a_failed_load_stops_early_and_cancels_no_task(emptied, tmp_path, monkeypatch, cause):
    """Ray ends the process that cancels a task just as the task finishes."""
    index, root, _ = emptied
    monkeypatch.setattr(sources, "_BYTES_PER_TASK", 4 * D * 20)
    rows = X.copy()
    if cause is ValueError:
        rows[:, 0] = np.nan
    np.save(tmp_path / "x.npy", rows)
    started, cancelled, start = [], [], bulk._encode_piece.remote

    def remote(*arguments):
        if cause is KeyboardInterrupt and len(started) == 3:
            raise KeyboardInterrupt
        started.append(start(*arguments))
        return started[-1]

    with monkeypatch.context() as patch, pytest.raises(cause):
        patch.setattr(bulk._encode_piece, "remote", remote)
        patch.setattr(ray, "cancel", cancelled.append)
        index.add_files(tmp_path)
    assert not set(cancelled) & set(started)
    assert 0 < len(started) <= 10  # of 100
    assert ray.wait(started, num_returns=len(started), timeout=0)[1] == []
    assert index.ntotal == 0
    assert len(list(root.glob("log/parts-*/*.npz"))) == 3 * (cause is KeyboardInterrupt)

    np.save(tmp_path / "x.npy", X)
    assert (index.add_files(tmp_path).rows, index.status().unfinished_loads) == (2000, ())


@pytest.mark.parametrize(
    ("fault", "message"), [("row", "nothing was added"), ("code", "no embedding")]
)
def test_a_failed_dataset_cancels_no_task_in_this_process(emptied, monkeypatch, fault, message):
    index, root, _ = emptied

    def embed(batch):
        if fault == "code":
            raise ZeroDivisionError("no embedding")
        return {"id": batch["id"], "embedding": np.full((len(batch["id"]), D), np.nan, np.float32)}

    cancelled = []
    monkeypatch.setattr(ray, "cancel", lambda task, **_: cancelled.append(task))
    with pytest.raises(Exception, match=message):
        index.add_dataset(ray.data.range(4000, override_num_blocks=40).map_batches(embed))
    assert (cancelled, index.ntotal) == ([], 0)
    for mark in root.glob("log/*.pending"):
        mark.unlink()


def test_the_death_of_the_process_that_runs_a_dataset_is_an_error(emptied):
    index, root, _ = emptied

    class Fatal:
        def columns(self, **_):
            return None

        def map_batches(self, *_, **__):
            assert os.getpid() != caller
            os._exit(1)  # as Ray's failed check does

    caller = os.getpid()
    with pytest.raises(RuntimeError, match="died; nothing was added"):
        index.add_dataset(Fatal())
    for mark in root.glob("log/*.pending"):
        mark.unlink()
