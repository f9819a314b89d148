"""Checks that C++ and Python, each on its own FAISS, read the files that the other writes.

Usage: cross_adapter.py FILE_TOOL, where FILE_TOOL is the program built from file_tool.cpp.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import faiss
import numpy as np

import faiss_bebr

D, K = 24, 5
CASES = [
    ("RBE64", faiss.METRIC_L2),
    ("IVF8,RBE96p4", faiss.METRIC_INNER_PRODUCT),
    ("HNSW8,RBE64", faiss.METRIC_L2),
    ("IVF8_HNSW8,RBE64", faiss.METRIC_L2),
    ("IDMap2,L2norm,HNSW8,RBE64", faiss.METRIC_INNER_PRODUCT),
    ("PCA16,IVF8(RBE64),RBE64,RFlat", faiss.METRIC_L2),
    ("RBE32,Refine(RBE128)", faiss.METRIC_L2),
    ("IVF8(RBE64),SQ8", faiss.METRIC_L2),
]


def write_in_python(factory, metric, vectors, path):
    index = faiss_bebr.index_factory(D, factory, metric)
    index.train(vectors)
    if factory.startswith("IDMap"):
        index.add_with_ids(vectors, np.arange(len(vectors)) + 1000)
    else:
        index.add(vectors)
    faiss.write_index(index, str(path))


def main(tool, folder):
    def run(*args):
        command = [tool, *map(str, args)]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    vectors = np.random.default_rng(0).standard_normal((400, D), dtype=np.float32)
    queries = vectors[:20].copy()
    vectors.tofile(folder / "vectors")
    queries.tofile(folder / "queries")

    for factory, metric in CASES:
        run("write", factory, metric, D, folder / "vectors", folder / "by_cxx")
        write_in_python(factory, metric, vectors, folder / "by_python")
        for name in ("by_cxx", "by_python"):
            what = f"{factory} {name}"
            distances, labels = faiss.read_index(str(folder / name)).search(queries, K)
            in_cxx = np.loadtxt(run("search", folder / name, folder / "queries", K).splitlines())
            np.testing.assert_array_equal(in_cxx[:, 0], labels.ravel(), what)
            np.testing.assert_allclose(in_cxx[:, 1], distances.ravel(), 1e-4, 1e-4, err_msg=what)
            assert (labels[:, 0] % 1000 == np.arange(len(queries))).mean() >= 0.8, what


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
