import json
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import safetensors.numpy

from faiss_bebr.readers import InputError, ReadOptions, open_sources

pytestmark = pytest.mark.usefixtures("small_batches")

X = np.random.default_rng(0).integers(0, 128, (11, 5))
IDS = [f"doc-{i}" for i in range(len(X))]


def write_vecs(name, dtype, x=X):
    rows = (struct.pack("<i", len(row)) + np.array(row, dtype).tobytes() for row in x)
    Path(name).write_bytes(b"".join(rows))


def write_bin(name, dtype, x=X):
    Path(name).write_bytes(struct.pack("<II", *x.shape) + x.astype(dtype).tobytes())


def write_hdf5(name, **arrays):
    with h5py.File(name, "w") as file:
        file.update(arrays)
        file.attrs["distance"] = "angular"


def write_parquet(name, **columns):
    pq.write_table(pa.table(columns), name, row_group_size=4)


WRITERS = {
    "v.npy": lambda name, x: np.save(name, x),
    "v.npz": lambda name, x: np.savez_compressed(name, x),
    "v.fvecs": lambda name, x: write_vecs(name, "<f4", x),
    "v.ivecs": lambda name, x: write_vecs(name, "<i4", x),
    "v.bvecs": lambda name, x: write_vecs(name, "u1", x),
    "v.fbin": lambda name, x: write_bin(name, "<f4", x),
    "v.u8bin": lambda name, x: write_bin(name, "u1", x),
    "v.i8bin": lambda name, x: write_bin(name, "i1", x),
    "v.safetensors": lambda name, x: safetensors.numpy.save_file({"v": x}, name),
    "v.hdf5": lambda name, x: write_hdf5(name, train=x),
    "v.parquet": lambda name, x: write_parquet(name, v=x.tolist()),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_whole_and_cut_short(read, name):
    WRITERS[name](name, X)
    np.testing.assert_array_equal(read(name).vectors, X)
    content = Path(name).read_bytes()
    for size in (3, len(content) // 2, len(content) - 1):
        Path(name).write_bytes(content[:size])
        with pytest.raises(InputError, match=f"^{name}.*cut short"):
            read(name)


@pytest.mark.parametrize("name", ["v.npy", "v.npz", "v.fvecs", "v.fbin", "v.hdf5", "v.parquet"])
def test_an_infinity_is_named_by_its_row(read, name):
    x = X.astype(float)
    x[9, 2] = np.inf
    WRITERS[name](name, x)
    with pytest.raises(InputError, match="row 9: coordinate 2 is inf"):
        read(name)


@pytest.mark.parametrize("dtype", ["f2", ">f4", "f8", "g", "i1", ">u2", "i8", "?"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", ["v.npy", "v.npz"])
def test_any_numeric_type_in_either_order(read, name, order, dtype):
    x = X.astype(dtype, order=order)
    WRITERS[name](name, x)
    np.testing.assert_array_equal(read(name).vectors, x.astype(np.float32))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (X.astype(complex), "complex128, not real numbers"),
        (X.astype(object), "object, not real numbers"),
        (X.reshape(11, 5, 1), r"shape is \(11, 5, 1\)"),
        (X[:0], r"shape is \(0, 5\)"),
    ],
)
def test_arrays_that_are_not_vectors(read, array, message):
    np.save("v.npy", array)
    with pytest.raises(InputError, match=message):
        read("v.npy")


def test_arrays_saved_one_after_another_are_not_half_read(read):
    with open("v.npy", "wb") as file:
        np.save(file, X)
        np.save(file, X)
    with pytest.raises(InputError, match="more data follows"):
        read("v.npy")


def test_ragged_vecs_of_a_plausible_size(read):
    write_vecs("v.fvecs", "<f4", [[1, 2], [1], [1, 2, 3]])
    with pytest.raises(InputError, match="row 1: the vector has 1 coordinates"):
        read("v.fvecs")


@pytest.mark.parametrize(("name", "write"), [("v.npz", np.savez), ("v.h5", write_hdf5)])
def test_named_arrays(read, name, write):
    write(name, a=X, b=X[:3], ids=np.array(IDS, "S"))
    with pytest.raises(InputError, match="any of a, b; name one, as in --column a"):
        read(name)
    assert read(f"{name}:a").ids == IDS
    assert read(f"{name}:b").ids is None


def test_hdf5_links_are_followed(read):
    write_hdf5("base.h5", x=X)
    write_hdf5("v.h5", train=h5py.ExternalLink("base.h5", "x"), test=X[:2], up=h5py.SoftLink("/"))
    np.testing.assert_array_equal(read("v.h5").vectors, X)
    Path("base.h5").unlink()
    with pytest.raises(InputError, match="train is a link to something that is missing"):
        read("v.h5")
    np.testing.assert_array_equal(read("v.h5:test").vectors, X[:2])


@pytest.mark.filterwarnings("ignore:Stored array in format")
def test_records_with_many_fields_or_any_names(read):
    x = np.random.default_rng(0).standard_normal((5, 768), "float32")
    np.save("v.npy", x.view([(f"x{i}", "f4") for i in range(768)]).ravel())
    np.testing.assert_array_equal(read("v.npy").vectors, x)
    np.save("v.npy", x.view([("\u5411\u91cf", "f4", 768)]).ravel())
    np.testing.assert_array_equal(read("v.npy", column="\u5411\u91cf").vectors, x)


def test_ann_benchmarks_layout(read):
    write_hdf5("v.hdf5", train=X, test=X[:2], neighbors=X[:2, :3], distances=X[:2, :3] / 2)
    np.testing.assert_array_equal(read("v.hdf5").vectors, X)
    np.testing.assert_array_equal(read("v.hdf5", role="queries").vectors, X[:2])
    assert open_sources(["v.hdf5"], ReadOptions())[0].metric == "cosine"


@pytest.mark.parametrize(
    "kind", [pa.list_(pa.float32()), pa.large_list(pa.float64()), pa.list_(pa.uint8(), 5)]
)
def test_parquet_list_types_and_ids(read, kind):
    write_parquet("v.parquet", text=IDS[::-1], doc_id=IDS, v=pa.array(X.tolist(), kind))
    contents = read("v.parquet")
    np.testing.assert_array_equal(contents.vectors, X)
    assert contents.ids == IDS
    assert read("v.parquet", id_column="text").ids == IDS[::-1]


@pytest.mark.parametrize(
    ("vector", "name", "message"),
    [
        (None, "z", "the vector is missing"),
        ([1, 2], "z", "the vector has 2 coordinates"),
        ([1, 2, None, 4, 5], "z", "coordinate 2 holds 'null'"),
        ([1, 2, 3, 4, 5], None, "the id is missing"),
    ],
)
def test_faulty_parquet_rows(read, vector, name, message):
    write_parquet("v.parquet", id=[*IDS, name], v=[*X.tolist(), vector])
    with pytest.raises(InputError, match=f"row 11: {message}"):
        read("v.parquet")


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("v.parquet", "pyarrow", "parquet"), ("v.hdf5", "h5py", "hdf5")]
)
def test_a_missing_reader_is_named_with_its_install_command(read, monkeypatch, name, module, extra):
    WRITERS[name](name, X)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'faiss-bebr\[{extra}\]'"):
        read(name)


