"""How time and peak memory grow with the number of vectors."""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

from ..results import Figure, Result, Row
from ..settings import Settings
from ..storage import cache_folder
from . import scaling_worker as worker

_INDEXES = ("RBE256", "IVF1024,RBE256", "HNSW32,RBE256")
_OPERATIONS = ("add", "search", "save", "load")
# Linear growth gives 1, give or take the noise of two timings.
_MOST_GROWTH = 1.15
_BASELINE_NOISE_BYTES = 3_000_000

Measures = dict[str, dict[str, float]]


def _measure(name: str, size: int) -> tuple[Measures, int]:
    """Each operation's seconds and peak, and the size of the index's file."""
    with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
        path = Path(folder, "index")

        def work(operation: str) -> bytes:
            arguments = [operation, name, str(size), str(path)]
            return subprocess.check_output([sys.executable, "-m", worker.__name__, *arguments])

        # Apart, because the allocator keeps training's scratch memory, which would count as add's.
        work("train")
        measures = {operation: json.loads(work(operation)) for operation in _OPERATIONS}
        index_bytes = path.stat().st_size
    if min(measure["peak"] for measure in measures.values()) < index_bytes - _BASELINE_NOISE_BYTES:
        raise RuntimeError(f"a peak of {name} is below its {index_bytes:,} bytes: {measures}")
    return measures, index_bytes


def _growth(name: str, by_size: dict[int, Measures]) -> list[Figure]:
    small, large = min(by_size), max(by_size)
    figures = []
    for operation in _OPERATIONS:
        for quantity, word in (("seconds", "time"), ("peak", "memory")):
            allowed, law = large / small, "n"
            if name.startswith("HNSW") and (operation, quantity) == ("add", "seconds"):
                allowed, law = allowed * math.log(large, small), "n log n"
            growth = by_size[large][operation][quantity] / by_size[small][operation][quantity]
            label = f"{name}: growth of {operation} {word} over that of {law}"
            figures.append(Figure(label, growth / allowed, at_most=_MOST_GROWTH))
    return figures


def run(settings: Settings) -> Result:
    note = (
        f"Synthetic Gaussian vectors of {worker.D} dimensions, encoded at effort 0 and added "
        f"{worker.CHUNK:,} at a time; a search is {worker.QUERIES} queries. One thread, and a "
        "fresh process for each operation. Memory is the process's peak, the index included."
    )
    result = Result("Scaling, on synthetic data", note)
    for name in settings.select(_INDEXES):
        by_size = {}
        for size in settings.graph_sizes if name.startswith("HNSW") else settings.sizes:
            by_size[size], index_bytes = _measure(name, size)
            row: Row = {"index": name, "vectors": size, "file MB": index_bytes / 1e6}
            for operation, measure in by_size[size].items():
                row[f"{operation} s"] = measure["seconds"]
                row[f"{operation} MB"] = measure["peak"] / 1e6
            result.rows.append(row)
            chunk_bytes = min(size, worker.CHUNK) * worker.D * 4
            held = (by_size[size]["add"]["peak"] - chunk_bytes) / index_bytes
            label = f"{name}: peak while adding {size:,}, less one chunk, over the index"
            result.figures.append(Figure(label, held, at_most=1.3))
        if len(by_size) > 1:
            result.figures += _growth(name, by_size)
    return result
