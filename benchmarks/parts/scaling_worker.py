"""One operation of the scaling part, on synthetic vectors, in a process of its own.

    python -m benchmarks.parts.scaling_worker OPERATION FACTORY SIZE FILE

prints the seconds it took and the process's peak memory, less what the imports take, as JSON.
"add" writes the file that the other operations read.
"""

import json
import re
import sys
from functools import partial
from pathlib import Path

import faiss
import faiss_bebr
import numpy as np

from ..contenders import Vectors
from ..timing import seconds

D = 128
CHUNK = 100_000
QUERIES = 200
_TRAINING_ROWS = 50_000
_REPEATS = 3


def _vectors(n: int, seed: int) -> Vectors:
    """Gaussian, with a spectrum that decays as an embedding's does."""
    x = np.random.default_rng(seed).standard_normal((n, D), np.float32)
    x *= np.arange(1, D + 1, dtype=np.float32) ** -0.5
    return x


def _memory(field: str) -> int:
    match = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    if match is None:
        raise RuntimeError(f"the kernel does not report {field}")
    return 1024 * int(match[1])


def _forget_peak() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def _trained(factory: str) -> faiss.Index:
    index = faiss.index_factory(D, factory)
    faiss_bebr.configure(index, effort=0)
    index.train(_vectors(_TRAINING_ROWS, seed=0))
    return index


def _add(index: faiss.Index, size: int) -> float:
    return sum(
        seconds(partial(index.add, _vectors(min(CHUNK, size - start), seed=2 + start)))
        for start in range(0, size, CHUNK)
    )


def _search(index: faiss.Index) -> float:
    if (ivf := faiss.try_extract_index_ivf(index)) is not None:
        ivf.nprobe = 32
    search = partial(index.search, _vectors(QUERIES, seed=1), 10)
    return min(seconds(search) for _ in range(_REPEATS))


def main(operation: str, factory: str, size: str, path: str) -> None:
    baseline = _memory("VmRSS")
    if operation == "load":
        _forget_peak()
        elapsed = min(seconds(partial(faiss.read_index, path)) for _ in range(_REPEATS))
    else:
        index = _trained(factory) if operation == "add" else faiss.read_index(path)
        _forget_peak()
        if operation == "add":
            elapsed = _add(index, int(size))
        elif operation == "search":
            elapsed = _search(index)
        else:
            elapsed = min(seconds(partial(faiss.write_index, index, path)) for _ in range(_REPEATS))
    print(json.dumps({"seconds": elapsed, "peak": _memory("VmHWM") - baseline}))
    if operation == "add":
        faiss.write_index(index, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
