"""Files, streams, pickles and copies."""

import copy
import io
import os
import pickle
import resource
import signal
import threading

import faiss
import numpy as np
import pytest
from index_cases import (
    BITS,
    CASES,
    L2,
    XB,
    XQ,
    Case,
    D,
    assert_same_index,
    assert_same_results,
    overlap,
    run_python,
    snapshot,
    vectors,
)

import faiss_bebr


def through_a_file(index, path, flags=0):
    faiss.write_index(index, str(path))
    return faiss.read_index(str(path), flags)


@pytest.mark.parametrize(
    "pattern", ["{}", "IDMap2,{}", "PCA16,{}", "{},RFlat", "Flat,Refine({})", "IDMap,L2norm,{}"]
)
def test_every_kind_of_copy_keeps_class_and_results(case, pattern, tmp_path):
    if pattern.startswith("Flat"):
        first = faiss.IndexFlatL2(D) if case.metric == L2 else faiss.IndexFlatIP(D)
        index = faiss.IndexRefine(first, case.trained())
        index.add(XB[:300])
    else:
        index = case.build(XB[:300], pattern=pattern)
    for duplicate in (
        through_a_file(index, tmp_path / "index"),
        faiss.deserialize_index(faiss.serialize_index(index)),
        faiss.clone_index(index),
        pickle.loads(pickle.dumps(index)),
        copy.deepcopy(index),
        copy.copy(index),
    ):
        assert_same_index(duplicate, index)
        assert snapshot(duplicate) == snapshot(index)


def test_untrained_and_empty_indexes_are_saved(case):
    for index in (case.new(), case.trained()):
        loaded = pickle.loads(pickle.dumps(index))
        assert (type(loaded), loaded.is_trained) == (type(index), index.is_trained)
        if not loaded.is_trained:
            loaded.train(XB)
        loaded.add(XB)
        assert_same_index(loaded, case.filled())


class Subclass(faiss_bebr.IndexRBE):
    pass


def test_a_users_subclass_survives_a_pickle():
    index = Subclass(D, BITS)
    index.add(XB[:50])
    assert_same_index(pickle.loads(pickle.dumps(index)), index)


def test_settings_survive_and_adding_goes_on_as_before(case, tmp_path):
    index = case.new(bits="64p2")
    faiss_bebr.configure(index, two_stage=False, symmetric=True, effort=2, seed=77)
    settings = {
        "ivf": {"nprobe": 3, "max_codes": 900},
        "hnsw": {"efSearch": 9, "efConstruction": 21},
    }
    for name, value in settings.get(case.kind, {}).items():
        setattr(getattr(index, "hnsw", index), name, value)
    index.train(XB)
    index.add(XB[:300])
    loaded = through_a_file(index, tmp_path / "index")
    assert faiss_bebr.options(loaded) == faiss_bebr.Options(False, True, 2, 77)
    for name, value in settings.get(case.kind, {}).items():
        assert getattr(getattr(loaded, "hnsw", loaded), name) == value
    for each in (index, loaded):
        each.add(XB[300:600])
    assert snapshot(loaded) == snapshot(index)


