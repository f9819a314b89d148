import csv
import json
import tracemalloc
from pathlib import Path

import faiss
import numpy as np
import pandas as pd
import pytest

import faiss_bebr
from faiss_bebr.cli import main
from faiss_bebr.cli.results import as_spreadsheet_text
from faiss_bebr.tuning import factories


def first_ids(outcome):
    return [row["id"] for row in outcome.rows if row["rank"] == "1"]


@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
def test_scores_are_those_of_the_metric(bebr, x, small_batches, metric):
    np.save("a.npy", x[:250])
    np.save("b.npy", x[250:].astype(np.float64))
    bebr(f"build a.npy b.npy -o i.faiss --metric {metric}")
    outcome = bebr("search i.faiss q.npy -k 3")

    unit = x / np.linalg.norm(x, axis=1, keepdims=True)
    exact = {
        "l2": ((x[:5, None] - x) ** 2).sum(axis=2),
        "ip": x[:5] @ x.T,
        "cosine": unit[:5] @ unit.T,
    }[metric]
    assert outcome.out.startswith("query,rank,id,score\n")
    assert [(row["query"], row["rank"]) for row in outcome.rows] == [
        (str(query), str(rank)) for query in range(5) for rank in (1, 2, 3)
    ]
    best = exact.argmin(axis=1) if metric == "l2" else exact.argmax(axis=1)
    assert first_ids(outcome) == [str(i) for i in best]
    for row in outcome.rows:
        error = float(row["score"]) - exact[int(row["query"]), int(row["id"])]
        assert abs(error) < 0.02 * np.abs(exact).max()


