"""The sharded directories that releases saved. tests/released/v1/README.md describes them."""

import json
import shutil
import subprocess
import sys

import faiss
import numpy as np
import pytest
import ray
from tests.released import records

from faiss_bebr.distributed import ShardedIndex, directory

DIRECTORIES = sorted(path.parent for path in records.ROOT.glob("v[0-9]*/*/manifest.json"))


def copy_of(saved, folder):
    copy = shutil.copytree(saved, folder / "copy")
    (copy / "log").mkdir(exist_ok=True)  # git keeps no empty folder
    return copy


def models(index, saved):
    """The index of each model that is served, with its record."""
    pairs = [(index, records.record_of(saved))]
    previous = saved.with_name(saved.name + ".previous.record")
    assert (index.previous is not None) == previous.exists()
    if previous.exists():
        pairs.append((index.previous, records.Record(previous)))
    return pairs


def make_exhaustive(index):
    for name in ("nprobe", "efSearch"):
        if hasattr(index, name):
            setattr(index, name, 1000)

    def use_raw_scores(actor):
        """The records hold those, which are what a quantizer gives."""
        for view in actor._leaf._views.values():
            faiss.IndexIVFFlat(view.inner, view.inner.d, 1)

    index.search(np.ones((1, index.d), "float32"), 1)  # so that the leaves have the model
    for replicas in index._session.pool.replicas:
        for replica in replicas:
            ray.get(replica.actor.call.remote("", "catch_up", index.status().version))
            ray.get(replica.actor.__ray_call__.remote(use_raw_scores))


@pytest.mark.parametrize("saved", DIRECTORIES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_directory_opens_whole_and_takes_writes(cluster, saved, tmp_path):
    copy = copy_of(saved, tmp_path)
    with ShardedIndex.load(copy) as loaded:
        assert (copy / "manifest.json").read_bytes() == (saved / "manifest.json").read_bytes()
        for index, record in models(loaded, saved):
            fields = dict(field.split("=") for field in record.text("sharded").split())
            assert {name: str(getattr(index, name)) for name in fields} == fields
            make_exhaustive(index)
            records.assert_ranks_as_recorded(index, record)
            records.assert_holds_as_recorded(index, record)

            index.add_with_ids(record.rows("new"), record.integers("new_ids"))
            records.assert_holds_as_recorded(index, record, added=True)
            assert index.remove_ids(record.integers("new_ids")) == len(record.rows("new"))
        # The release that saved it must now refuse it.
        assert json.loads((copy / "manifest.json").read_text())["format"] == directory.FORMAT
        loaded.save()

    with ShardedIndex.load(copy, shards=1, replicas=1, read_only=True) as loaded:
        for index, record in models(loaded, saved):
            make_exhaustive(index)
            records.assert_holds_as_recorded(index, record)


def test_the_command_finds_the_string_ids(cluster, tmp_path):
    saved = records.ROOT / "v1" / "sharded_names"
    record = records.record_of(saved)
    names, labels = record.lines("string_id"), record.rows("labels", np.int64)
    np.save(tmp_path / "queries.npy", record.rows("query"))
    search = ["search", copy_of(saved, tmp_path), tmp_path / "queries.npy", "-k", labels.shape[1]]
    search += ["--json", "--ray-address", cluster.address]
    command = [sys.executable, "-m", "faiss_bebr", *map(str, search)]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)
    assert result.returncode == 0, result.stderr
    found = [hit["id"] for hit in json.loads(result.stdout)]
    assert found == [names[label] for label in labels.ravel()]
