"""Tables and documents with named fields: Parquet, Arrow and JSON."""

import base64
import json
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from faiss_bebr.readers import InputError

pytestmark = pytest.mark.usefixtures("small_batches")

X = np.random.default_rng(0).normal(size=(12, 6)).astype(np.float32)
ROWS = X.tolist()
IDS = [f"doc-{i}" for i in range(len(X))]
TOKENS = [[101, i, 102] for i in range(len(X))]


def check(contents, ids=IDS):
    np.testing.assert_array_equal(contents.vectors, X)
    assert contents.ids == ids


def spark(row, sparse):
    if sparse:
        return {"type": 0, "size": len(row), "indices": list(range(len(row))), "values": row}
    return {"type": 1, "size": None, "indices": None, "values": row}


COLUMNS = {
    "beside tokens": {"input_ids": TOKENS, "v": ROWS},
    "nested, beside a box": {"bbox": [[0.5] * 4] * 12, "m": [{"out": {"v": r}} for r in ROWS]},
    "beside another's id": {"author": [{"id": 7}] * 12, "v": ROWS},
    "Spark, dense": {"features": [spark(row, False) for row in ROWS]},
    "Spark, mixed": {"features": [spark(row, i % 2) for i, row in enumerate(ROWS)]},
    "printed": {"v": [str(row) for row in ROWS]},
    "base64": {"v": [base64.b64encode(row.tobytes()).decode() for row in X]},
    "a batch of one": {"v": [[row] for row in ROWS]},
    "wide, sorted as text": {f"e{i + 8}": X[:, i].tolist() for i in (2, 3, 4, 5, 0, 1)},
}


@pytest.mark.parametrize("form", COLUMNS)
def test_the_vectors_are_found_in_every_container(read, form):
    table = pa.table({"id": IDS, **COLUMNS[form]})
    pq.write_table(table, "v.parquet", row_group_size=5)
    for name, new in (("v.feather", pa.ipc.new_file), ("v.arrow", pa.ipc.new_stream)):
        with new(name, table.schema) as writer:
            writer.write_table(table, 5)
    records = table.to_pylist()
    Path("v.jsonl").write_text("\n".join(map(json.dumps, records)))
    Path("v.json").write_text(json.dumps({"model": "m", "data": records}, indent=1))
    for name in ("v.parquet", "v.feather", "v.arrow", "v.jsonl", "v.json"):
        check(read(name))
        content = Path(name).read_bytes()
        Path(name).write_bytes(content[:-9])
        with pytest.raises(InputError, match="cut short"):
            read(name)


def test_arrows_own_types(read):
    kind = pa.map_(pa.string(), pa.list_(pa.float32()))
    maps = pa.array([[("small", row[:2]), ("large", row)] for row in ROWS], kind)
    pq.write_table(pa.table({"id": [Decimal(i) for i in range(5, 17)], "e": maps}), "v.parquet")
    with pytest.raises(InputError, match=r"any of e\.small, e\.large; name one"):
        read("v.parquet")
    check(read("v.parquet", column="e.large"), [str(i) for i in range(5, 17)])

    uuids = [UUID(bytes=row[:4].tobytes()) for row in X]
    keys = pa.array([each.bytes for each in uuids], pa.binary(16))
    pq.write_table(pa.table({"id": keys, "v": [row.tobytes() for row in X]}), "v.parquet")
    check(contents := read("v.parquet"), list(map(str, uuids)))
    assert contents.notices == "the vectors' bytes are read as float32; --dtype changes that"


def test_a_choice_among_lists_is_told(read):
    pq.write_table(pa.table({"scores": (X / 2).tolist(), "embedding": ROWS}), "v.parquet")
    check(contents := read("v.parquet"), None)
    assert "taken from embedding; --column changes that" in contents.notices


@pytest.mark.parametrize(
    ("index", "ids"),
    [
        (pd.RangeIndex(100, 124, 2, name="id"), range(100, 124, 2)),
        (pd.RangeIndex(100, 112), range(100, 112)),
        (pd.Index(IDS), IDS),
        (pd.RangeIndex(12), None),
        (pd.Index([*range(6), *range(6)]), None),
    ],
)
def test_a_pandas_index_gives_the_ids_unless_it_only_counts(read, index, ids):
    pd.DataFrame({"v": ROWS}, index).to_parquet("v.parquet")
    check(read("v.parquet"), ids and list(map(str, ids)))


def test_a_page_that_fails_its_checksum(read):
    options = {"compression": "none", "use_dictionary": False, "write_page_checksum": True}
    pq.write_table(pa.table({"v": ROWS}), "v.parquet", **options)
    content = Path("v.parquet").read_bytes()
    Path("v.parquet").write_bytes(content.replace(np.float64(X[3, 3]).tobytes(), bytes(8)))
    with pytest.raises(InputError, match=r"damaged.*checksum"):
        read("v.parquet")


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_each_way_that_pandas_arranges_json(read, orient, is_wide):
    frame = pd.DataFrame(X if is_wide else {"embedding": ROWS}, pd.Index(IDS, name="id"))
    frame.to_json("v.json", orient=orient, double_precision=15)
    check(contents := read("v.json"))
    is_grid = is_wide and orient in ("columns", "index")
    assert ("keys are read as the rows" in contents.notices) == is_grid