HALVES = (X - 64).astype(np.float32) / 64  # exact as bfloat16
BFLOAT16 = (HALVES.view(np.uint32) >> 16).astype("<u2")


def test_bfloat16_however_it_is_stored(read):
    header = {"e": {"dtype": "BF16", "shape": X.shape, "data_offsets": [0, BFLOAT16.nbytes]}}
    text = json.dumps(header).encode()
    Path("v.safetensors").write_bytes(struct.pack("<Q", len(text)) + text + BFLOAT16.tobytes())
    np.save("bare.npy", BFLOAT16.view("V2"))
    np.save("whole.npy", BFLOAT16)
    BFLOAT16.tofile("v.bin")
    with pytest.raises(InputError, match="look like the bits of bfloat16; pass --dtype"):
        read("whole.npy")
    with pytest.raises(InputError, match="pass --format"):
        read("v.bin")
    for contents in (
        read("v.safetensors"),
        read("bare.npy"),
        read("whole.npy", dtype="bfloat16"),
        read("v.bin", format="raw", dtype="bfloat16", dimension=5),
    ):
        np.testing.assert_array_equal(contents.vectors, HALVES)


def test_bytes_could_be_packed_bits(read):
    np.save("v.npy", np.packbits(np.tile(HALVES, 8) > 0, axis=1))
    assert "pass --dtype bits" in read("v.npy").notices
    signs = np.where(np.tile(HALVES, 8) > 0, 1, -1)
    np.testing.assert_array_equal(read("v.npy", dtype="bits").vectors, signs)


def test_ids_within_an_array(read):
    numbers = [str(i) for i in range(100, 111)]
    np.save("v.npy", np.column_stack([range(100, 111), HALVES + 0.001]))
    assert "pass --id-column 1 if they are ids" in read("v.npy").notices
    assert read("v.npy", id_column="1").ids == numbers
    np.save("v.npy", np.array([*zip(numbers, X, strict=True)], [("id", "i8"), ("v", "f4", 5)]))
    np.testing.assert_array_equal(read("v.npy").vectors, X)
    assert read("v.npy").ids == numbers


def test_rows_that_were_never_written(bebr):
    with h5py.File("v.h5", "w") as file:
        file.create_dataset("v", (20, 5), "f4")[:11] = HALVES
    assert "row 11: the last 9 of 20 rows hold only 0" in bebr("info v.h5", status=1).err
    assert bebr("info v.h5 --allow-zeros").err == ""
    np.save("v.npy", np.vstack([HALVES, np.zeros((9, 5))]))
    assert "never have been written: 9 of 20, from row 11" in bebr("info v.npy").err


def test_the_first_bytes_count_for_more_than_the_name(read):
    for name in ("v.npy", "v.npz", "v.hdf5", "v.parquet", "v.safetensors"):
        WRITERS[name](name, X)
        np.testing.assert_array_equal(read(str(Path(name).replace("v.csv"))).vectors, X)
    write_bin("base.fbin.crop_nb_11", "<f4")
    np.testing.assert_array_equal(read("base.fbin.crop_nb_11").vectors, X)
