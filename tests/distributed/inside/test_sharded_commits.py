"""Two writers whom no lock keeps apart, and the record of used ids. Ray is not started."""

import errno
import fcntl
import multiprocessing
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sharding import (
    commit_removal,
    commit_rows,
    files,
    ids_after_restart,
    leaves_of,
    new_store,
    save,
    trained,
    vectors,
    write_snapshot,
)
from tests.released import records

from faiss_bebr import _native
from faiss_bebr.distributed import ids, log, parts
from faiss_bebr.distributed.directory import Directory, State
from faiss_bebr.distributed.leaf import Leaf
from faiss_bebr.distributed.shard import Shard
from faiss_bebr.distributed.store import Store

X, IDS, EMPTY = vectors(400), np.arange(400), trained("RBE64")
OVERTAKEN = {"expected_exception": BlockingIOError, "match": "another writer has changed"}


def refusing(code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    return refuse


def add(store, start, stop):
    commit_rows(store, X[start:stop], IDS[start:stop], token=f"rows {start} to {stop}")


@pytest.fixture(params=["lock file lost", "no locks"])
def writers(request, tmp_path, monkeypatch):
    """Both at version 1."""
    if request.param == "no locks":
        monkeypatch.setattr(fcntl, "flock", refusing(errno.ENOLCK))
    first = new_store(tmp_path, EMPTY)
    add(first, 0, 100)
    if request.param == "lock file lost":
        (tmp_path / "lock").unlink()
    second = Store(Directory(tmp_path))
    yield first, second
    first.close()
    second.close()


@pytest.mark.parametrize("saves", [False, True])
def test_the_second_writer_gets_an_error(writers, tmp_path, saves):
    first, second = writers
    add(first, 100, 200)
    if saves:  # which frees the name of version 2
        save(first)
    before = files(tmp_path)
    for write in (lambda: add(second, 300, 400), lambda: save(second)):
        with pytest.raises(**OVERTAKEN):
            write()
    assert (files(tmp_path), second.state.version) == (before, 1)
    add(first, 200, 300)
    np.testing.assert_array_equal(ids_after_restart(tmp_path), IDS[:300])


def test_a_save_keeps_what_another_writer_commits_meanwhile(writers, tmp_path):
    first, second = writers
    write_snapshot(second)
    add(first, 100, 200)
    second.publish_snapshot(1)
    second.prune()
    np.testing.assert_array_equal(ids_after_restart(tmp_path), IDS[:200])


@pytest.mark.parametrize("pause", ["before its check", "before its rename", "before the pruning"])
def test_a_paused_save_never_undoes_a_later_one(writers, tmp_path, monkeypatch, pause):
    first, second = writers
    write_snapshot(second)
    add(first, 100, 200)
    rename = _native.Draft.commit

    def rename_late(draft):
        monkeypatch.setattr(_native.Draft, "commit", rename)
        write_snapshot(first)
        first.publish_snapshot(1)
        if pause == "before its rename":
            first.prune()
        return rename(draft)

    if pause == "before its check":
        save(first)
    else:
        monkeypatch.setattr(_native.Draft, "commit", rename_late)
    if pause == "before the pruning":
        second.publish_snapshot(1)
        first.prune()
    else:
        with pytest.raises((BlockingIOError, FileNotFoundError)):
            second.publish_snapshot(1)
    np.testing.assert_array_equal(ids_after_restart(tmp_path), IDS[:200])


def test_a_late_leaf_never_takes_the_write_of_a_writer_that_is_refused(tmp_path, monkeypatch):
    store, leaf = new_store(tmp_path, EMPTY, shards=1), leaves_of(tmp_path, 1)[0]
    leaf.catch_up(0)
    add(store, 0, 100)
    entry = log.Log.entry

    def read_late(self, version):
        monkeypatch.setattr(log.Log, "entry", entry)
        save(store)
        self.append(1, *log.additions(Shard.like(EMPTY).encode(X[300:]), IDS[300:], 1))
        return entry(self, version)

    monkeypatch.setattr(log.Log, "entry", read_late)
    np.testing.assert_array_equal(leaf.find(1, range(400)), IDS[:100])


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
def test_a_commit_that_is_cut_off_is_absent_and_the_writer_goes_on(tmp_path, monkeypatch, fault):
    store, append = new_store(tmp_path, EMPTY), log.Log.append

    def cut_off(*arguments):
        append(*arguments)
        raise fault

    with monkeypatch.context() as patch, pytest.raises(fault):
        patch.setattr(log.Log, "append", cut_off)
        add(store, 100, 200)
    add(store, 0, 100)
    np.testing.assert_array_equal(ids_after_restart(tmp_path), IDS[:100])


def test_a_failed_commit_leaves_the_other_writers_alone(writers, tmp_path, monkeypatch):
    add(writers[0], 100, 200)
    monkeypatch.setattr(log, "write", refusing(errno.ENOSPC))
    with pytest.raises(OSError, match="No space"):
        add(writers[1], 300, 400)
    np.testing.assert_array_equal(ids_after_restart(tmp_path), IDS[:200])


def test_a_forked_child_neither_keeps_nor_frees_the_lock(tmp_path):
    store, forking = new_store(tmp_path, EMPTY), multiprocessing.get_context("fork")
    closer = forking.Process(target=store.close)
    closer.start()
    closer.join()
    with pytest.raises(BlockingIOError, match="open for writing elsewhere"):
        Store(store.directory)

    done = forking.Event()
    worker = forking.Process(target=done.wait)
    worker.start()
    try:
        store.close()
        Store(store.directory).close()
    finally:
        done.set()
        worker.join()


def test_the_child_of_a_writer_that_has_died_does_not_keep_its_lock(tmp_path):
    new_store(tmp_path, EMPTY).close()
    forking = multiprocessing.get_context("fork")
    started, done = forking.Event(), forking.Event()

    def fork_and_die():
        _store = Store(Directory(tmp_path))
        if os.fork() == 0:
            started.set()
            done.wait()
        os._exit(0)

    if (writer := os.fork()) == 0:
        fork_and_die()
    os.waitpid(writer, 0)
    try:
        assert started.wait(60)
        Store(Directory(tmp_path)).close()
    finally:
        done.set()


def test_a_save_keeps_the_attributes_of_the_manifest(tmp_path):
    store, manifest = new_store(tmp_path, EMPTY), tmp_path / "manifest.json"
    manifest.chmod(0o640)
    add(store, 0, 100)
    save(store)
    assert (store.saved_version, manifest.stat().st_mode & 0o777) == (1, 0o640)


def test_two_upgrades_do_not_share_a_file(writers):
    numbers = [store.add_model(Shard.like(EMPTY)) for store in writers]
    assert numbers == [1, 2]
    writers[1].commit(log.Entry("upgrade", model=2), {})
    assert Store(writers[0].directory, read_only=True).state.models == (0, 2)


def test_two_creators_do_not_share_a_directory(tmp_path, monkeypatch):
    add(new_store(tmp_path, EMPTY), 0, 100)
    monkeypatch.setattr(Directory, "claim", Directory.lock)  # both have found it empty
    with pytest.raises(FileExistsError, match="another index"):
        new_store(tmp_path, trained("RBE128"))
    np.testing.assert_array_equal(ids_after_restart(tmp_path), IDS[:100])


def test_an_index_that_takes_the_place_of_another_is_left_alone(tmp_path):
    root = tmp_path / "index"
    old = new_store(root, EMPTY)
    add(old, 0, 100)
    shutil.rmtree(root)
    add(new_store(root, EMPTY), 100, 200)
    restarted = Leaf(old.directory, 0, 2)
    for call in (lambda: add(old, 300, 400), old.begin_snapshot, lambda: restarted.catch_up(1)):
        with pytest.raises(RuntimeError, match="now holds another index"):
            call()
    np.testing.assert_array_equal(ids_after_restart(root), IDS[100:200])


def test_a_directory_that_is_restored_under_a_writer_gets_no_gap(tmp_path):
    root = tmp_path / "index"
    store = new_store(root, EMPTY)
    add(store, 0, 100)
    backup = shutil.copytree(root, tmp_path / "backup")
    add(store, 100, 200)
    shutil.rmtree(root)
    backup.rename(root)
    with pytest.raises(**OVERTAKEN):
        add(store, 200, 300)
    np.testing.assert_array_equal(ids_after_restart(root), IDS[:100])


def test_a_load_that_fails_keeps_the_rows_of_one_that_shared_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", refusing(errno.ENOLCK))
    store = new_store(tmp_path, EMPTY)
    arguments = store.directory, "key", store.prune_parts
    with pytest.raises(parts.BadRows), parts.folder_of_load(*arguments) as first:
        with parts.folder_of_load(*arguments) as second:
            encoder = parts.Encoder(store.directory.model_file(0), second, X.shape[1], 2)
            store.commit(encoder._write("rows", 0, Shard.like(EMPTY).encode(X), IDS), {})
        assert first == second
        raise parts.BadRows
    np.testing.assert_array_equal(ids_after_restart(tmp_path), IDS)


def test_a_load_does_not_resume_one_that_has_just_ended(tmp_path, monkeypatch):
    arguments = new_store(tmp_path, EMPTY).directory, "key", None
    with parts.folder_of_load(*arguments) as first:
        marks = log.Log(arguments[0]).unfinished_loads()
    monkeypatch.setattr(Path, "glob", lambda *_: marks)
    with parts.folder_of_load(*arguments) as second:
        assert second != first


def test_receipts_and_used_ids_outlast_a_save(tmp_path):
    store = new_store(tmp_path, EMPTY)
    add(store, 0, 100)
    commit_removal(store, IDS[40:])
    for _ in range(2):
        state = Store(store.directory, read_only=True).state
        assert state.receipt("rows 0 to 100").rows == 100
        assert ids.first_unused(state.used, 40, 10) == 100
        if store.saved_version == 0:
            save(store)


def test_a_load_is_remembered_through_many_other_writes():
    state, entry = State(0, (0,), (0,)), log.Entry("add", (1,))
    for token in [log.LOAD_TOKEN + "a", *map(str, range(500))]:
        state = replace(entry, token=token).applied_to(state)
    assert state.receipt(log.LOAD_TOKEN + "a") and state.receipt("499") and not state.receipt("0")


def test_the_first_format_counts_ids_that_its_log_removes(tmp_path):
    root = shutil.copytree(records.ROOT / "v1" / "sharded_lists", tmp_path / "copy")
    store = Store(Directory(root))
    versions = range(store.saved_version, store.state.version + 1)
    leaves = leaves_of(root)
    largest = max(each.largest_id(version) for each in leaves for version in versions)
    store.assume_used(max(each.largest_id(store.state.version) for each in leaves))
    assert ids.first_unused(store.state.used, sum(store.state.counts), 5) == largest + 1


@pytest.mark.parametrize("seed", range(5))
def test_made_ids_never_repeat_any(seed):
    rng, ever, used = np.random.default_rng(seed), set(), ()
    for _ in range(200):
        if rng.random() < 0.5:
            new = rng.integers(0, 10 ** rng.integers(2, 12), rng.integers(1, 40))
        else:
            n, ntotal = rng.integers(1, 40), rng.integers(0, len(ever) + 1)
            new = ids.first_unused(used, int(ntotal), int(n)) + np.arange(n)
            assert ever.isdisjoint(new.tolist())
        ever.update(new.tolist())
        used = ids.union(used, ids.runs_of(new))
        assert len(used) <= 16


def test_ids_go_on_from_ntotal_where_that_is_safe():
    hashed = np.r_[np.random.default_rng(0).integers(0, 2**63 - 1, 10_000), 2**63 - 1]
    used = ids.union(ids.runs_of(hashed), ids.runs_of(np.arange(10_001, 10_100)))
    assert ids.first_unused(used, 10_100, 1000) == 10_100
    with pytest.raises(ValueError, match="give first_id"):
        ids.first_unused(used, 10_099, 1000)


@pytest.mark.parametrize("stride", [1, 2, 10, 12, 1000, 1024, 2**32, 2**40])
def test_regular_ids_spread_evenly(stride):
    counts = np.bincount(ids.shard_of(np.arange(120_000) * stride, 12).astype(int), minlength=12)
    assert len(counts) == 12 and counts.max() < 10_400
