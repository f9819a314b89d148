"""Checks that an index gives the same results on another machine than the one that saved it.

Usage: exchange.py write FOLDER on one machine, and exchange.py check FOLDER on the other.
"""

import os
import platform
import re
import sys
from pathlib import Path

import faiss
import numpy as np

import faiss_bebr

README = Path(__file__).resolve().parents[2] / "README.md"
L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT
CASES = [
    ("RBE128", L2, {}),
    ("RBE96p4", IP, {}),
    ("IVF16,RBE128", L2, {}),
    ("IVF16,RBE128", IP, {"lists_per_vector": 2}),
    ("HNSW16,RBE128", L2, {}),
    ("HNSW16,RBE128", IP, {"edge_bits": 32}),
]


def results(path, queries):
    """Of a search, and of another once the queries have been encoded and added."""
    index = faiss.read_index(str(path))
    before = index.search(queries, 10)
    index.add(queries)
    return [*before, *index.search(queries, 10)]


def write():
    rng = np.random.default_rng(0)
    rows = (rng.standard_normal((2100, 64)) * 0.95 ** np.arange(64)).astype("float32")
    vectors, queries = rows[:2000], rows[2000:]
    for number, (factory, metric, options) in enumerate(CASES):
        index = faiss.index_factory(64, factory, metric)
        faiss_bebr.configure(index, **options)
        index.train(vectors)
        index.add(vectors)
        faiss.write_index(index, f"{number}-{factory}.faiss")
    # The example saves vectors.faiss.
    exec(re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)[0], {})
    for path in Path().glob("*.faiss"):
        np.savez(path.with_suffix(""), queries, *results(path, queries))


def check():
    paths = sorted(Path().glob("*.faiss"))
    assert len(paths) == len(CASES) + 1
    for path in paths:
        queries, *expected = np.load(path.with_suffix(".npz")).values()
        for ours, theirs in zip(results(path, queries), expected, strict=True):
            np.testing.assert_array_equal(ours, theirs, str(path))
    print(f"{len(paths)} indexes give the same ids and scores on {platform.machine()}")


if __name__ == "__main__":
    action, folder = sys.argv[1:]
    os.makedirs(folder, exist_ok=True)
    os.chdir(folder)
    {"write": write, "check": check}[action]()
