import json
from pathlib import Path

import faiss
import numpy as np
import pytest

import faiss_bebr

NAMES = [f"doc{i}" for i in range(600)]


def answer_rate(outcome, answers):
    return sum(row["id"] == answers[int(row["query"])] for row in outcome.rows) / len(answers)


@pytest.fixture
def other_model(x):
    """Another space, of another width, in which the same documents lie."""
    rotation = np.linalg.qr(np.random.default_rng(3).normal(size=(24, 16)))[0]
    Path("ids.txt").write_text("\n".join(NAMES))
    return (x @ rotation.T).astype(np.float32)


def test_train_pairs_each_query_with_the_document_that_its_id_names(bebr, x, other_model):
    # Only training can find these answers: a query is its answer with the coordinates reversed.
    order = np.random.default_rng(2).permutation(600)
    np.save("train.npy", x[order[:500], ::-1])
    np.save("test.npy", x[order[500:], ::-1])
    answers = [NAMES[i] for i in order]
    Path("answers.txt").write_text("\n".join(answers[:500]))
    outcome = bebr(
        "train x.npy --ids ids.txt --queries train.npy --answers answers.txt -o m.bebr "
        "--bits 32 --steps 10"
    )
    assert "wrote m.bebr" in outcome.err
    assert json.loads(bebr("info m.bebr --json").out)["binarizer"]["bits"] == 32

    bebr("build x.npy --ids ids.txt --binarizer m.bebr -o i.faiss")
    fingerprint = faiss_bebr.Binarizer.load("m.bebr").fingerprint
    assert faiss.read_index("i.faiss").binarizer.fingerprint == fingerprint
    assert answer_rate(bebr("search i.faiss test.npy"), answers[500:]) > 0.8


def test_train_on_vectors_alone(bebr, x):
    bebr("train x.npy -o m.bebr --bits 48 --planes 3 --steps 2")
    binarizer = faiss_bebr.Binarizer.load("m.bebr")
    assert (binarizer.d, binarizer.nbits, binarizer.planes) == (16, 48, 3)


@pytest.mark.parametrize("names", [NAMES, [str(5000 - i) for i in range(600)]], ids=["text", "int"])
def test_upgrade_keeps_ids_and_takes_the_new_models_queries(bebr, x, other_model, names):
    Path("ids.txt").write_text("\n".join(names))
    bebr("build x.npy --ids ids.txt -o old.faiss --metric cosine --factory RBE64")
    before = Path("old.faiss").read_bytes()
    np.save("new.npy", other_model[:99:-1])
    Path("new_ids.txt").write_text("\n".join(names[:99:-1]))
    np.save("unseen.npy", other_model[:100])
    bebr("upgrade old.faiss new.npy --ids new_ids.txt -o new.faiss --steps 5")
    assert answer_rate(bebr("search new.faiss unseen.npy -k 1"), names[:100]) > 0.95
    assert Path("old.faiss").read_bytes() == before


def test_ids_that_do_not_match_stop_training(bebr, x, other_model):
    bebr("build x.npy --ids ids.txt -o old.faiss")
    np.save("new.npy", other_model[:5])
    Path("bad.txt").write_text("doc0\ndoc1\nnope\ndoc3\ndoc4")
    for line, message in {
        "upgrade old.faiss new.npy": "say which they are with --ids",
        "upgrade old.faiss new.npy --ids bad.txt": "bad.txt, row 2: old.faiss has no id 'nope'",
        "train x.npy --queries q.npy": "5 queries and x.npy has 600 documents",
        "train x.npy --queries q.npy --answers bad.txt": "row 0: x.npy has no id 'doc0'",
    }.items():
        assert message in bebr(f"{line} -o out.faiss", status=1).err
    assert not Path("out.faiss").exists()
