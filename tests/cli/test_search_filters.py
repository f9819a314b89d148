"""`search` to a recall, among some ids, and for distinct ids."""

import json
from pathlib import Path

import numpy as np
import pytest


def found(outcome):
    ids = {}
    for row in outcome.rows:
        ids.setdefault(row["query"], []).append(row["id"])
    return ids


def settings(bebr):
    return json.loads(bebr("info i.faiss --json").out)["settings"]


@pytest.mark.parametrize("factory", ["IVF32,RBE128", "HNSW4,RBE128"])
def test_an_index_searches_to_a_recall(bebr, factory):
    x = np.random.default_rng(0).standard_normal((3050, 16), "float32")
    np.save("x.npy", x[50:])
    np.save("q.npy", x[:50])
    bebr(f"build x.npy -o i.faiss --factory {factory} --effort 0")
    assert settings(bebr) == {"target_recall": 0.95}
    everything = found(bebr("search i.faiss q.npy --target-recall 1"))

    def recall(flags):
        some = found(bebr(f"search i.faiss q.npy {flags}"))
        return np.mean([np.isin(ids, some[query]).mean() for query, ids in everything.items()])

    assert recall("--target-recall 0.5") < 0.9 < recall("")
    bebr(f"build x.npy -o i.faiss --factory {factory} --effort 0 --target-recall 0.5")
    assert settings(bebr) == {"target_recall": 0.5}
    assert recall("") < 0.9


def test_a_bad_target(bebr, x):
    said = bebr("build x.npy -o i.faiss --target-recall 95", status=2).err
    assert "95 is not a share" in said
    assert "not allowed" in bebr("build x.npy -o i --target-recall 0.9 --nprobe 2", status=2).err
    said = bebr("build x.npy -o i.faiss --factory IVF4,Flat --target-recall 0.9", status=1).err
    assert "--target-recall is for RBE codes" in said


@pytest.mark.parametrize("factory", ["RBE128", "IVF8,RBE128"])
@pytest.mark.parametrize("spell", [str, "doc-{}".format])
def test_filters_and_distinct_ids(bebr, x, factory, spell):
    Path("ids.txt").write_text("".join(f"{spell(10 + row // 20)}\n" for row in range(len(x))))
    bebr(f"build x.npy --ids ids.txt -o i.faiss --factory {factory} --effort 0")
    everything = found(bebr("search i.faiss q.npy -k 600"))
    documents = {query: list(dict.fromkeys(ids)) for query, ids in everything.items()}
    assert found(bebr("search i.faiss q.npy --distinct")) == {
        query: ids[:10] for query, ids in documents.items()
    }

    some = [spell(12), spell(30), spell(99)]
    Path("some.txt").write_text("\n".join(some))
    assert found(bebr("search i.faiss q.npy -k 25 --among some.txt")) == {
        query: [id for id in ids if id in some][:25] for query, ids in everything.items()
    }

    Path("each.csv").write_text(f"query,id\n0,{some[0]}\n3,{some[0]}\n3,{some[1]}\n")
    outcome = bebr("search i.faiss q.npy --among-each each.csv --distinct")
    assert found(outcome) == {"0": some[:1], "3": [id for id in documents["3"] if id in some]}
    assert "has no row for the query '1'" in outcome.err


@pytest.mark.parametrize(
    ("flag", "content", "text"),
    [
        ("--among", "a\nb\n", "its ids are strings, but the index's are integers"),
        ("--among-each", "0,1\n", "must name the columns query and id"),
        ("--among-each", "query,id\n0,1\n2\n", "line 3: a query or an id is missing"),
    ],
)
def test_a_bad_filter(bebr, x, flag, content, text):
    bebr("build x.npy -o i.faiss --effort 0")
    Path("filter.txt").write_text(content)
    assert text in bebr(f"search i.faiss q.npy {flag} filter.txt", status=1).err
