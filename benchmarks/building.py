"""Builds indexes, and keeps them on disk so that a later run only times searches."""

import hashlib
import importlib
import importlib.metadata
import json
import re
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

from faiss_bebr._saving import saving
from faiss_bebr.tuning.measure import threads

from . import contenders, environment
from .contenders import Contender, Vectors
from .datasets import Dataset, training_queries
from .settings import Settings
from .storage import cache_folder, replacing

T = TypeVar("T")

SAMPLE_QUERIES = " with sample queries"
"""Ends the name of an RBE index that is trained on the training queries of its data set too."""

_built_in_this_run: set[Path] = set()


@dataclass(frozen=True)
class Build:
    """Times are CPU seconds over all threads, which other load on the machine barely changes."""

    version: str
    train_seconds: float
    add_seconds: float
    empty_bytes: int | None
    threads: int = 1
    blas: str | None = None
    """OpenBLAS's kernels at the time, as a run with other kernels may search the index."""


@dataclass(frozen=True)
class Built:
    contender: Contender
    build: Build
    path: Path

    def remember(self, key: str, compute: Callable[[], T]) -> T:
        """`compute()`, which for a peer is kept as JSON until the index is built again."""
        if contenders.is_ours(self.contender.name):
            return compute()
        path = _memo(self.path)
        memo: dict[str, T] = json.loads(path.read_text()) if path.exists() else {}
        if key not in memo:
            memo[key] = compute()
            with saving(path) as draft:
                draft.write_text(json.dumps(memo))
        return memo[key]


def _memo(index_path: Path) -> Path:
    return index_path.with_suffix(".memo.json")


@cache
def library_version(library: str) -> str:
    """A peer's release; for us a digest of the compiled module, which changes with any edit."""
    if library != "faiss-bebr":
        return importlib.metadata.version("faiss-cpu" if library == "faiss" else library)
    digest = hashlib.sha256()
    for folder in importlib.import_module("faiss_bebr").__path__:
        for module in sorted(Path(folder).glob("*.so")):
            digest.update(module.read_bytes())
    return digest.hexdigest()[:12]


def build(contender: Contender, x: Vectors) -> Build:
    """Trains `contender` on x and adds x."""
    with threads(contender.threads):
        start = time.process_time()
        contender.train(x)
        train_seconds = time.process_time() - start
        empty_bytes = contender.empty_bytes()
        start = time.process_time()
        contender.add(x)
        add_seconds = time.process_time() - start
    version = library_version(contender.library)
    blas = environment.blas_kernels()
    return Build(version, train_seconds, add_seconds, empty_bytes, contender.threads, blas)


def load_or_build(name: str, data: Dataset, settings: Settings) -> Built:
    """The index `name` over `data`, read from the cache.

    It is built first if it is missing, if the settings ask for that, or if another version of its
    library built it and they do not allow that. Its library then reads it back, so every run
    searches an index that came from a file.
    """
    contender = contenders.create(
        name.removesuffix(SAMPLE_QUERIES), data.d, data.metric, settings.build_threads
    )
    stem = re.sub("[/: ]", "-", name)
    path = cache_folder("indexes", data.name) / f"{stem}.index"
    record = path.with_suffix(".json")
    known = Build(**json.loads(record.read_text())) if record.exists() and path.exists() else None
    if (
        known is None
        or (settings.must_rebuild(name) and path not in _built_in_this_run)
        or not (settings.may_reuse(name) or known.version == library_version(contender.library))
    ):
        print(f"building {name} on {data.name}", file=sys.stderr)
        if name.endswith(SAMPLE_QUERIES):
            contender.sample_queries = training_queries(data.name)
        known = build(contender, data.vectors)
        record.unlink(missing_ok=True)
        _memo(path).unlink(missing_ok=True)
        with replacing(path) as draft:
            contender.save(draft)
        with saving(record) as draft:
            draft.write_text(json.dumps(asdict(known)))
        _built_in_this_run.add(path)
    contender.load(path)
    return Built(contender, known, path)
