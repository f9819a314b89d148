"""`bebr build --shards` and `bebr search` on a directory."""

import json
import subprocess
import sys

import numpy as np
from sharding import vectors


def bebr(*arguments):
    command = [sys.executable, "-m", "faiss_bebr", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_a_sharded_build_answers_as_a_plain_one(cluster, tmp_path):
    np.save(tmp_path / "x.npy", vectors(2000))
    np.save(tmp_path / "q.npy", vectors(10, seed=1))
    (tmp_path / "ids.txt").write_text("".join(f"doc-{row}\n" for row in range(2000)))
    build = ["build", tmp_path / "x.npy", "--factory", "IVF8,RBE64", "--metric", "cosine"]
    build += ["--ids", tmp_path / "ids.txt"]
    search = [tmp_path / "q.npy", "-k", 5, "--json"]
    ray = ["--ray-address", cluster.address]

    bebr(*build, "-o", tmp_path / "plain.index")
    bebr(*build, "-o", tmp_path / "sharded", "--shards", 2, *ray)
    expected = json.loads(bebr("search", tmp_path / "plain.index", *search))
    assert json.loads(bebr("search", tmp_path / "sharded", *search, *ray)) == expected
    assert "doc-" in json.dumps(expected)
