"""Searches Python's standard library by meaning, with an RBE index beside exact float search.

The corpus is the library's own docstrings, embedded by all-MiniLM-L6-v2. Any arguments are taken as
questions to ask.
"""

import ast
import sys
import sysconfig
import time
from pathlib import Path

import faiss
import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from tokenizers import Tokenizer
from tqdm import tqdm

import faiss_bebr
from faiss_bebr.console import table
from faiss_bebr.tuning.recall import recall

MODEL = "Xenova/all-MiniLM-L6-v2"
QUESTIONS = [
    "delete a folder and everything in it",
    "how similar are two strings?",
    "make a password that is hard to guess",
]
NOT_THE_LIBRARY = {"site-packages", "dist-packages", "test", "tests", "idlelib", "lib2to3"}
HELD_OUT = 500
K = 10

Vectors = NDArray[np.float32]


def read_docstrings() -> dict[str, str]:
    """The first paragraph of each docstring, and the name of what it describes."""
    root = Path(sysconfig.get_path("stdlib"))
    names: dict[str, str] = {}
    for path in sorted(root.rglob("*.py")):
        parts = path.relative_to(root).with_suffix("").parts
        if NOT_THE_LIBRARY.intersection(parts):
            continue
        module = ".".join(part for part in parts if part != "__init__")
        scopes = [(module, ast.parse(path.read_bytes()).body)]
        for prefix, body in scopes:
            for node in body:
                if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
                    words = (ast.get_docstring(node) or "").split("\n\n")[0].split()
                    if len(words) >= 4:
                        names.setdefault(" ".join(words), f"{prefix}.{node.name}")
                if isinstance(node, ast.ClassDef):
                    scopes.append((f"{prefix}.{node.name}", node.body))
    return names


class Embedder:
    def __init__(self) -> None:
        self.tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        self.tokenizer.enable_truncation(64)
        self.tokenizer.enable_padding()
        self.session = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))

    def __call__(self, texts: list[str]) -> Vectors:
        encoded = self.tokenizer.encode_batch(texts)
        ids = np.array([text.ids for text in encoded])
        mask = np.array([text.attention_mask for text in encoded])
        inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        states = self.session.run(None, inputs)[0]
        vectors: Vectors = (states * mask[:, :, None]).sum(axis=1).astype(np.float32)
        faiss.normalize_L2(vectors)
        return vectors


def build(factory: str, vectors: Vectors) -> tuple[faiss.Index, int]:
    """The filled index, and its size in bytes while it was still empty."""
    index = faiss.index_factory(vectors.shape[1], factory, faiss.METRIC_INNER_PRODUCT)
    index.train(vectors)
    empty = len(faiss.serialize_index(index))
    index.add(vectors)
    return index, empty


def milliseconds(index: faiss.Index, queries: Vectors) -> float:
    """For one query at a time, the best of three rounds."""
    rounds = []
    for _ in range(3):
        start = time.perf_counter()
        for query in queries:
            index.search(query[None], K)
        rounds.append(time.perf_counter() - start)
    return 1e3 * min(rounds) / len(queries)


def compare(indexes: dict[str, tuple[faiss.Index, int]], queries: Vectors) -> None:
    faiss.omp_set_num_threads(1)
    exact = indexes["Flat"][0]
    truth = exact.search(queries, K)[1]
    exact_ms = milliseconds(exact, queries)
    print(f"\n{len(queries)} other docstrings as queries, on one thread with", end=" ")
    print(f"{faiss_bebr.simd_level()} kernels. Flat is exact float search.\n")
    rows = [["index", f"recall@{K}", "bytes a vector", "plus once", "ms a query", "speed-up"]]
    for name, (index, empty) in indexes.items():
        share = recall(index.search(queries, K)[1], truth)
        each = (len(faiss.serialize_index(index)) - empty) / index.ntotal
        ms = exact_ms if index is exact else milliseconds(index, queries)
        sizes = f"{each:.0f}", f"{empty / 1e3:.0f} kB"
        rows.append([name, f"{share:.3f}", *sizes, f"{ms:.3f}", f"{exact_ms / ms:.1f}x"])
    print(table(rows))


def main() -> None:
    names = read_docstrings()
    # Texts of like length share a batch, so that little of it is padding.
    texts = sorted(names, key=len)
    embed = Embedder()
    starts = tqdm(range(0, len(texts), 32), f"Embedding {len(texts):,} docstrings", disable=None)
    vectors = np.concatenate([embed(texts[start : start + 32]) for start in starts])

    held_out, stored = np.split(np.random.default_rng(0).permutation(len(texts)), [HELD_OUT])
    factories = ("Flat", "RBE256", "RBE512", "RBE768", "RBE1536")
    indexes = {factory: build(factory, vectors[stored]) for factory in factories}

    print(f"Searching {len(stored):,} docstrings of Python's standard library with RBE768.")
    for question in sys.argv[1:] or QUESTIONS:
        print(f"\n> {question}")
        scores, labels = indexes["RBE768"][0].search(embed([question]), 3)
        for score, row in zip(scores[0], stored[labels[0]], strict=True):
            print(f"  {score:.2f}  {names[texts[row]]}: {texts[row]}"[:100])
    compare(indexes, vectors[held_out])


if __name__ == "__main__":
    main()
