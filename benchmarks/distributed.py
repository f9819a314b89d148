"""A sharded index beside one local thread, and what that implies for a billion vectors.

    python -m benchmarks.distributed [PART...] [--build-only]

The vectors are blends of text embeddings. The indexes are built once and cached. Ray runs on this
machine, in a network namespace that has only loopback.
"""

import argparse
import math
import os
import runpy
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from . import environment

if __name__ == "__main__":
    environment.use_one_thread()
    environment.choose_peer_kernels()

import faiss
import numpy as np
import ray

import faiss_bebr
from faiss_bebr.distributed import ShardedIndex
from faiss_bebr.distributed.request import Query, Vectors
from faiss_bebr.distributed.routing import Router
from faiss_bebr.distributed.shard import Shard
from faiss_bebr.tuning.recall import recall

from . import datasets
from .report import table
from .results import Row
from .storage import cache_folder, cached_array, replacing
from .timing import BATCH, best_of, seconds

DATASET, ROWS, K, SHARDS, ROUNDS = "wordnet", 1_000_000, 10, 2, 3
CODE, NLIST, NPROBE = "RBE768", 1024, 64
FLAT, LISTS = CODE, f"IVF{NLIST},{CODE}"
TRAINING_ROWS, LOADED_ROWS, WRITES = 50_000, 200_000, 500
LOOPBACK = Path(__file__).parents[1] / "tests" / "distributed" / "loopback.py"

# The cluster of the plan. Its lists are about as long as the measured leaf's.
VECTORS, LARGE_NLIST, LARGE_SHARDS, REPLICAS = 10**9, 65_536, 32, 2
LARGE = f"IVF{LARGE_NLIST}({CODE}),{CODE}"
NODE_CORES, NODE_BYTES = 32, 128e9


def cached(name: str, write: Callable[[Path], object]) -> Path:
    path = cache_folder("distributed", DATASET) / name
    if not path.exists():
        with replacing(path) as draft:
            write(draft)
    return path


def rows_file() -> Path:
    """Each row is one of the data set's plus half of another, at unit length."""

    def write(path: Path) -> None:
        real, rng = datasets.load(DATASET).vectors, np.random.default_rng(0)
        blends = np.empty((ROWS, real.shape[1]), np.float16)
        for part in np.array_split(blends, 100):
            first, second = rng.integers(len(real), size=(2, len(part)))
            x = real[first] + real[second] / 2
            faiss.normalize_L2(x)
            part[:] = x
        np.save(path, blends)

    return cached("rows.npy", write)


def rows(count: int) -> Vectors:
    return np.array(np.load(rows_file(), mmap_mode="r")[:count], np.float32)


def queries() -> Vectors:
    path = cache_folder("distributed", DATASET) / "queries.npy"
    return np.array(cached_array(path, lambda: datasets.load(DATASET).queries)[:BATCH])


def trained(factory: str) -> Any:
    def write(path: Path) -> None:
        sample = rows(TRAINING_ROWS)
        index = faiss.index_factory(sample.shape[1], factory, faiss.METRIC_INNER_PRODUCT)
        if factory == LARGE:  # only its speed matters, so some rows stand in for centroids
            index.quantizer.train(sample)
            index.quantizer.add(rows(LARGE_NLIST))
        index.train(sample)
        if factory != FLAT:
            index.nprobe = NPROBE
        faiss.write_index(index, str(path))

    return faiss.read_index(str(cached(f"{factory}.index", write)))


def built(factory: str) -> Path:
    def write(path: Path) -> None:
        with ShardedIndex(trained(factory), shards=SHARDS, directory=path) as index:
            index.add_files(rows_file())
            index.save()

    return cached(factory, write)


def shard_files(factory: str) -> list[str]:
    return sorted(map(str, built(factory).glob("snapshots/*/*.index")))


@contextmanager
def service(directory: Path, **options: Any) -> Iterator[ShardedIndex]:
    with (
        ShardedIndex.load(directory, name="benchmark", **options),
        ShardedIndex.connect("benchmark") as client,
    ):
        yield client


def percentiles(times: list[float]) -> Row:
    median, tail = 1e3 * np.percentile(times, [50, 99])
    return {"median ms": float(median), "99th percentile ms": float(tail)}


def search(factory: str) -> list[Row]:
    x, (first, *others) = queries(), shard_files(factory)
    local = faiss.read_index(first)
    for file in others:
        local.merge_from(faiss.read_index(file), 0)
    with (
        ShardedIndex.load(built(factory), read_only=True) as private,
        service(built(factory), read_only=True) as client,
    ):
        indexes = {"one local index": local, "two leaves": private, "as a service": client}
        truth = local.search(x, K)[1]
        timers = {name: partial(index.search, x, K) for name, index in indexes.items()}
        batch = best_of(ROUNDS, {name: partial(seconds, timer) for name, timer in timers.items()})
        times: dict[str, list[float]] = {name: [] for name in indexes}
        for some in np.array_split(x, 10):  # in turns, so that a slow spell falls on them all
            for name, index in indexes.items():
                times[name] += [seconds(partial(index.search, row[None], K)) for row in some]
        return [
            {
                "index": f"{factory}, {name}",
                **percentiles(times[name]),
                "batch, queries/s": len(x) / batch[name],
                "share of local's neighbors": recall(timers[name]()[1], truth),
            }
            for name in indexes
        ]


