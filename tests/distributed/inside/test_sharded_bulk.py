"""Building from files with Ray Data."""

import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import ray
from sharding import D, assert_same_neighbours, single, trained, vectors

from faiss_bebr.distributed import ShardedIndex, bulk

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
    monkeypatch.setattr(bulk, "_BYTES_PER_TASK", 4 * D * 700)
    return opened


def test_npy_rows_are_numbered_in_order(emptied, tmp_path):
    index, root, expected = emptied
    index.add_with_ids(X[:10], IDS[:10])
    np.save(tmp_path / "a.npy", X[10:1200])
    np.save(tmp_path / "b.npy", X[:0])
    np.save(tmp_path / "c.npy", np.asfortranarray(X[1200:], np.float64))
    assert index.add_files(tmp_path) == 1990
    assert index.add_files(tmp_path / "b.npy") == 0
    assert_same_neighbours(index.search(QUERIES, 10), expected)
    assert len(list(root.glob("log/parts-*/*.npz"))) == 4


def test_the_driver_never_holds_the_vectors(opened, tmp_path):
    index = opened[0]
    x = vectors(100_000)
    np.save(tmp_path / "x.npy", x)
    np.save(tmp_path / "warm.npy", x[:1])
    index.add_files(tmp_path / "warm.npy")  # imports are not to be counted
    tracemalloc.start()
    try:
        assert index.add_files(tmp_path / "x.npy", first_id=10**12) == len(x)
        assert tracemalloc.get_traced_memory()[1] < x.nbytes / 8
    finally:
        tracemalloc.stop()
    assert index.remove_ids(range(10**12, 10**12 + len(x))) == len(x)


def test_parquet_and_datasets(emptied, tmp_path):
    index, _, expected = emptied
    x = X.astype(np.float32)
    for name, rows in [("a", slice(0, 900)), ("b", slice(900, 1200))]:
        table = pa.table({"key": IDS[rows], "v": list(x[rows]), "text": ["word"] * len(x[rows])})
        pq.write_table(table, tmp_path / f"{name}.parquet")
    assert index.add_files(tmp_path, column="v", id_column="key") == 1200
    dataset = ray.data.from_items([{"id": i, "embedding": x[i]} for i in range(1200, 2000)])
    assert index.add_dataset(dataset.repartition(1)) == 800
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
        (["holed.npy"], {}, r"holed\.npy: row 1500 has inf in column 3; nothing was added"),
        (["narrow.npy"], {}, r"narrow\.npy holds float16 of shape \(2000, 31\)"),
        (["cut.npy"], {}, r"cut\.npy is not a whole"),
        (["text.parquet"], {}, r"text\.parquet"),
        (["ragged.parquet"], {}, "id 8 has 31 values"),
        (["null.parquet"], {}, "id 8 has a value that is empty"),
        (["words.parquet"], {}, "ids must be integers"),
        (["null.parquet"], {"column": "vector"}, "no column 'vector', only id, embedding"),
        (["null.parquet", "holed.npy"], {}, "either all"),
        ([], {}, "one or more files"),
    ]:
        with pytest.raises(ValueError, match=message):
            index.add_files([tmp_path / name for name in names], **options)
    assert index.ntotal == 0 and list((root / "log").iterdir()) == []
    assert np.all(index.search(QUERIES, 1)[1] == -1)