@pytest.mark.parametrize(
    "factory",
    ["RBE128", "IVF4,RBE128", "HNSW8,RBE128", "IDMap2,RBE128", "IVF4,RBE64,RFlat", "IVF4,SQ8"],
)
@pytest.mark.parametrize("spell", [lambda i: str(9000 - 7 * i), lambda i: f"déjà, vu {i}", str])
def test_ids_come_back_under_every_structure(bebr, x, factory, spell):
    with open("x.csv", "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["id", "embedding"])
        writer.writerows((spell(i), row.tolist()) for i, row in enumerate(x))
    bebr(f"build x.csv -o i.faiss --metric cosine --effort 0 --factory {factory}")
    assert first_ids(bebr("search i.faiss q.npy")) == [spell(i) for i in range(5)]


def test_whole_number_ids_are_the_labels_that_python_sees(bebr, x):
    np.save("ids.npy", np.arange(600) + 10**12)
    bebr("build x.npy --ids ids.npy -o i.faiss")
    assert faiss.read_index("i.faiss").search(x[:2], 1)[1].tolist() == [[10**12], [10**12 + 1]]
    assert faiss_bebr.read_string_ids("i.faiss") is None


def test_settings_are_saved_and_can_be_overridden(bebr, x):
    bebr("build x.npy -o i.faiss --factory IVF8,RBE64 --effort 0")
    index = faiss.read_index("i.faiss")
    assert (faiss_bebr.options(index).target_recall, faiss_bebr.options(index).effort) == (0.95, 0)
    everything = bebr("search i.faiss q.npy -k 2000000000 --mmap").rows
    assert len(everything) == 5 * 600
    assert 0 < len(bebr("search i.faiss q.npy -k 600 --nprobe 1").rows) < 5 * 300
    assert "this index has none" in bebr("search i.faiss q.npy --ef-search 9", status=1).err


def test_json_and_csv_agree_but_for_the_marks_that_keep_ids_text(bebr, x):
    names = ["007", "=1+1", "a;=b", "line\rbreak", "'x", *(f"d{i}" for i in range(595))]
    np.save("ids.npy", names)
    Path("q.jsonl").write_text(
        "".join(json.dumps({"id": f"0{i}", "v": x[i].tolist()}) + "\n" for i in range(5))
    )
    bebr("build x.npy --ids ids.npy -o i.faiss")
    bebr("search i.faiss q.jsonl -k 1 --json -o out.json")
    hits = json.loads(Path("out.json").read_text())
    assert [(hit["query"], hit["id"]) for hit in hits] == [(f"0{i}", names[i]) for i in range(5)]
    piped = bebr("search i.faiss q.jsonl -k 1")
    bebr("search i.faiss q.jsonl -k 1 --raw-ids -o out.csv")
    assert Path("out.csv").read_bytes().decode() == piped.out
    raw = piped.rows
    assert raw == [{name: str(value) for name, value in hit.items()} for hit in hits]
    marked = bebr("search i.faiss q.jsonl -k 1 -o out.csv")
    marked = marked._replace(out=Path("out.csv").read_bytes().decode())
    assert first_ids(marked) == ["'007", "'=1+1", "a;=b", "line\rbreak", "''x"]
    assert marked.rows[0]["query"] == "'00"
    assert '"a;=b"' in marked.out
    assert "--raw-ids" in marked.err


def test_only_ids_that_a_spreadsheet_would_alter_are_marked():
    altered = "007 1e5 1.50 1234567890123456 +4 -x @a =A1 1-2 2024-03-01 12:30 5% MARCH1 1-Sep TRUE"
    for name in altered.split():
        assert as_spreadsheet_text(name) == f"'{name}"
    kept = "0 42 -7 123456789012345 doc-1 march e5 3f2a9c 550e8400-e29b-41d4-a716-446655440000"
    for name in kept.split():
        assert as_spreadsheet_text(name) == name


def test_repeated_ids_get_a_note(bebr, x):
    Path("ids.txt").write_text("\n".join(["a", *map(str, range(598)), "a"]))
    assert "several vectors have the id 'a'" in bebr("build x.npy --ids ids.txt -o i.faiss").err


@pytest.mark.parametrize(
    ("n", "d", "expected"),
    [
        (1, 3, "RBE24"),
        (250_000, 384, "RBE768"),
        (10**6, 128, "IVF2048,RBE256"),
        (10**6, 3072, "IVF512,RBE6144"),
        (10**9, 768, "IVF65536_HNSW32,RBE1536"),
    ],
)
def test_the_default_factory(n, d, expected):
    assert factories.default_factory(n, d, f"RBE{factories.default_bits(d)}") == expected


def test_build_holds_a_sample_and_a_batch_but_not_the_file(bebr, monkeypatch):
    np.save("big.npy", np.random.default_rng(0).random((40_000, 32), np.float32))
    monkeypatch.setattr("faiss_bebr.readers.source.BATCH_BYTES", 1 << 16)
    monkeypatch.setattr(factories, "_SAMPLE_BYTES", 1 << 17)
    tracemalloc.start()
    try:
        bebr("build big.npy -o i.faiss --factory RBE32 --effort 0")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert faiss.read_index("i.faiss").ntotal == 40_000
    assert peak < Path("big.npy").stat().st_size / 4


@pytest.mark.parametrize("metric", ["l2", "cosine"])
@pytest.mark.parametrize("lists", ["IVF14", "IVF14_HNSW8"])
def test_centroids_found_ahead_of_training_are_the_same(bebr, x, monkeypatch, metric, lists):
    np.save("x.npy", x[:560])

    def centroids():
        bebr(f"build x.npy -o i.faiss --factory {lists},RBE64 --metric {metric} --effort 0")
        index = faiss.read_index("i.faiss")
        return faiss.extract_index_ivf(index).quantizer.reconstruct_n(0, 14)

    together = centroids()
    monkeypatch.setattr(factories, "_SAMPLE_BYTES", 200 * 16 * 4)
    np.testing.assert_allclose(centroids(), together, atol=1e-5)


def test_one_absurd_cell_takes_no_list_and_is_named_once(bebr, x, monkeypatch):
    monkeypatch.setattr(factories, "_SAMPLE_BYTES", 200 * 16 * 4)
    monkeypatch.setattr("faiss_bebr.readers.source.BATCH_BYTES", 100 * 16 * 4)
    x[333, 3] = 1e9
    np.save("x.npy", x)
    said = bebr("build x.npy -o i.faiss --factory IVF15,RBE64").err
    index = faiss.read_index("i.faiss")
    assert np.abs(index.quantizer.reconstruct_n(0, 15)).max() < 10
    assert said.count("warning") == said.count("row 333") == 1


def test_a_warning_that_faiss_repeats_is_printed_once(x, capfd):
    assert main(["build", "x.npy", "-o", "i.faiss", "--factory", "PQ8x4np"]) == 0
    assert capfd.readouterr().err.count("clustering 600 points") == 1


def test_the_name_of_the_output_picks_its_format(bebr, x):
    np.save("ids.npy", [f"d{i}" for i in range(600)])
    bebr("build x.npy --ids ids.npy -o i.faiss")
    expected = json.loads(bebr("search i.faiss q.npy --json").out)
    for name, load in {
        "r.csv": pd.read_csv,
        "r.tsv": pd.read_table,
        "r.json": pd.read_json,
        "r.jsonl": lambda path: pd.read_json(path, lines=True),
        "r.parquet": pd.read_parquet,
    }.items():
        for k in (1, 10):  # the second run replaces the first one's results
            bebr(f"search i.faiss q.npy -k {k} -o {name}")
        pd.testing.assert_frame_equal(load(name), pd.DataFrame(expected), check_dtype=False)


def test_unbiased_gives_a_stored_query_its_own_score(bebr, x):
    np.save("x.npy", x)
    bebr("build x.npy -o i.faiss --metric cosine --factory RBE32 --unbiased")
    index = faiss.read_index("i.faiss")
    assert faiss_bebr.options(index).unbiased
    limits, _, labels = index.range_search(x[:50].astype("float32"), 0.999)
    assert all(row in labels[limits[row] : limits[row + 1]] for row in range(50))
