"""The commands, on indexes that grow, were restructured, or have further codecs."""

import json

import faiss
import numpy as np
import pytest
from growth_cases import CODE, D, further_centres, further_codecs, recall, source, stream, topics

import faiss_bebr
from faiss_bebr._indexes import grows

GROWING = f"IVF,{CODE}"
X = topics(10000)[np.random.default_rng(0).permutation(10000)]
SOURCES = np.vstack([source(2000, 0), source(2000, 1), source(500, 0, 1), source(500, 1, 1)])
NEW_MODEL = np.linalg.qr(np.random.default_rng(1).standard_normal((48, 48)))[0][:D].astype("f")
KINDS = ["waiting", "grown", "restructured", "further"]


def saved(kind):
    """Writes i.faiss, and returns its vectors, their ids, and some more vectors."""
    index = faiss.index_factory(D, GROWING)
    n, rows = {"waiting": (900, X[:5000]), "further": (4000, SOURCES)}.get(kind, (6000, X))
    ids = 10**6 - 3 * np.arange(n)
    if kind == "further":
        index.train(rows[:2000])
    stream(index, rows[:n], ids)
    if kind == "restructured":
        index = faiss_bebr.restructure(index, "HNSW16")
    faiss.write_index(index, "i.faiss")
    return rows[:n], ids, rows[n:]


def assert_finds(bebr, x, ids, path="i.faiss"):
    np.save("asked.npy", x[::10])
    found = np.array([int(row["id"]) for row in bebr(f"search {path} asked.npy -k 1").rows])
    assert (found == ids[::10]).mean() > 0.99


@pytest.mark.parametrize("flags", ["", "--metric cosine --lists-per-vector 2", "--recall 0.88"])
def test_build(bebr, flags):
    np.save("x.npy", X)
    assert "warning" not in bebr(f"build x.npy -o i.faiss --factory {GROWING} {flags}").err
    index = faiss.read_index("i.faiss")
    lists = faiss.downcast_index(faiss.extract_index_ivf(index))
    assert grows(lists) and lists.nlist == len(X) // 48
    assert_finds(bebr, X, np.arange(len(X)))
    assert "cosine" in flags or recall(index, topics(200, seed=1), X) > 0.87


def test_eval_finds_it_as_good_as_fixed_lists(bebr):
    np.save("x.npy", X)
    report = json.loads(bebr(f"eval x.npy --factory {GROWING} --factory IVF200,{CODE} --json").out)
    best = {result["factory"]: result for result in report["results"]}
    growing, fixed = best[GROWING], best[f"IVF200,{CODE}"]
    assert growing["settings"] == fixed["settings"] == {"target_recall": 0.99}
    assert growing["recall"] > fixed["recall"] - 0.025


@pytest.mark.parametrize("kind", KINDS)
def test_info(bebr, kind):
    x, _, _ = saved(kind)
    index = faiss.read_index("i.faiss")
    facts, text = json.loads(bebr("info i.faiss --json").out), bebr("info i.faiss").out
    assert (facts["vectors"], facts["trained"]) == (len(x), kind != "waiting")
    assert ("lists that grow" in text) == (kind != "restructured")
    assert facts.get("further_codecs") == (1 if kind == "further" else None)
    assert facts.get("further_centres", 0) == further_centres(index)
    assert ("further centres" in text) == (kind != "waiting")


@pytest.mark.parametrize("kind", KINDS)
def test_add_and_remove(bebr, kind):
    x, ids, more = saved(kind)
    np.save("gone.npy", ids[100:400])
    assert "removed 300 vectors" in bebr("remove i.faiss --ids gone.npy").err
    np.save("more.npy", more)
    bebr("add i.faiss more.npy")
    index = faiss.read_index("i.faiss")
    assert (index.ntotal, index.is_trained) == (len(x) + len(more) - 300, True)
    assert further_codecs(index) == (kind == "further")
    assert_finds(bebr, x[400:], ids[400:])
    assert_finds(bebr, more, ids[0] + 1 + np.arange(len(more)))
    assert not np.isin(index.search(x[100:400], 5)[1], ids[100:400]).any()


@pytest.mark.parametrize("kind", KINDS)
def test_convert(bebr, kind):
    x, ids, _ = saved(kind)
    bebr("convert i.faiss -o longer.faiss --bits 192")
    assert grows(faiss.read_index("longer.faiss")) == (kind != "restructured")
    assert_finds(bebr, x, ids, "longer.faiss")


@pytest.mark.parametrize("kind", KINDS[1:])
def test_an_upgraded_index_takes_more_vectors(bebr, kind):
    x, ids, more = saved(kind)
    np.save("docs.npy", x[::3] @ NEW_MODEL)
    np.save("ids.npy", ids[::3])
    np.save("more.npy", more @ NEW_MODEL)
    bebr("upgrade i.faiss docs.npy --ids ids.npy -o new.faiss --steps 10")
    old, new = faiss.read_index("i.faiss"), faiss.read_index("new.faiss")
    queries = more[::10]
    assert (
        recall(new, queries @ NEW_MODEL, x @ NEW_MODEL, ids) > recall(old, queries, x, ids) - 0.03
    )
    bebr("add new.faiss more.npy")
    assert_finds(bebr, more @ NEW_MODEL, ids[0] + 1 + np.arange(len(more)), "new.faiss")
    if kind != "restructured":
        assert faiss.read_index("new.faiss").nlist == (len(x) + len(more)) // 48


def test_rows_that_wait_cannot_be_upgraded(bebr):
    x, ids, _ = saved("waiting")
    np.save("docs.npy", x @ NEW_MODEL)
    np.save("ids.npy", ids)
    line = "upgrade i.faiss docs.npy --ids ids.npy -o new.faiss"
    assert "not trained, so it has no codes" in bebr(line, status=1).err


def test_rows_that_wait_serve_as_a_source_of_vectors(bebr):
    x, ids, _ = saved("waiting")
    bebr(f"build i.faiss -o new.faiss --factory {CODE}")
    assert_finds(bebr, x, ids, "new.faiss")
