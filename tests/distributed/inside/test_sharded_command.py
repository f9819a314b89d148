"""`bebr build --shards` and `bebr search` on a directory."""

import json
import subprocess
import sys
import threading

import numpy as np
import pytest
import ray
from sharding import ids_after_restart, new_store, trained, vectors

from faiss_bebr.cli import main, sharded


def bebr(*arguments):
    command = [sys.executable, "-m", "faiss_bebr", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_a_sharded_build_answers_as_a_plain_one(cluster, tmp_path, capsys):
    np.save(tmp_path / "x.npy", vectors(2000))
    np.save(tmp_path / "q.npy", vectors(10, seed=1))
    (tmp_path / "ids.txt").write_text("".join(f"doc-{row // 4}\n" for row in range(2000)))
    build = ["build", tmp_path / "x.npy", "--factory", "IVF8,RBE64", "--metric", "cosine"]
    # Below a recall of 1, each shard finds out for itself how far to search.
    build += ["--ids", tmp_path / "ids.txt", "--target-recall", 1]
    (tmp_path / "some.txt").write_text("".join(f"doc-{row}\n" for row in range(0, 500, 3)))
    search = [tmp_path / "q.npy", "-k", 5, "--json", "--distinct", "--among", tmp_path / "some.txt"]
    joining = ["--ray-address", cluster.address]

    for command in (
        [*build, "-o", tmp_path / "plain.index"],
        ["search", tmp_path / "plain.index", *search],
    ):
        capsys.readouterr()
        assert main(list(map(str, command))) == 0
    expected = json.loads(capsys.readouterr().out)
    (tmp_path / "sharded").mkdir()
    folder = (tmp_path / "sharded").stat()
    bebr(*build, "-o", tmp_path / "sharded", "--shards", 2, *joining)
    assert (tmp_path / "sharded").stat().st_ino == folder.st_ino
    assert json.loads(bebr("search", tmp_path / "sharded", *search, *joining)) == expected
    assert "doc-" in json.dumps(expected)


def test_a_new_folder_appears_only_if_the_build_succeeds(tmp_path):
    with pytest.raises(KeyboardInterrupt), sharded._filling(tmp_path / "new") as folder:
        folder.mkdir()
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []
    with sharded._filling(tmp_path / "new") as folder:
        new_store(folder, trained("RBE64")).close()
    assert [path.name for path in tmp_path.iterdir()] == ["new"]
    assert len(ids_after_restart(tmp_path / "new")) == 0


def test_what_ray_prints_stays_out_of_the_results(monkeypatch, capsys):
    monkeypatch.setattr(ray, "init", lambda **options: None)
    monkeypatch.setattr(ray, "shutdown", lambda: print("repeated twice"))
    with sharded._on_ray("local"):
        listener = threading.Thread(target=print, args=["a worker died"])
        listener.start()
        listener.join()
        print("results")
    assert capsys.readouterr() == ("results\n", "a worker died\nrepeated twice\n")
