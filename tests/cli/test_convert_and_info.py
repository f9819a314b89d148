import json
from pathlib import Path

import faiss
import numpy as np
import pytest

import faiss_bebr

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT


def save_stock(x, factory, metric=L2, ids=None):
    index = faiss.index_factory(x.shape[1], factory, metric)
    index.train(x)
    index.add(x) if ids is None else index.add_with_ids(x, ids)
    faiss.write_index(index, "stock.faiss")
    return index


@pytest.mark.parametrize(
    ("factory", "metric", "with_ids", "structure", "exact"),
    [
        ("Flat", L2, False, "IndexRBE", True),
        ("Flat", IP, False, "IndexRBE", True),
        ("IDMap2,L2norm,Flat", IP, True, "IndexIDMap2 IndexPreTransform IndexRBE", True),
        ("IVF4,Flat", L2, True, "IndexIVFRBE", True),
        ("IDMap,IVF4,SQ8", L2, True, "IndexIDMap IndexIVFRBE", False),
        ("IDMap,HNSW8", L2, True, "IndexIDMap IndexHNSWRBE", True),
        ("RR16,IVF4,Flat", L2, True, "IndexIVFRBE", True),
        ("IVF4,PQ16x4fs", L2, True, "IndexIVFRBE", False),
        ("L2norm,SQ4,Refine(L2norm,Flat)", IP, False, "IndexPreTransform IndexRBE", True),
        ("PCA8,IVF4,SQ4,RFlat", L2, False, "IndexIVFRBE", True),
    ],
)
def test_convert_keeps_ids_metric_and_structure(
    bebr, x, factory, metric, with_ids, structure, exact
):
    ids = np.random.default_rng(1).permutation(10**4)[: len(x)] - 5000 if with_ids else None
    stock = save_stock(x, factory, metric, ids)
    outcome = bebr("convert stock.faiss -o new.faiss --effort 0")
    assert ("approximations" not in outcome.err) == exact

    facts = json.loads(bebr("info new.faiss --json").out)
    assert [stage.split()[0] for stage in facts["structure"]] == structure.split()
    new = faiss.read_index("new.faiss")
    assert (new.ntotal, new.metric_type) == (len(x), metric)
    assert (new.search(x[::10], 1)[1] == stock.search(x[::10], 1)[1]).mean() >= 0.95


def test_convert_keeps_search_settings(bebr, x):
    stock = save_stock(x, "IVF8,Flat")
    stock.nprobe = 3
    faiss.write_index(stock, "stock.faiss")
    bebr("convert stock.faiss -o new.faiss --bits 48")
    new = faiss.read_index("new.faiss")
    assert (new.nlist, new.nprobe, new.nbits) == (8, 3, 48)


def test_convert_to_another_structure_keeps_ids_with_gaps(bebr, x):
    stock = save_stock(x, "IVF4,Flat")
    stock.remove_ids(np.arange(3))
    faiss.write_index(stock, "stock.faiss")
    bebr("convert stock.faiss -o new.faiss --factory RBE128")
    assert faiss.read_index("new.faiss").search(x[3:6], 1)[1].ravel().tolist() == [3, 4, 5]


def test_convert_refuses_what_it_would_get_wrong(bebr, x):
    save_stock(x, "Flat", faiss.METRIC_L1)
    assert "another metric" in bebr("convert stock.faiss -o new.faiss", status=1).err
    for factory in ("PCAW8,Flat", "IVF4,RaBitQfs", "IVF4,FlatDedup"):
        save_stock(x, factory)
        assert "cannot give its vectors" in bebr("convert stock.faiss -o new.faiss", status=1).err
    save_stock(x[:0], "Flat")
    assert "no vectors" in bebr("convert stock.faiss -o new.faiss", status=1).err
    stock = save_stock(x, "IDMap,IVF4,Flat", ids=np.arange(600) + 9)
    stock.remove_ids(np.array([9]))
    faiss.write_index(stock, "stock.faiss")
    assert "id map does not match" in bebr("convert stock.faiss -o new.faiss", status=1).err
    assert not Path("new.faiss").exists()


def test_info_accounts_for_every_byte(bebr, x):
    Path("ids.txt").write_text("\n".join(f"d{i}" for i in range(600)))
    bebr("build x.npy --ids ids.txt -o i.faiss --factory IVF4,RBE64 --metric cosine --nprobe 2")
    facts = json.loads(bebr("info i.faiss --json").out)
    assert sum(facts["sections"].values()) == facts["bytes"] == Path("i.faiss").stat().st_size
    expected = {
        "vectors": 600,
        "dimension": 16,
        "metric": "cosine",
        "ids": "strings",
        "settings": {"nprobe": 2},
        "kernel": faiss_bebr.simd_level(),
        "format_version": 3,
        "checksums": "verified",
    }
    assert {name: facts[name] for name in expected} == expected
    text = bebr("info i.faiss").out
    assert "IndexIVFRBE (4 lists, quantizer IndexFlat" in text
    assert all(name in text for name in facts["sections"])


@pytest.mark.parametrize("command", ["info i.faiss", "search i.faiss q.npy"])
def test_a_damaged_index_is_reported(bebr, x, command):
    bebr("build x.npy -o i.faiss")
    content = bytearray(Path("i.faiss").read_bytes())
    content[-2000] ^= 1
    for damaged, cause in ((content, "checksum"), (content[:200], "truncated")):
        Path("i.faiss").write_bytes(damaged)
        outcome = bebr(command, status=1)
        assert cause in outcome.err
        assert outcome.out == ""


def test_info_and_search_take_a_stock_index(bebr, x):
    save_stock(x, "HNSW8")
    facts = json.loads(bebr("info stock.faiss --json").out)
    assert (facts["structure"], facts["vectors"]) == (["IndexHNSWFlat (M=8)"], 600)
    assert bebr("search stock.faiss q.npy -k 1").out.splitlines()[1] == "0,1,0,0.0"
