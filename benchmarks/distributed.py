"""A sharded index beside one local thread, and what that implies for billions of vectors.

    python -m benchmarks.distributed [--vectors N] [--build-only]

The vectors are synthetic. The indexes are built once and cached. Ray runs on this machine, in a
network namespace that has only loopback.
"""

import argparse
import math
import os
import runpy
import shutil
import statistics
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from . import environment

if __name__ == "__main__":
    environment.use_one_thread()
    environment.use_best_blas_kernels()

import faiss
import numpy as np
import ray
from numpy.typing import NDArray

import faiss_bebr
from faiss_bebr.distributed import ShardedIndex

from .report import table
from .results import Row
from .storage import cache_folder
from .timing import BATCH, best_of, seconds

D, K, SHARDS, ROUNDS, SINGLES = 128, 10, 2, 5, 200
FLAT, LISTS, NPROBE = "RBE256", "IVF1024,RBE256", 64
LOOPBACK = Path(__file__).parents[1] / "tests" / "distributed" / "loopback.py"

# The cluster that the estimate is for. Its lists are as long as the measured leaf's.
LARGE_NLIST, QUANTIZER, REPLICAS, NODE_CORES, NODE_BYTES = 65_536, "RBE512", 2, 32, 128e9


@dataclass(frozen=True)
class Measured:
    """Times are in seconds. `leaf` is one shard, searched in this process."""

    batch: dict[str, float]
    single: dict[str, float]
    recall: dict[str, float]
    """Of what one index finds with the two-stage scan off."""
    leaf_vectors: int
    bytes_per_vector: float


def synthetic(n: int, seed: int) -> NDArray[np.float32]:
    x = np.random.default_rng(seed).standard_normal((n, D), np.float32)
    faiss.normalize_L2(x)
    return x


def trained(factory: str) -> Any:
    index = faiss.index_factory(D, factory, faiss.METRIC_INNER_PRODUCT)
    faiss_bebr.configure(index, effort=0)
    index.train(synthetic(40_000, seed=0))
    return index


def build(factory: str, size: int) -> Path:
    directory = cache_folder("distributed") / f"{factory}-{size}"
    if not directory.exists():
        with tempfile.TemporaryDirectory(dir=directory.parent) as scratch:
            for start in range(0, size, 500_000):
                rows = synthetic(min(500_000, size - start), seed=2 + start)
                np.save(f"{scratch}/{start:012}.npy", rows)
            draft = Path(scratch, "index")
            with ShardedIndex(trained(factory), shards=SHARDS, directory=draft) as index:
                index.add_files(sorted(Path(scratch).glob("*.npy")))
                index.save()
            shutil.move(draft, directory)
    return directory


def batch_seconds(index: Any, queries: NDArray[np.float32]) -> float:
    return seconds(partial(index.search, queries, K))


def single_seconds(index: Any, queries: NDArray[np.float32]) -> float:
    rows = queries[:SINGLES, None]
    return statistics.median(seconds(partial(index.search, row, K)) for row in rows)


def share_found(index: Any, queries: NDArray[np.float32], truth: NDArray[np.int64]) -> float:
    labels = index.search(queries, K)[1]
    return float((truth[:, :, None] == labels[:, None, :]).any(axis=2).mean())


def measure(directory: Path, queries: NDArray[np.float32]) -> Measured:
    files = sorted(directory.glob("snapshots/*/*.index"))
    leaf, local = (faiss.read_index(str(files[0])) for _ in range(2))
    for file in files[1:]:
        local.merge_from(faiss.read_index(str(file)), 0)

    with ShardedIndex.load(directory, read_only=True) as sharded:
        indexes = {"local": local, "leaf": leaf, "sharded": sharded}
        if isinstance(local, faiss.IndexIVF):
            local.nprobe = leaf.nprobe = sharded.nprobe = NPROBE
        exhaustive = faiss.clone_index(local)
        faiss_bebr.configure(exhaustive, two_stage=False)
        truth = exhaustive.search(queries, K)[1]
        del exhaustive
        recall = {name: share_found(indexes[name], queries, truth) for name in ("local", "sharded")}

        def best(trial: Callable[[Any, NDArray[np.float32]], float]) -> dict[str, float]:
            trials = {name: partial(trial, index, queries) for name, index in indexes.items()}
            return best_of(ROUNDS, trials)

        size = files[0].stat().st_size / leaf.ntotal
        return Measured(best(batch_seconds), best(single_seconds), recall, leaf.ntotal, size)


