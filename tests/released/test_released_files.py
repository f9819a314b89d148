"""What a release saved opens whole, and answers as it did. v1/README.md describes the files."""

import gzip
import hashlib
import io
import pickle

import faiss
import numpy as np
import pytest
from tests.released import records
from tests.released.records import ROOT, assert_close, assert_holds_as_recorded, record_of

import faiss_bebr
from faiss_bebr.readers.index_file import stages
from faiss_bebr.tuning.measure import threads

VERSIONS = sorted(ROOT.glob("v[0-9]*"))
# Sharded directories need Ray: see tests/distributed/inside/test_sharded_released.py.
FILES = [
    path.with_suffix("")
    for path in sorted(ROOT.glob("v[0-9]*/*.record"))
    if not path.name.startswith("sharded_")
]


def short_name(value):
    return f"{value.parent.name}/{value.name}" if hasattr(value, "parent") else str(value)


def files_with(key, flags=(0,)):
    """Runs a test on each file whose record has `key`; on index files, with each of `flags`."""
    cases = [
        (path, flag)
        for path in FILES
        if key in record_of(path)
        for flag in (flags if path.suffix == ".bebr" else (0,))
    ]
    assert cases
    return pytest.mark.parametrize(("path", "flags"), cases, ids=short_name)


PLAIN_AND_MAPPED = (0, faiss.IO_FLAG_MMAP)


class Tagged(faiss_bebr.IndexRBE):
    """The user's class in subclass.pickle."""


class Unpickler(pickle.Unpickler):
    def find_class(self, module, name):
        return Tagged if name == "Tagged" else super().find_class(module, name)


def load(path, flags=0):
    """The index in a file, or an empty one around the binarizer in it."""
    if path.suffix == ".bebr":
        return faiss.read_index(str(path), flags)
    if path.suffix == ".gz":
        return faiss.deserialize_index(np.frombuffer(gzip.decompress(path.read_bytes()), "uint8"))
    if path.suffix == ".pickle":
        saved = Unpickler(io.BytesIO(path.read_bytes())).load()
    else:
        saved = faiss_bebr.Binarizer.load(path)
    if not isinstance(saved, faiss_bebr.Binarizer):
        return saved
    d, description, metric = record_of(path).text("factory").split()
    return faiss_bebr.index_factory(int(d), description, int(metric), saved)


def exhaustive(index):
    records.make_exhaustive(index)
    return index


def saved_again(index, folder):
    faiss.write_index(index, str(folder / "again"))
    return faiss.read_index(str(folder / "again"))


@pytest.fixture(autouse=True)
def one_thread():
    with threads(1):
        yield


@pytest.mark.parametrize("folder", VERSIONS, ids=short_name)
def test_no_file_has_changed(folder):
    lines = (folder / "SHA256SUMS").read_text().splitlines()
    recorded = {name: checksum for checksum, name in map(str.split, lines)}
    found = {
        str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*")
        if path.is_file() and path.name not in ("README.md", "SHA256SUMS")
    }
    assert found == recorded


@pytest.mark.parametrize("folder", VERSIONS, ids=short_name)
def test_files_verify_and_tell_their_version(folder):
    for pattern, content in (("*.bebr", "index"), ("*.binarizer", "binarizer")):
        for path in folder.glob(pattern):
            found = faiss_bebr.describe_file(path)
            assert (f"v{found.version}", found.content) == (folder.name, content)
            assert found.size == path.stat().st_size
            assert path in FILES


@files_with("node", PLAIN_AND_MAPPED)
def test_structure_and_settings(path, flags, tmp_path):
    record, loaded = record_of(path), load(path, flags)
    for index in (loaded, saved_again(loaded, tmp_path)):
        nodes = list(records.nodes(index))
        assert list(map(records.describe, nodes)) == record.lines("node")
        binarizers = [node.binarizer for node in nodes if isinstance(node, records.RBE_CLASSES)]
        described = [f"{each.kind} {each.fingerprint}" for each in binarizers if each]
        assert described == record.lines("binarizer")


@files_with("later_options", PLAIN_AND_MAPPED)
def test_later_options(path, flags, tmp_path):
    nodes = records.nodes(saved_again(load(path, flags), tmp_path))
    found = [records.later_options(node) for node in nodes if isinstance(node, records.RBE_CLASSES)]
    assert found == record_of(path).lines("later_options")


@files_with("growth", PLAIN_AND_MAPPED)
def test_growth_and_target_recall(path, flags, tmp_path):
    nodes = records.nodes(saved_again(load(path, flags), tmp_path))
    found = [records.growth(node) for node in nodes if isinstance(node, records.RBE_CLASSES)]
    assert found == record_of(path).lines("growth")


@files_with("labels", PLAIN_AND_MAPPED)
def test_ids_and_results(path, flags):
    record, index = record_of(path), exhaustive(load(path, flags))
    records.assert_ranks_as_recorded(index, record)
    assert_holds_as_recorded(index, record)


