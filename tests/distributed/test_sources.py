"""What a bulk load reads. Ray is not started."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

pytest.importorskip("ray")
from faiss_bebr.distributed import sources

X = np.random.default_rng(0).standard_normal((100, 8), "float32")
COLUMNS = sources.Columns("v", "id")


def load(path):
    pieces = [p for file in sources.list_files([path]) for p in sources.pieces(file, 8, COLUMNS)]
    x, ids = zip(*(batch for piece in pieces for batch in piece.batches(8, 0)), strict=True)
    return np.concatenate(x), np.concatenate(ids)


def test_a_page_that_fails_its_checksum_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_BYTES_PER_TASK", 4 * 8 * 30)
    path, options = tmp_path / "a.parquet", {"use_dictionary": False, "compression": "none"}
    table = pa.table({"id": np.arange(100) * 3, "v": list(X)})
    pq.write_table(table, path, 20, write_page_checksum=True, **options)
    x, ids = load(path)
    assert np.array_equal(x, X) and np.array_equal(ids, np.arange(100) * 3)
    path.write_bytes(path.read_bytes().replace(X[90].tobytes(), (-X[90]).tobytes()))
    with pytest.raises(ValueError, match="checksum"):
        load(path)


def test_a_table_with_deleted_rows_is_refused(tmp_path):
    pq.write_table(pa.table({"id": np.arange(100), "v": list(X)}), tmp_path / "old.parquet")
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / "_delta_log/1.json").write_text('{"remove": {"path": "old.parquet"}}')
    with pytest.raises(ValueError, match="may hold deleted rows"):
        load(tmp_path)


def test_a_row_of_a_later_piece_is_named_by_its_place_in_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_BYTES_PER_TASK", 4 * 8 * 30)
    table = pa.table({"id": np.arange(100), "v": [*X[:99], X[99, :7]]})
    pq.write_table(table, tmp_path / "a.parquet", 20)
    with pytest.raises(ValueError, match="row 99: the vector has 7 coordinates"):
        load(tmp_path)


def test_the_ids_of_a_structured_array_are_not_replaced_by_row_numbers(tmp_path):
    np.save(tmp_path / "a.npy", np.array([(7, X[0])], [("id", "i8"), ("v", "f4", 8)]))
    with pytest.raises(ValueError, match="named fields"):
        load(tmp_path)


def test_a_row_of_a_dataset_is_named_by_its_id():
    table = pa.table({"v": [*X[:2], X[2] * np.inf], "id": [7, 8, 9]})
    x, ids = sources.table_rows(table.slice(0, 2), COLUMNS, 8)
    assert np.array_equal(x, X[:2]) and ids.tolist() == [7, 8]
    with pytest.raises(ValueError, match="id 9: coordinate 0"):
        sources.table_rows(table, COLUMNS, 8)
