"""Folders and patterns: which files are read, and in which order."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

X = np.arange(48, dtype=np.float32).reshape(12, 4) + 0.5


def save(name, rows=X[:2], column="v"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    if name.endswith(".npy"):
        np.save(name, rows)
    else:
        vectors = pa.array(rows.tolist(), pa.list_(pa.float32()))
        pq.write_table(pa.table({column: vectors}), name)


def files(outcome):
    return json.loads(outcome.out)["files"]


def test_parts_are_read_in_the_order_of_their_numbers(bebr):
    names = [f"parts/emb_{i}.npy" for i in range(12)]
    for name, row in zip(names, X, strict=True):
        save(name, row[None])
    as_a_shell_sorts = " ".join(sorted(names))
    for words in ("parts", "parts/emb_*.npy", as_a_shell_sorts):
        assert files(outcome := bebr(f"info {words} --json")) == names
    assert "--keep-order" in outcome.err
    assert files(bebr(f"info {as_a_shell_sorts} --keep-order --json")) == sorted(names)
    assert files(bebr(f"info {names[3]} {names[1]} --json")) == [names[3], names[1]]
    Path(names[4]).unlink()
    save("parts/all.npy", X)
    said = bebr("info parts").err
    assert "a gap after 3" in said
    assert "all.npy is read too" in said


def test_what_a_partitioned_table_keeps_beside_its_data_is_left_out(bebr):
    parts = ["t/lang=de/part-0.parquet", "t/lang=en/000000_0"]
    for name in (*parts, "t/_temporary/0/part-9.parquet", "t/lang=de/.part-1.parquet"):
        save(name)
    save("t/lang=fr/part-0.parquet", X[:0])
    Path("t/_SUCCESS").touch()
    Path("t/README.md").write_text("Vectors")
    outcome = bebr("info t --json")
    assert files(outcome) == parts
    assert "leaving out README.md, _temporary" in outcome.err


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["base.npy", "queries.npy"], "by their names, base.npy, queries.npy are not parts"),
        (["a.npy", "b.parquet"], "by their formats"),
        (["data-0-of-3.npy", "data-2-of-3.npy"], "only 2 files match data-*-of-3"),
        (["a.parquet", "_delta_log/0.checkpoint.parquet"], "may hold deleted rows"),
        (["_temporary/a.parquet"], "no file of vectors"),
    ],
)
def test_a_folder_that_is_not_one_whole_table(bebr, names, message):
    for name in names:
        save(f"t/{name}")
    assert message in bebr("info t", status=1).err


@pytest.mark.parametrize("folder", ["t", "t/delta", "t/delta/day=1"])
def test_deleted_rows_are_seen_from_above_and_from_below(bebr, folder):
    save("t/delta/day=1/old.parquet")
    Path("t/delta/_delta_log").mkdir()
    Path("t/delta/_delta_log/0.json").write_text('{"add": {"path": "day=1/old.parquet"}}')
    bebr(f"info {folder}")
    Path("t/delta/_delta_log/1.json").write_text('{"remove": {"path": "day=1/old.parquet"}}')
    assert "may hold deleted rows" in bebr(f"info {folder}", status=1).err


def test_parts_whose_vectors_have_different_names(bebr):
    save("t/0.parquet", column="title")
    save("t/1.parquet", column="body")
    assert "its vectors are in body, but those of t/0.parquet" in bebr("info t", status=1).err
    assert "not title as before" in bebr("info t/0.parquet t/1.parquet").err
