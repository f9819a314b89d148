"""Builds indexes, and keeps them on disk so that a later run only times searches."""

import hashlib
import importlib
import importlib.metadata
import json
import sys
import time
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

from . import contenders
from .contenders import Contender, Vectors
from .datasets import Dataset
from .storage import cache_folder, replacing


@dataclass(frozen=True)
class Build:
    """Times are CPU seconds on one thread, which other load on the machine barely changes."""

    version: str
    train_seconds: float
    add_seconds: float
    empty_bytes: int | None


@dataclass(frozen=True)
class Built:
    contender: Contender
    build: Build
    path: Path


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
    start = time.process_time()
    contender.train(x)
    train_seconds = time.process_time() - start
    empty_bytes = contender.empty_bytes()
    start = time.process_time()
    contender.add(x)
    add_seconds = time.process_time() - start
    return Build(library_version(contender.library), train_seconds, add_seconds, empty_bytes)


def load_or_build(name: str, data: Dataset, reuse: bool = False) -> Built:
    """The index `name` over `data`, read from the cache.

    It is built first if it is missing or, unless `reuse`, if another version of its library made it.
    """
    contender = contenders.create(name, data.d, data.metric)
    stem = name.replace("/", "-").replace(":", "-")
    path = cache_folder("indexes", data.name) / f"{stem}.index"
    record = path.with_suffix(".json")
    known = Build(**json.loads(record.read_text())) if record.exists() else None
    if known is None or not (reuse or known.version == library_version(contender.library)):
        print(f"building {name} on {data.name}", file=sys.stderr)
        known = build(contender, data.vectors)
        with replacing(path) as draft:
            contender.save(draft)
        with replacing(record) as draft:
            draft.write_text(json.dumps(asdict(known)))
    contender.load(path)
    return Built(contender, known, path)
