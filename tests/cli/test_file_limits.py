"""The limits of docs/limits.md on files of vectors."""

import json
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from faiss_bebr.readers import InputError


def text(template, mark):
    return lambda name, d: Path(name).write_text(template.format(mark.join(["0.5"] * d)))


WIDE = {
    "columns.csv": text("{}\n", ","),
    "cell.csv": text('id,v\na,"[{}]"\n', ", "),
    "spaces.txt": text("{}\n", " "),
    "words.vec": text("word {}\n", " "),
    "printed.txt": text("[[{}]]", " "),
    "flat.json": text("[{}]", ",\n"),
    "lines.jsonl": text('{{"v": [{0}]}}\n{{"v": [{0}]}}\n', ","),
    "v.npy": lambda name, d: np.save(name, np.full(d, 0.5)),
    "v.parquet": lambda name, d: pq.write_table(pa.table({"v": [np.full(d, 0.5)]}), name),
}


@pytest.mark.parametrize("name", WIDE)
def test_columns_and_coordinates(read, name):
    WIDE[name](name, 65_536)
    assert read(name).vectors.shape[1] == 65_536
    WIDE[name](name, 65_537)
    with pytest.raises(InputError, match="more than 65,536 columns or coordinates"):
        read(name)


@pytest.mark.parametrize(
    ("name", "top", "line"),
    [("v.csv", "id,x0,x1\n", '"{}",0.5,1\n'), ("v.jsonl", "", '{{"id": "{}", "v": [0.5, 1]}}\n')],
)
def test_the_length_of_a_line(read, name, top, line):
    longest = ("a, " * 4_000_000)[: 10_000_000 - len(line.format(""))]
    Path(name).write_text(top + line.format("b") + line.format(longest))
    assert read(name).ids == ["b", longest]
    Path(name).write_text(top + line.format("b") + line.format(f"{longest}a"))
    with pytest.raises(InputError, match="past the limit of 10,000,000 characters"):
        read(name)


def test_a_document_may_be_one_longer_line(read):
    Path("v.json").write_text(json.dumps([{"v": [0.5, 1], "text": "a" * 6_000_000}] * 2))
    assert read("v.json").vectors.shape == (2, 2)


def write_nested(name, depth):
    if name.endswith(".h5"):
        with h5py.File(name, "w") as file:
            file["/".join("v" * depth)] = [[0.5, 1]]
    else:
        Path(name).write_text(('{"v": ' * depth + "[0.5, 1]" + "}" * depth + "\n") * 2)


@pytest.mark.parametrize(("name", "depth"), [("v.jsonl", 65), ("v.jsonl", 50_000), ("v.h5", 65)])
def test_nesting(read, name, depth):
    write_nested(name, 64)
    assert read(name).vectors[0].tolist() == [0.5, 1]
    write_nested(name, depth)
    with pytest.raises(InputError, match="nested more than 64 deep"):
        read(name)