def writes() -> list[Row]:
    x, local = rows(LOADED_ROWS), trained(LISTS)
    with tempfile.TemporaryDirectory(dir=cache_folder("distributed")) as scratch:
        root = Path(scratch, "index")
        shutil.copytree(built(LISTS), root)
        for number, part in enumerate(np.array_split(x, 8)):
            np.save(Path(scratch, f"{number}.npy"), part)
        with service(root) as index:
            calls = [partial(index.add_with_ids, x[i : i + 1], [10**7 + i]) for i in range(WRITES)]
            singles = [seconds(call) for call in calls]
            loading = seconds(partial(index.add_files, sorted(Path(scratch).glob("*.npy"))))
            saving = seconds(index.save)
    return [
        {"call": "add_with_ids, one vector", **percentiles(singles)},
        {"call": "add_files", "s": loading, "vectors/s": len(x) / loading},
        {"call": "add, one local index", "vectors/s": len(x) / seconds(partial(local.add, x))},
        {"call": "save", "s": saving},
    ]


def faults() -> list[Row]:
    """Single queries while one leaf is hung, and from its death until it has loaded again."""
    x = queries()
    with service(built(LISTS), replicas=2, read_only=True) as index:

        def phase(name: str) -> Row:
            times = [seconds(partial(index.search, row[None], K)) for row in x]
            return {"leaf": name, **percentiles(times), "slowest ms": 1e3 * max(times)}

        index.search(x, K)
        found = [phase("working")]
        pid = index.status().leaves[0].pid
        assert pid is not None
        os.kill(pid, signal.SIGSTOP)
        found.append(phase("hung"))
        os.kill(pid, signal.SIGCONT)
        index.status()
        os.kill(pid, signal.SIGKILL)
        start = time.monotonic()
        found.append(phase("killed"))
        while not index.status().healthy:
            if time.monotonic() > start + 60:
                raise TimeoutError("the leaf did not come back")
            time.sleep(0.05)
        found[-1]["back within s"] = time.monotonic() - start
    return found


def plan() -> list[Row]:
    """Every query visits every shard. With so many lists, the queries of a batch share few."""
    file, large, sample = shard_files(LISTS)[0], Shard(trained(LARGE)), rows(10_000)
    leaf, small = Shard.read(Path(file)), Shard(trained(LISTS))
    query, router = Query(0, queries(), {}, None, None, K), Router(large)
    routed, n = Router(small).routed(query), len(query.x)
    size = (os.path.getsize(file) - len(faiss.serialize_index(small.index))) / leaf.index.ntotal
    codes, ids = small.encode(sample), np.arange(len(sample))
    singles = [routed.rows(slice(i, i + 1)) for i in range(n)]
    timers: dict[str, Callable[[], float]] = {
        "scan": lambda: seconds(lambda: [leaf.search(each) for each in singles]) / n,
        "choose": lambda: seconds(partial(router.routed, query)) / n,
        "encode": lambda: seconds(partial(large.encode, sample)) / len(sample),
        "store": lambda: seconds(partial(small.add, codes, ids)) / len(sample),
    }
    cost = best_of(ROUNDS, timers)

    # A leaf decodes the centroids of an RBE quantizer into floats.
    leaf_bytes = VECTORS / LARGE_SHARDS * size + 4 * large.index.d * LARGE_NLIST
    memory = leaf_bytes * LARGE_SHARDS * REPLICAS
    nodes = max(REPLICAS, math.ceil(memory / (NODE_BYTES / 2)))
    cores, query_seconds = nodes * NODE_CORES, cost["choose"] + LARGE_SHARDS * cost["scan"]
    figures = {
        "measured: bytes a vector": size,
        "measured: ms to choose a query's lists": 1e3 * cost["choose"],
        "measured: ms to scan them in one leaf": 1e3 * cost["scan"],
        "measured: ms to encode a vector": 1e3 * cost["encode"],
        "measured: microseconds to store a code": 1e6 * cost["store"],
        "GB a leaf": leaf_bytes / 1e9,
        "GB in all": memory / 1e9,
        "nodes": nodes,
        "GB of a snapshot": VECTORS * size / 1e9,
        "core hours to encode": VECTORS * cost["encode"] / 3600,
        "minutes on all cores": VECTORS * cost["encode"] / cores / 60,
        "s for a leaf to store its codes": VECTORS / LARGE_SHARDS * cost["store"],
        "core ms a query": 1e3 * query_seconds,
        "queries/s at most": cores / query_seconds,
    }
    return [{LARGE: name, "value": value} for name, value in figures.items()]


PARTS: dict[str, Callable[[], list[Row]]] = {
    "flat": partial(search, FLAT),
    "lists": partial(search, LISTS),
    "writes": writes,
    "faults": faults,
    "plan": plan,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--build-only", action="store_true", help="fill the cache and stop")
    arguments = parser.parse_args()
    for name in set(arguments.parts) - PARTS.keys():
        parser.error(f"there is no part {name}")

    loopback = runpy.run_path(str(LOOPBACK))
    if not loopback["inside"]():
        rows_file(), queries()  # the data set may need a download, which the namespace prevents
        try:
            command = loopback["command"]([sys.executable, *sys.orig_argv[1:]])
        except loopback["NoNamespace"] as error:
            print(f"Skipped: Ray is started only where it can reach no other address, and {error}")
            return
        os.execvp(command[0], command)

    ray.init(address="local", include_dashboard=False, logging_level="ERROR", log_to_driver=False)
    try:
        if arguments.build_only:
            built(FLAT), built(LISTS), trained(LARGE)
            return
        print(
            f"{ROWS:,} vectors, k = {K}, {faiss_bebr.simd_level()} kernels, Ray {ray.__version__}"
        )
        for name in arguments.parts or PARTS:
            print(f"\n{table(PARTS[name]())}")
    finally:
        ray.shutdown()


if __name__ == "__main__":
    main()