@files_with("labels")
def test_default_scores_give_the_same_ids(path, flags):
    record, index = record_of(path), faiss.clone_index(exhaustive(load(path, flags)))
    labels = record.rows("labels", np.int64)
    np.testing.assert_array_equal(index.search(record.rows("query"), labels.shape[1])[1], labels)


@files_with("code")
def test_a_copy_scores_what_its_floats_would(path, flags):
    record, index = record_of(path), faiss.clone_index(exhaustive(load(path, flags)))
    if not isinstance(index, records.RBE_CLASSES) or index.binarizer.kind != "linear":
        pytest.skip("the scores estimate no floats")
    new = record.rows("new")
    first = index.ntotal + 10**6 * isinstance(index, faiss.IndexIVF)
    if isinstance(index, faiss.IndexIVF):
        index.set_direct_map_type(faiss.DirectMap.NoMap)
        index.add_with_ids(new, first + np.arange(len(new)))
    else:
        index.add(new)
    faiss_bebr.configure(index, symmetric=False)
    for row, vector in enumerate(new):
        ids, scores = records.all_scores(index, vector)
        square = float(vector @ vector)
        expected = square * (index.metric_type == faiss.METRIC_INNER_PRODUCT)
        assert scores[ids == first + row] == pytest.approx([expected], abs=1e-3 * square)


@files_with("reconstruction", PLAIN_AND_MAPPED)
def test_reconstructions(path, flags):
    record, index = record_of(path), load(path, flags)
    rows = [index.reconstruct(int(key)) for key in record.integers("reconstructed_ids")]
    assert_close(rows, record.rows("reconstruction"))


@files_with("code")
def test_codes_keep_their_meaning(path, flags):
    record, index = record_of(path), exhaustive(load(path, flags))
    assert_close(index.sa_decode(record.rows("code", np.uint8)), record.rows("decoded"))


@files_with("code")
def test_new_vectors_get_the_same_codes(path, flags):
    """Decoded, since another BLAS may move the last bit of a code's length."""
    record, index = record_of(path), exhaustive(load(path, flags))
    assert_close(index.sa_decode(index.sa_encode(record.rows("new"))), record.rows("decoded"))


@files_with("new", PLAIN_AND_MAPPED)
def test_adding_and_saving_again(path, flags, tmp_path):
    record, index = record_of(path), exhaustive(load(path, flags))
    records.add_new(index, record)
    assert_holds_as_recorded(exhaustive(index), record, added=True)
    assert_holds_as_recorded(exhaustive(saved_again(index, tmp_path)), record, added=True)


@pytest.mark.parametrize(
    "path", [each for each in FILES if "binarizer" not in record_of(each)], ids=short_name
)
def test_training_keeps_the_rows_that_waited(path):
    record, index = record_of(path), load(path)
    index.train(np.random.default_rng(0).standard_normal((500, index.d), "float32"))
    assert index.is_trained
    if "id_runs" in record:
        ids, _ = records.all_scores(exhaustive(index), record.rows("query")[0])
        np.testing.assert_array_equal(ids, record.ids())


def has_codes_to_restructure(path):
    """Whether the index that the wrappers search is an RBE index with vectors."""
    nodes = [line.split()[0] for line in record_of(path).lines("node")]
    wrappers = ("IndexIDMap", "IndexIDMap2", "IndexPreTransform", "IndexRefine")
    return "labels" in record_of(path) and next(n for n in nodes if n not in wrappers).endswith(
        "RBE"
    )


@pytest.mark.parametrize("structure", ["Flat", "IVF", "IVF3", "HNSW8"])
@pytest.mark.parametrize("path", [*filter(has_codes_to_restructure, FILES)], ids=short_name)
def test_restructuring_keeps_ids_and_results(path, structure, tmp_path):
    record, old = record_of(path), load(path)
    if structure == "IVF3" and not stages(old)[-1].is_trained:
        with pytest.raises(RuntimeError, match="not trained, and IVF3 needs codes"):
            faiss_bebr.restructure(old, structure)
        return
    new = exhaustive(saved_again(faiss_bebr.restructure(old, structure), tmp_path))
    records.assert_ranks_as_recorded(new, record)
    assert_holds_as_recorded(new, record)
    if "string_id" in record:
        assert faiss_bebr.read_string_ids(tmp_path / "again") == record.lines("string_id")


@files_with("string_id")
def test_string_ids(path, flags):
    assert faiss_bebr.read_string_ids(path) == record_of(path).lines("string_id")


def test_a_pickled_subclass_keeps_its_class():
    assert type(load(ROOT / "v1" / "subclass.pickle")) is Tagged


def test_a_saved_binarizer_upgrades_a_saved_index():
    folder = ROOT / "v1"
    index = load(folder / "upgraded_flat.bebr")
    upgraded = faiss_bebr.upgrade(index, faiss_bebr.Binarizer.load(folder / "compatible.binarizer"))
    assert_holds_as_recorded(exhaustive(upgraded), record_of(folder / "upgraded_flat.bebr"))
