"""Snapshots, the log, and opening a directory."""

import json
import shutil

import faiss
import numpy as np
import pytest
import ray
from sharding import (
    D,
    assert_same_neighbours,
    commit_rows,
    files,
    frozen,
    ids_after_restart,
    leaf,
    leaves_of,
    single,
    stored_ids,
    trained,
    vectors,
)

from faiss_bebr import _native
from faiss_bebr.distributed import ShardedIndex, ShardUnavailable
from faiss_bebr.distributed import files as file_system
from faiss_bebr.distributed.directory import Directory
from faiss_bebr.distributed.ids import shard_of
from faiss_bebr.distributed.store import Store

X, IDS, QUERIES = vectors(900), np.arange(900), vectors(20, seed=1)
KEPT = IDS[100:]


@pytest.fixture(scope="module")
def written(cluster, tmp_path_factory):
    """An open index with a snapshot at version 1, and two writes in the log."""
    root, empty = tmp_path_factory.mktemp("index"), trained("RBE64")
    with ShardedIndex(empty, shards=2, directory=root, timeout=1.5, load_timeout=120) as index:
        index.add_with_ids(X[:600], IDS[:600])
        index.save()
        index.add_with_ids(X[600:], IDS[600:])
        index.remove_ids(IDS[:100])
        yield index, root, single(empty, X[KEPT], KEPT)


@pytest.fixture
def copy(written, tmp_path):
    return shutil.copytree(written[1], tmp_path / "copy")


def test_shards_are_ordinary_files(written):
    _, root, _ = written
    shards = [faiss.read_index(str(path)) for path in sorted(root.glob("snapshots/*/*.index"))]
    assert len(shards) == 2
    for number, shard in enumerate(shards):
        np.testing.assert_array_equal(
            stored_ids(shard), IDS[:600][shard_of(IDS[:600], 2) == number]
        )


def test_one_writer_and_any_readers(written):
    _, root, reference = written
    np.save(root.parent / "rows.npy", X)
    with pytest.raises(BlockingIOError, match="open for writing elsewhere"):
        ShardedIndex.load(root)
    with pytest.raises(FileExistsError, match="not empty"):
        ShardedIndex(trained("RBE64"), shards=1, directory=root)
    before = files(root)
    with ShardedIndex.load(root, shards=1, read_only=True) as reader:
        assert (reader.shards, reader.ntotal, files(root)) == (1, len(KEPT), before)
        assert_same_neighbours(reader.search(QUERIES, 10), reference.search(QUERIES, 10))
        for write in (
            reader.save,
            lambda: reader.add_files(root.parent / "rows.npy"),
            lambda: reader.remove_ids([1]),
            lambda: reader.add_with_ids(X, IDS),
        ):
            with pytest.raises(PermissionError, match="read_only"):
                write()


def test_a_removal_that_a_shard_cannot_count_removes_nothing(written):
    index, root, _ = written
    before = files(root)
    with frozen(leaf(index, 1)), pytest.raises(ShardUnavailable, match="shard 1"):
        index.remove_ids(IDS)
    assert (index.ntotal, files(root)) == (len(KEPT), before)
    np.testing.assert_array_equal(stored_ids(index), KEPT)


@pytest.mark.parametrize("renames", [False, True], ids=["before the rename", "after the rename"])
def test_a_write_that_cannot_reach_the_disk_changes_nothing(written, monkeypatch, renames):
    index, root, _ = written
    before, commit = files(root), _native.Draft.commit

    def fail(draft):
        if renames:
            commit(draft)
        raise OSError("no space left")

    monkeypatch.setattr(_native.Draft, "commit", fail)
    with pytest.raises(OSError, match="no space"):
        index.add_with_ids(X[:50], IDS[:50])
    assert (index.ntotal, files(root)) == (len(KEPT), before)
    np.testing.assert_array_equal(stored_ids(index), KEPT)


