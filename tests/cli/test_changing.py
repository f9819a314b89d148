"""bebr add, remove and restructure."""

import signal
from pathlib import Path

import faiss
import numpy as np
import pytest

import faiss_bebr
from faiss_bebr.readers.index_file import stages
from faiss_bebr.tuning import recipe

FACTORIES = [
    "RBE128",
    "L2norm,IVF4,RBE128",
    "HNSW8,RBE128",
    "IVF4,RBE64,RFlat",
    "IDMap2,RBE128",
]
SPELLINGS = {"rows": str, "integers": lambda i: str(2**40 + 3 * i), "strings": "doc-{}".format}


def write(name, vectors, ids):
    np.save(f"{name}.npy", vectors)
    Path(f"{name}.txt").write_text("".join(f"{each}\n" for each in ids))


def nearest_ids(bebr, vectors, index="i.faiss"):
    np.save("asked.npy", vectors)
    return [row["id"] for row in bebr(f"search {index} asked.npy -k 1").rows]


def ntotal(path="i.faiss"):
    return faiss.read_index(path).ntotal


@pytest.mark.parametrize("factory", FACTORIES)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_vector_keeps_its_id(bebr, x, factory, spelling):
    ids = list(map(SPELLINGS[spelling], range(500)))
    write("first", x[:400], ids[:400])
    bebr(f"build first.npy --ids first.txt -o i.faiss --factory {factory}")
    held = dict(zip(ids[:400], x, strict=False))

    def check():
        assert ntotal() == len(held)
        assert nearest_ids(bebr, np.array(list(held.values()))) == list(held)
        if spelling == "strings":
            assert set(faiss_bebr.read_string_ids("i.faiss")) - {""} == set(held)

    write("more", x[400:550], ids[350:])
    assert "added 150 vectors, in place of 50" in bebr("add i.faiss more.npy --ids more.txt").err
    held |= dict(zip(ids[350:], x[400:550], strict=True))
    check()

    Path("gone.txt").write_text("\n".join(ids[10:60]))
    outcome = bebr(f"remove i.faiss {ids[0]} {ids[499]} {SPELLINGS[spelling](777)} --ids gone.txt")
    assert "removed 52 vectors, for 53 ids" in outcome.err
    for gone in (ids[0], ids[499], *ids[10:60]):
        del held[gone]
    check()

    write("back", x[550:560], ids[20:30])
    bebr("add i.faiss back.npy --ids back.txt")
    held |= dict(zip(ids[20:30], x[550:560], strict=True))
    check()


@pytest.mark.parametrize("factory", FACTORIES)
def test_vectors_without_ids_are_numbered_on(bebr, x, factory):
    np.save("first.npy", x[:400])
    np.save("more.npy", x[400:])
    bebr(f"build first.npy -o i.faiss --factory {factory}")
    kind = type(faiss.read_index("i.faiss"))
    assert "the ids 400 to 599" in bebr("add i.faiss more.npy").err
    assert type(faiss.read_index("i.faiss")) is kind
    bebr("remove i.faiss 5")
    np.save("one.npy", x[5:6])
    bebr("add i.faiss one.npy")
    assert nearest_ids(bebr, x[[4, 5, 6, 599]]) == ["4", "600", "6", "599"]


def test_an_id_column_and_several_vectors_of_one_id(bebr, x):
    def table(name, ids, vectors):
        rows = (
            f'{{"id": "{i}", "v": {row.tolist()}}}\n' for i, row in zip(ids, vectors, strict=True)
        )
        Path(name).write_text("".join(rows))

    table("first.jsonl", [f"d{i // 3}" for i in range(300)], x[:300])
    table("more.jsonl", ["d1", "d1", "7"], x[300:303])
    bebr("build first.jsonl -o i.faiss --bits 128")
    assert "added 3 vectors, in place of 3" in bebr("add i.faiss more.jsonl").err
    assert nearest_ids(bebr, x[[0, 300, 301, 302, 6]]) == ["d0", "d1", "d1", "7", "d2"]
    assert "removed 4 vectors" in bebr("remove i.faiss d0 7").err