def comparison(name: str, measured: Measured) -> Row:
    batch, single = measured.batch, measured.single
    return {
        "index": name,
        "local q/s": BATCH / batch["local"],
        "2 leaves q/s": BATCH / batch["sharded"],
        "ratio": batch["local"] / batch["sharded"],
        "recall: local, 2 leaves": "{local:.4f}, {sharded:.4f}".format(**measured.recall),
        "single: local ms": 1e3 * single["local"],
        "one shard ms": 1e3 * single["leaf"],
        "2 leaves ms": 1e3 * single["sharded"],
        "added ms": 1e3 * (single["sharded"] - single["leaf"]),
    }


def quantizer_seconds(queries: NDArray[np.float32]) -> float:
    """For one query in a batch to choose its lists among LARGE_NLIST."""
    quantizer = trained(QUANTIZER)
    quantizer.add(synthetic(LARGE_NLIST, seed=2))
    search = partial(quantizer.search, queries, NPROBE)
    return min(seconds(search) for _ in range(ROUNDS)) / len(queries)


def estimate(vectors: int, measured: Measured, choosing: float) -> Row:
    """Every query visits every shard. With so many lists, the queries of a batch share few."""
    shards = math.ceil(vectors / (measured.leaf_vectors * LARGE_NLIST / 1024))
    memory = vectors * measured.bytes_per_vector * REPLICAS
    nodes = max(REPLICAS, math.ceil(memory / (NODE_BYTES / 2)))
    core_seconds = shards * (measured.single["leaf"] + choosing)
    return {
        "vectors": vectors,
        "shards": shards,
        "GB a leaf": memory / (shards * REPLICAS) / 1e9,
        "GB in all": memory / 1e9,
        "nodes": nodes,
        "core ms a query": 1e3 * core_seconds,
        "q/s": float(f"{nodes * NODE_CORES / core_seconds:.2g}"),
    }


def report(directories: dict[str, Path]) -> None:
    queries = synthetic(BATCH, seed=1)
    measured = {name: measure(directory, queries) for name, directory in directories.items()}
    lists, choosing = measured[LISTS], quantizer_seconds(queries)
    print(
        f"Synthetic unit vectors, d = {D}, k = {K}, nprobe {NPROBE}, batches of {BATCH:,}; "
        f"{faiss_bebr.simd_level()} kernels, Ray {ray.__version__}.",
        table([comparison(name, figures) for name, figures in measured.items()]),
        f"An estimate for IVF{LARGE_NLIST}({QUANTIZER}),{FLAT} with {REPLICAS} replicas, on nodes "
        f"of {NODE_CORES} cores and {NODE_BYTES / 1e9:.0f} GB that are kept half empty. From "
        f"{lists.bytes_per_vector:.1f} bytes a vector, {1e3 * lists.single['leaf']:.3f} ms to scan "
        f"a leaf's lists and {1e3 * choosing:.3f} ms to choose them.",
        table([estimate(vectors, lists, choosing) for vectors in (10**9, 10**10)]),
        sep="\n\n",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--vectors", type=int, default=2_000_000)
    parser.add_argument("--build-only", action="store_true", help="fill the cache and stop")
    arguments = parser.parse_args()

    loopback = runpy.run_path(str(LOOPBACK))
    if not loopback["inside"]():
        try:
            command = loopback["command"]([sys.executable, *sys.orig_argv[1:]])
        except loopback["NoNamespace"] as error:
            print(f"Skipped: Ray is started only where it can reach no other address, and {error}")
            return
        os.execvp(command[0], command)

    ray.init(address="local", include_dashboard=False, logging_level="ERROR", log_to_driver=False)
    try:
        directories = {name: build(name, arguments.vectors) for name in (FLAT, LISTS)}
        if not arguments.build_only:
            report(directories)
    finally:
        ray.shutdown()


if __name__ == "__main__":
    main()