def test_a_save_cut_off_at_any_step_leaves_a_whole_index(written, copy, tmp_path, monkeypatch):
    """A copy of the directory is what a crash at that moment would leave."""
    crashes = []

    def recording(function):
        def record(*arguments):
            crashes.append(shutil.copytree(copy, tmp_path / f"crash{len(crashes)}"))
            return function(*arguments)

        return record

    with ShardedIndex.load(copy) as index:
        assert_same_neighbours(index.search(QUERIES, 10), written[2].search(QUERIES, 10))
        with monkeypatch.context() as patch:
            patch.setattr(file_system, "sync_folder", recording(file_system.sync_folder))
            for step in ("commit", "discard"):
                patch.setattr(_native.Draft, step, recording(getattr(_native.Draft, step)))
            patch.setattr(file_system, "delete", recording(file_system.delete))
            index.save()

        # The leaves' own step: one shard is written, and the other only in part.
        torn = shutil.copytree(crashes[1], tmp_path / "torn")
        shard = torn / "snapshots/000000000003/00001.index"
        shard.with_name(".cut.tmp").write_bytes(shard.read_bytes()[:100])
        shard.unlink()
        for crash in [*crashes, torn]:
            np.testing.assert_array_equal(ids_after_restart(crash), KEPT)
        manifests = [json.loads((crash / "manifest.json").read_text()) for crash in crashes]
        assert [manifest["version"] for manifest in manifests] == [1, 1] + [3] * (len(crashes) - 2)

        # The next save finishes the work, and clears up all but the user's own files.
        shutil.rmtree(copy)
        shutil.copytree(torn, copy)
        (copy / "mine.txt").write_text("not the index's")
        index.save()
    assert files(copy) == [
        "lock",
        "manifest.json",
        "mine.txt",
        "models/0.index",
        "snapshots/000000000003/00000.index",
        "snapshots/000000000003/00001.index",
    ]
    np.testing.assert_array_equal(ids_after_restart(copy), KEPT)

    with pytest.raises(RuntimeError, match="closed"):
        index.search(QUERIES, 1)
    with pytest.raises(ray.exceptions.RayActorError):
        for _ in range(10_000):
            ray.get(leaf(index, 0).probe.remote(), timeout=60)


def test_another_number_of_shards_is_saved_and_takes_writes(written, copy):
    with ShardedIndex.load(copy, shards=3) as index:
        assert_same_neighbours(index.search(QUERIES, 10), written[2].search(QUERIES, 10))
        assert len(list(copy.glob("snapshots/*/*.index"))) == index.shards == 3
        index.add_with_ids(X[:100], IDS[:100])
        assert index.remove_ids(IDS[50:]) == 850

        # The lock file is lost, and a second writer gets in first.
        (copy / "lock").unlink()
        commit_rows(Store(Directory(copy)), X[50:60], IDS[50:60])
        for write in (lambda: index.add_with_ids(X[:1], [7000]), index.save):
            with pytest.raises(BlockingIOError, match="another writer has changed"):
                write()
        assert index.ntotal == 50
    np.testing.assert_array_equal(ids_after_restart(copy), IDS[:60])


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def test_damage_is_named(copy):
    flip_a_byte(copy / "log/000000000002.npz")
    with pytest.raises(ShardUnavailable, match=r"000000000002\.npz is damaged"):
        ShardedIndex.load(copy)
    (copy / "log/000000000002.npz").unlink()
    with pytest.raises(FileNotFoundError, match=r"000000000002\.npz"):
        ShardedIndex.load(copy)

    first, second = sorted(copy.glob("snapshots/*/*.index"))
    shutil.copy(copy / "models/0.index", first)
    with pytest.raises(ValueError, match="has 0 vectors at version 1"):
        leaves_of(copy)[0].catch_up(1)
    flip_a_byte(second)
    with pytest.raises(RuntimeError, match="checksum"):
        leaves_of(copy)[1].catch_up(1)

    (copy / "manifest.json").write_text('{"format": "faiss-bebr sharded index 3"}')
    with pytest.raises(ValueError, match="sharded index 3"):
        ShardedIndex.load(copy)
    with pytest.raises(FileNotFoundError, match="no sharded index"):
        ShardedIndex.load(copy / "models")


def test_what_cannot_be_sharded_is_refused(cluster, tmp_path, monkeypatch):
    empty = trained("RBE64")
    for index, options, message in [
        (faiss.index_factory(D, "IVF4,RBE64"), {}, "train the index first"),
        (single(empty, X, IDS), {}, "holds 900 vectors"),
        (trained("RBE64,RFlat"), {}, "IndexRefineFlat cannot be sharded"),
        (faiss.index_factory(D, "HNSW8,Flat"), {}, "IndexHNSWFlat cannot be sharded"),
        (empty, {"shards": 0}, "shards must be"),
        (empty, {"replicas": 0}, "replicas must be"),
        (empty, {"resources": {"CPU": -1}}, "must be 0 or more"),
        (empty, {"name": ""}, "name must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            ShardedIndex(index, **{"shards": 2, "directory": tmp_path} | options)
    monkeypatch.setattr(ray, "is_initialized", lambda: False)
    with pytest.raises(RuntimeError, match=r"ray\.init"):
        ShardedIndex(empty, shards=1, directory=tmp_path)
    assert list(tmp_path.iterdir()) == []