@pytest.mark.parametrize(
    "document",
    [
        dict(zip(IDS, ROWS, strict=True)),
        {"ids": IDS, "embeddings": ROWS, "uris": None},
        {"hits": {"hits": [{"_id": i, "_source": {"v": ROWS[n]}} for n, i in enumerate(IDS)]}},
        [[name, row] for name, row in zip(IDS, ROWS, strict=True)],
        [
            {"id": "request", "custom_id": name, "body": {"data": [{"embedding": row}]}}
            for name, row in zip(IDS, ROWS, strict=True)
        ],
    ],
)
def test_other_documents(read, document):
    Path("v.json").write_text(json.dumps(document))
    check(read("v.json"))


PARENTS = [f"paper-{i // 4}" for i in range(len(X))]
NUMBERS = [str(100 + i) for i in range(len(X))]


def keyed(keys, values):
    return dict(zip(keys, values, strict=True))


@pytest.mark.parametrize(
    ("document", "ids"),
    [
        ({"embedding_dict": keyed(IDS, ROWS), "ref_doc_id": keyed(IDS, PARENTS)}, IDS),
        ({"embedding_dict": keyed(IDS, ROWS), "ref_doc_id": keyed(IDS, NUMBERS)}, IDS),
        ({"embedding_dict": keyed(NUMBERS, ROWS), "ref_doc_id": keyed(NUMBERS, PARENTS)}, NUMBERS),
        ({"embedding_dict": keyed(IDS, ROWS), "ref_doc_id": keyed(IDS, PARENTS), "m": {}}, IDS),
        (json.loads(pd.DataFrame({"doc_id": PARENTS, "v": ROWS}).to_json()), PARENTS),
        ({i: {"doc_id": PARENTS[n], "v": ROWS[n]} for n, i in enumerate(IDS)}, IDS),
        ([{"id": PARENTS[n], "chunk": {"id": i, "v": ROWS[n]}} for n, i in enumerate(IDS)], IDS),
    ],
)
def test_a_chunk_keeps_its_own_id_beside_its_parents(read, document, ids):
    Path("v.json").write_text(json.dumps(document))
    check(read("v.json"), ids)


def test_labels_of_text_go_before_a_parents_id(read):
    frame = pd.DataFrame({"doc_id": PARENTS, "v": ROWS}, IDS)
    frame.to_parquet("v.parquet")
    frame.to_csv("v.csv")
    for name in ("v.parquet", "v.csv"):
        check(contents := read(name))
        assert "and not doc_id; --id-column" in contents.notices


@pytest.mark.parametrize(("dtype", "exact"), [("f2", 2**11), ("f4", 2**24), ("f8", 2**53)])
def test_ids_that_may_have_lost_digits_as_floats(read, dtype, exact):
    for last in (exact - 1, exact):
        ids = np.array([*range(11), last], dtype)
        pq.write_table(pa.table({"id": ids, "v": ROWS}), "v.parquet")
        nested = pa.StructArray.from_arrays([pa.array(ids), pa.array(ROWS)], ["id", "v"])
        pq.write_table(pa.table({"row": nested}), "nested.parquet")
        np.savez("v.npz", ids=ids, v=X)
        for name in ("v.parquet", "nested.parquet", "v.npz"):
            if last < exact:
                check(read(name), [*map(str, range(11)), str(last)])
            else:
                with pytest.raises(InputError, match=r"row 11: .*lost digits"):
                    read(name)


@pytest.mark.parametrize("dtype", ["float16", "float32"])
@pytest.mark.parametrize("octet", ["uint8", "int8"])
def test_the_bytes_of_floats_are_not_read_as_numbers(read, dtype, octet):
    x = np.random.default_rng(1).normal(0, 0.1, (12, 24)).astype(dtype)
    pq.write_table(pa.table({"v": list(x.view(octet))}), "v.parquet")
    Path("v.json").write_text(json.dumps(x.view(octet).tolist()))
    np.save("v.npy", x.view(octet))
    for name in ("v.parquet", "v.json", "v.npy"):
        with pytest.raises(InputError, match=f"--dtype {dtype} if they are, or --dtype {octet}"):
            read(name)
        np.testing.assert_array_equal(read(name, dtype=dtype).vectors, x)
        np.testing.assert_array_equal(read(name, dtype=octet).vectors, x.view(octet))


def test_row_labels_that_pandas_made_a_column(read):
    frame = pd.DataFrame(X, index=IDS).add_prefix("x")
    frame.reset_index().to_parquet("v.parquet")
    frame.to_json("v.json", orient="table", double_precision=15)
    np.save("v.npy", frame.to_records(index_dtypes="U6"))
    for name in ("v.parquet", "v.json", "v.npy"):
        check(read(name))