def test_a_flat_file_grows_by_the_code_and_four_bytes():
    index = Case("flat", L2).trained()
    empty = len(snapshot(index))
    index.add(vectors(20000))
    assert len(snapshot(index)) - empty <= 20000 * (BITS // 8 + 4) + 512


def test_a_pickle_opens_in_a_fresh_process_with_another_kernel(tmp_path):
    indexes = [case.filled() for case in CASES]
    nested = [case.build(XB[:300], pattern="IDMap2,{}") for case in CASES]
    (tmp_path / "in").write_bytes(pickle.dumps((nested + indexes, XQ)))
    source = """
import pickle, sys
indexes, queries = pickle.load(open(sys.argv[1], "rb"))
pickle.dump([index.search(queries, 10) for index in indexes], open(sys.argv[2], "wb"))
print(sys.modules["faiss_bebr"].simd_level())
"""
    env = {**os.environ, "FAISS_BEBR_SIMD": "scalar", "OMP_NUM_THREADS": "1"}
    assert run_python(source, tmp_path / "in", tmp_path / "out", env=env).strip() == "scalar"
    results = pickle.loads((tmp_path / "out").read_bytes())
    for index, found in zip(nested + indexes, results, strict=True):
        assert_same_results(found, index.search(XQ, 10))


@pytest.mark.parametrize("as_path", [str, lambda path: path])
def test_paths(case, as_path, tmp_path):
    index, path = case.filled(), as_path(tmp_path / "índice 索引.faiss")
    faiss.write_index(index, path)
    assert_same_index(faiss.read_index(path), index)
    with pytest.raises(RuntimeError, match="No such file"):
        faiss.write_index(index, as_path(tmp_path / "missing" / "index"))


def test_streams_that_cannot_seek_hold_one_index_after_another(case):
    stock = faiss.IndexFlatL2(D)
    stock.add(XQ)
    indexes, stream = [case.filled(), stock, case.trained()], io.BytesIO()
    for index in indexes:
        faiss.write_index(index, faiss.PyCallbackIOWriter(stream.write))
    stream.seek(0)
    reader = faiss.PyCallbackIOReader(lambda size: stream.read(min(size, 1000)))
    for index in indexes:
        assert_same_index(faiss.read_index(reader), index)
    assert stream.read() == b""


def test_file_and_buffered_readers_and_a_pipe(case, tmp_path):
    index, path = case.filled(), str(tmp_path / "index")
    writer = faiss.BufferedIOWriter(faiss.FileIOWriter(path))
    faiss.write_index(index, writer)
    del writer
    assert_same_index(faiss.read_index(faiss.BufferedIOReader(faiss.FileIOReader(path))), index)
    for flags in (0, faiss.IO_FLAG_MMAP):
        assert_same_index(faiss.read_index(faiss.FileIOReader(path), flags), index)
    os.mkfifo(tmp_path / "pipe")
    feeder = threading.Thread(
        target=faiss.write_index, args=(index, tmp_path / "pipe"), daemon=True
    )
    feeder.start()
    assert_same_index(faiss.read_index(tmp_path / "pipe"), index)
    feeder.join()


def test_a_callbacks_own_error_comes_through(case):
    def broken(_):
        raise ConnectionError("gone")

    with pytest.raises(ConnectionError):
        faiss.write_index(case.filled(), faiss.PyCallbackIOWriter(broken))
    stream = io.BytesIO(snapshot(case.filled())[:200])
    with pytest.raises(ConnectionError):
        faiss.read_index(faiss.PyCallbackIOReader(lambda size: stream.read(size) or broken(size)))


def test_a_save_that_runs_out_of_room_leaves_the_old_file(case, tmp_path):
    path, index = tmp_path / "index", case.filled()
    faiss.write_index(case.trained(), path)
    old, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(snapshot(index)) // 2, limits[1]))
    try:
        with pytest.raises(RuntimeError, match="too large"):
            faiss.write_index(index, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == old
    assert os.listdir(tmp_path) == ["index"]


def test_a_process_killed_half_way_through_a_save_leaves_the_old_file(tmp_path):
    for number, case in enumerate(CASES):
        faiss.write_index(case.filled(), tmp_path / f"new{number}")
        faiss.write_index(case.trained(), tmp_path / f"old{number}")
    source = """
import os, resource, signal, sys
import faiss, faiss_bebr
for number in range(int(sys.argv[2])):
    new, old = (os.path.join(sys.argv[1], f"{name}{number}") for name in ("new", "old"))
    index = faiss.read_index(new)
    if os.fork() == 0:
        # The kernel then kills the process at the write that crosses the limit.
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(new) // 2,) * 2)
        faiss.write_index(index, old)
        os._exit(0)
    print(os.WTERMSIG(os.wait()[1]))
"""
    killed = run_python(source, tmp_path, len(CASES), env={**os.environ, "OMP_NUM_THREADS": "1"})
    assert killed.split() == [str(signal.SIGXFSZ.value)] * len(CASES)
    for number, case in enumerate(CASES):
        assert (tmp_path / f"old{number}").read_bytes() == snapshot(case.trained())


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def test_damaged_files_are_refused_with_the_cause(case, tmp_path):
    data, path = snapshot(case.filled()), tmp_path / "index"
    rng = np.random.default_rng(7)

    def assert_refused(damaged, cause):
        path.write_bytes(damaged)
        for read in (faiss.read_index, faiss_bebr.describe_file):
            with pytest.raises(RuntimeError, match=cause):
                read(path)
        with pytest.raises(RuntimeError, match=cause):
            faiss.deserialize_index(np.frombuffer(damaged, "uint8"))

    for size in [4, 5, len(data) - 1, *rng.integers(6, len(data), 10)]:
        assert_refused(data[:size], "truncated")
    for at in [len(data) - 1, *range(8, 100, 7), *rng.integers(8, len(data), 20)]:
        assert_refused(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :], "corrupt|damaged")
    header = data[:4] + (99).to_bytes(4, "little") + data[8:60]
    assert_refused(header + crc32c(header).to_bytes(4, "little") + data[64:], "version 99")


@pytest.mark.parametrize("flag", [faiss.IO_FLAG_MMAP, faiss.IO_FLAG_MMAP_IFC])
def test_a_mapped_index_searches_its_file_and_changes_privately(case, flag, tmp_path):
    def is_mapped():
        with open("/proc/self/maps") as maps:
            return str(path) in maps.read()

    index, path = case.filled(), tmp_path / "index"
    mapped = through_a_file(index, path, flag)
    data = path.read_bytes()
    assert is_mapped()
    assert_same_index(mapped, index)
    for each in (mapped, index):
        each.add(XQ)
        each.remove_ids(np.arange(10))
    assert_same_index(mapped, index)
    assert path.read_bytes() == data
    faiss.write_index(mapped, path)
    assert_same_index(mapped, index)
    del mapped, each
    assert not is_mapped()


def test_a_mapped_open_does_not_read_the_codes(case, tmp_path):
    index, path = case.filled(), tmp_path / "index"
    data = bytearray(snapshot(index))
    # Most of the file is codes or links, whose checksum only a full read verifies.
    data[len(data) * 2 // 3] ^= 1
    path.write_bytes(data)
    assert faiss.read_index(path, faiss.IO_FLAG_MMAP).ntotal == len(XB)
    with pytest.raises(RuntimeError, match="checksum"):
        faiss.read_index(path)


def test_describe_file(case, tmp_path):
    faiss.write_index(case.filled(), tmp_path / "index")
    found = faiss_bebr.describe_file(tmp_path / "index")
    assert (found.version, found.content) == (3, "index")
    assert found.size == sum(found.sections.values()) == (tmp_path / "index").stat().st_size
    assert max(found.sections.values()) >= len(XB) * BITS // 8


def test_string_ids(case, tmp_path):
    index, path = case.filled(), tmp_path / "index"
    names = ["", "naïve, 索引\n\0", *map(str, range(len(XB) - 2))]
    faiss_bebr.write_index(index, path, names)
    assert faiss_bebr.read_string_ids(path) == names
    assert_same_index(faiss.read_index(path), index)
    with pytest.raises(TypeError, match="sequence of str"):
        faiss_bebr.write_index(index, path, [1, 2])
    for plain in (index, faiss.IndexFlatL2(D)):
        faiss_bebr.write_index(plain, path)
        assert faiss_bebr.read_string_ids(path) is None
    with pytest.raises(RuntimeError, match="No such file"):
        faiss_bebr.read_string_ids(tmp_path / "missing")


def test_a_binarizer_is_saved_and_reused(case, tmp_path):
    binarizer = Case("flat", case.metric).trained().binarizer
    assert (binarizer.d, binarizer.nbits, binarizer.kind) == (D, BITS, "linear")
    binarizer.save(tmp_path / "binarizer")
    assert faiss_bebr.describe_file(tmp_path / "binarizer").content == "binarizer"
    assert pickle.loads(pickle.dumps(binarizer)).fingerprint == binarizer.fingerprint
    loaded = faiss_bebr.Binarizer.load(tmp_path / "binarizer")
    index = faiss_bebr.index_factory(D, case.string(), case.metric, loaded)
    if case.kind == "ivf":
        index.train(XB)
    index.add(XB)
    assert index.binarizer.fingerprint == binarizer.fingerprint
    labels = index.search(XQ, 10, params=case.params())[1]
    assert overlap(labels, case.best(XQ, XB, 10)) >= 0.75
    with pytest.raises(RuntimeError, match="binarizer"):
        faiss.read_index(tmp_path / "binarizer")
    with pytest.raises(RuntimeError, match=str(BITS)):
        faiss_bebr.index_factory(D, case.string(64), case.metric, loaded)


def test_upgrade_takes_only_a_binarizer_of_the_same_codes(case):
    index = case.filled()
    assert_same_index(faiss_bebr.upgrade(index, index.binarizer), index)
    with pytest.raises(RuntimeError, match="binarizer"):
        faiss_bebr.upgrade(index, case.build(XB[:300]).binarizer)
    with pytest.raises(RuntimeError, match="Refine"):
        faiss_bebr.upgrade(faiss.IndexRefineFlat(case.trained()), index.binarizer)
