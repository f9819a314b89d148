import json
import re
import shlex
from pathlib import Path

import faiss
import numpy as np
import pytest
from tests.python.test_query_training import SAMPLE, XQ, X

from faiss_bebr.tuning import measure


@pytest.fixture(autouse=True)
def files(monkeypatch, in_empty_folder):
    monkeypatch.setattr(measure, "_TIMED_MS", 0)
    for name, rows in (("x", X[:3000]), ("log", SAMPLE), ("q", XQ), ("like", X[3000:3300])):
        np.save(f"{name}.npy", rows)


def recall(path):
    truth = faiss.knn(XQ, X[:3000], 10, faiss.METRIC_INNER_PRODUCT)[1]
    return faiss.eval_intersection(faiss.read_index(path).search(XQ, 10)[1], truth) / truth.size


@pytest.mark.parametrize(
    "command",
    [
        "build x.npy --metric ip --bits 96",
        "build x.npy --metric ip --factory IVF32,RBE96 --nprobe 6",
        "convert stock.faiss --bits 96",
    ],
)
def test_training_queries_raise_recall(bebr, command):
    stock = faiss.IndexFlatIP(X.shape[1])
    stock.add(X[:3000])
    faiss.write_index(stock, "stock.faiss")
    bebr(f"{command} -o plain.faiss")
    bebr(f"{command} -o shaped.faiss --train-queries log.npy")
    assert recall("shaped.faiss") > recall("plain.faiss") + 0.25
    assert json.loads(bebr("info shaped.faiss --json").out)["binarizer"]["shaped"]


@pytest.mark.parametrize("measured", ["", "--queries log.npy"])
def test_a_goal_is_checked_on_queries_that_did_not_train(bebr, measured):
    line = f"build x.npy -o i.faiss --metric ip --recall 0.8 --train-queries log.npy {measured}"
    said = bebr(line).err
    assert "training on 750 queries" in said
    reported = float(re.search(r"recall@10 is ([\d.]+), for your queries", said)[1])
    assert recall("i.faiss") == pytest.approx(reported, abs=0.03)
    assert faiss.read_index("i.faiss").nbits <= 128


def test_eval_tells_what_training_would_gain(bebr):
    line = "eval x.npy --metric ip --bits 96 --queries"
    gain = json.loads(bebr(f"{line} q.npy --json").out)["query_gain"]
    assert (gain["factory"], gain["training_queries"]) == ("RBE96", 150)
    assert gain["recall"] > gain["plain_recall"] + 0.2
    assert "--train-queries FILE" in bebr(f"{line} q.npy").out
    assert "It takes 128" in bebr(f"{line} q.npy --max-queries 100").out
    assert json.loads(bebr(f"{line} like.npy --json").out)["query_gain"] is None


def test_the_advised_command_trains_on_the_queries_too(bebr):
    out = bebr(
        "eval x.npy --metric ip --bits 96 --queries q.npy --train-queries log.npy --recall 0.7"
    ).out
    assert "unlike" not in out
    command = next(text for text in out.splitlines() if "bebr build" in text)
    bebr(" ".join(shlex.split(command)[1:]))
    assert recall("rbe.faiss") > 0.67


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o i.faiss --train-queries narrow.npy", "47 coordinates"),
        ("-o i.faiss --train-queries log.npy --factory SQ8", "for RBE codes"),
        ("-o i.faiss --train-queries log.npy --binarizer b", "trained already"),
        ("-o log.npy --train-queries log.npy --force", "log.npy"),
    ],
)
def test_bad_uses_are_named(bebr, flags, message):
    np.save("narrow.npy", SAMPLE[:, 1:])
    assert message in bebr(f"build x.npy {flags}", status=1).err
    np.testing.assert_array_equal(np.load("log.npy"), SAMPLE)


@pytest.mark.parametrize(
    ("measured", "training", "count"),
    [
        ("all.npz:test", "all.npz:learn", 70),
        ("all.npz", "all.npz:learn", 70),
        ("table.jsonl:a", "table.jsonl:b", 100),
        ("table.csv:a0..a47", "table.csv:b0..b47", 100),
        ("parts/a.npy", "parts", 70),
        ("parts", "parts/b.npy", 70),
        ("all.npz:learn", "./all.npz:learn", 50),
    ],
)
def test_eval_measures_on_the_queries_that_it_was_given(bebr, measured, training, count):
    np.savez("all.npz", test=XQ[:70], learn=SAMPLE[:200])
    Path("parts").mkdir()
    np.save("parts/a.npy", XQ[:70])
    np.save("parts/b.npy", SAMPLE[:200])
    rows = [{"a": XQ[i].tolist(), "b": SAMPLE[i].tolist()} for i in range(100)]
    Path("table.jsonl").write_text("\n".join(map(json.dumps, rows)))
    header = ",".join(f"{name}{i}" for name in "ab" for i in range(48))
    both = np.hstack([XQ[:100], SAMPLE[:100]])
    np.savetxt("table.csv", both, delimiter=",", header=header, comments="")
    line = f"eval like.npy --bits 32 --json --queries {measured} --train-queries {training}"
    assert json.loads(bebr(line).out)["queries"] == count