@pytest.mark.parametrize("factory", ["L2norm,RBE128", "IVF4,RBE128"])
def test_an_empty_index_takes_strings(bebr, x, factory):
    index = faiss.index_factory(16, factory)
    if "IVF" in factory:
        index.train(x)
        index.make_direct_map()
    faiss.write_index(index, "i.faiss")
    write("some", x[:3], "abc")
    bebr("add i.faiss some.npy --ids some.txt")
    bebr("remove i.faiss a")
    assert nearest_ids(bebr, x[1:3]) == ["b", "c"]


def test_another_output_leaves_the_index_alone(bebr, x):
    bebr("build x.npy -o i.faiss")
    before = Path("i.faiss").read_bytes()
    bebr("add i.faiss q.npy -o more.faiss")
    bebr("remove i.faiss 1 2 -o fewer.faiss")
    assert "removed 0 vectors" in bebr("remove i.faiss 600").err
    assert Path("i.faiss").read_bytes() == before
    assert (ntotal("more.faiss"), ntotal("fewer.faiss")) == (605, 598)


@pytest.mark.parametrize("factory", ["RBE128", "L2norm,IVF4,RBE128"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_another_structure_has_the_same_ids(bebr, x, factory, spelling):
    ids = list(map(SPELLINGS[spelling], range(len(x))))
    write("all", x, ids)
    bebr(f"build all.npy --ids all.txt -o i.faiss --factory {factory}")
    bebr(f"remove i.faiss {ids[0]}")
    for structure, kind in [
        ("HNSW16", faiss_bebr.IndexHNSWRBE),
        ("IVF8", faiss_bebr.IndexIVFRBE),
        ("Flat", faiss_bebr.IndexRBE),
        ("IVF", faiss_bebr.IndexIVFRBE),
    ]:
        bebr(f"restructure i.faiss {structure}")
        index = faiss.read_index("i.faiss")
        assert isinstance(stages(index)[-1], kind)
        assert nearest_ids(bebr, x[1:]) == ids[1:]


def files():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("add i.faiss q.npy --ids names.txt", "are whole numbers, and these are not"),
        ("remove i.faiss a", "are whole numbers, and these are not"),
        ("add named.faiss q.npy", "q.npy has no ids, but those of named.faiss are strings"),
        ("add i.faiss narrow.npy", "have 8 coordinates"),
        ("add i.faiss late_nan.npy", "row 599"),
        ("add i.faiss none.npy", "none.npy"),
        ("add i.faiss x.npy --ids names.txt", "holds 5 ids"),
        ("add i.faiss i.faiss", "also an input"),
        ("add i.faiss q.npy -o x.npy", "is not an index"),
        ("add stock.faiss q.npy", "`bebr convert` it first"),
        ("add missing.faiss q.npy", "no such file"),
        ("remove i.faiss", "name the ids"),
        ("restructure i.faiss Tree7", "Tree7"),
        ("restructure stock.faiss IVF4", "`bebr convert` it first"),
    ],
)
def test_a_mistake_changes_nothing(bebr, x, small_batches, line, words):
    write("names", x[:5], "abcde")
    bebr("build x.npy -o i.faiss")
    bebr("build names.npy --ids names.txt -o named.faiss")
    faiss.write_index(faiss.IndexFlatL2(16), "stock.faiss")
    np.save("narrow.npy", x[:, :8])
    np.save("none.npy", x[:0])
    np.save("late_nan.npy", np.vstack([x[:-1], np.full((1, 16), np.nan)]))
    before = files()
    assert words in bebr(line, status=1).err
    assert files() == before


@pytest.mark.parametrize(
    "line", ["add i.faiss q.npy", "remove i.faiss 3", "restructure i.faiss IVF4"]
)
def test_ctrl_c_during_the_save_changes_nothing(bebr, x, monkeypatch, line):
    bebr("build x.npy -o i.faiss")
    before = files()

    def write_and_stop(_index, path, _names):
        Path(path).write_text("half")
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(faiss_bebr, "write_index", write_and_stop)
    bebr(line, status=128 + signal.SIGTERM)
    assert files() == before


def test_a_change_by_another_program_is_not_overwritten(bebr, x, monkeypatch):
    bebr("build x.npy -o i.faiss")
    bebr("build q.npy -o other.faiss")

    def add_slowly(*arguments):
        Path("other.faiss").rename("i.faiss")
        recipe.add_all(*arguments)

    monkeypatch.setattr("faiss_bebr.cli.add.add_all", add_slowly)
    assert "another program changed it" in bebr("add i.faiss q.npy", status=1).err
    assert ntotal() == 5
