"""A table that csv, pandas or pyarrow has written reads back equal, whatever its text holds."""

import csv
import os
import random
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet
import pytest

from faiss_bebr.readers import read

TABLES = int(os.environ.get("FAISS_BEBR_TABLES", 60))
PIECES = [
    *",;|\t \"'\\\n\r#[](){}.-_=:\0\x1c\x85\u2028\ufeff\xa0é字😀",
    *("\r\n", '""', '\\"', ", ", " | ", "```", "\n```\n", "|---|---|", "sep=;", "(4 rows)", "# "),
    *("0", "1", "007", "1.0", "0.5", "-1,5", "1e5", "1.2E+17", "NaN", "null", "id", "x0", "total"),
    *("[0.5, 0.25]", "[0.5", "1]", "0.5 0.25 0.125", '{"a": [1, 2]}', "Apples,12\nPears,red,7\n"),
    *("d1,text,0.5,0.25\n", "d1\ttext\t[0.5, 1, 2, 3]", "Xb8APjlFB76R8iM/0NXWPashCb+jI7k+"),
]


def draw(rng):
    """The columns of a table, its vectors and its ids."""

    def text(least):
        return "".join(rng.choices(PIECES, k=rng.choice([least, 1, 1, 2, 3, 12])))

    n, d = rng.choice([1, 2, 3, 7, 40, 130]), rng.choice([2, 3, 20])
    x = np.array([[rng.gauss(0, 1) for _ in range(d)] for _ in range(n)], np.float32)
    ids = [text(1) for _ in range(n)]
    # A column of nothing but numbers is one of numbers, and there 1.0 is the id 1.
    ids[: n // 2 + 1] = [f"{name}:" for name in ids[: n // 2 + 1]]
    groups = [{"id": ids}, {"text": [text(0) for _ in range(n)]}, {"embedding": x.tolist()}]
    if rng.random() < 0.5:
        groups[2] = {f"x{j}": x[:, j].tolist() for j in range(d)}
    rng.shuffle(groups)
    return {name: cells for group in groups for name, cells in group.items()}, x, ids


def with_csv(name, columns, **dialect):
    with open(name, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, **dialect).writerows([columns, *zip(*columns.values(), strict=True)])


def with_arrow_csv(name, columns):
    printed = {"embedding": list(map(str, columns["embedding"]))} if "embedding" in columns else {}
    pyarrow.csv.write_csv(pa.table(columns | printed), name)


def with_pandas(method, **options):
    return lambda name, columns: getattr(pd.DataFrame(columns), method)(name, **options)


# Before Python 3.13, a cell with \r is quoted only if the line ends have one.
WRITERS = {
    "csv.csv": with_csv,
    "csv.tsv": partial(with_csv, dialect="excel-tab"),
    "all quoted.csv": partial(with_csv, dialect="unix"),
    "semicolons.csv": partial(with_csv, delimiter=";"),
    "pandas.csv": with_pandas("to_csv", lineterminator="\r\n"),
    "pandas.tsv": with_pandas("to_csv", lineterminator="\r\n", sep="\t", index=False),
    "pandas.jsonl": with_pandas("to_json", orient="records", lines=True, double_precision=15),
    "pandas.json": with_pandas("to_json", force_ascii=False, double_precision=15),
    "pandas.parquet": with_pandas("to_parquet"),
    "arrow.csv": with_arrow_csv,
    "arrow.feather": lambda name, columns: pyarrow.feather.write_feather(pa.table(columns), name),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_a_table_reads_back_equal(name):
    for seed in range(TABLES):
        columns, x, ids = draw(random.Random(f"{name} {seed}"))
        WRITERS[name](name, columns)
        vectors, found = read(name)
        assert found == ids, seed
        np.testing.assert_allclose(vectors, x, 0, 1e-12, err_msg=str(seed))


def test_python_is_warned_of_what_was_inferred():
    with_csv("v.csv", {"doc_id": ["a", "b"], "v": [[0.5, 1], [2, 3]]})
    with pytest.warns(UserWarning, match="'doc_id' is read as the ids"):
        assert read("v.csv")[1] == ["a", "b"]
    assert read("v.csv", id_column="none")[1] is None
