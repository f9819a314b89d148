"""bebr info"""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

import faiss

import faiss_bebr

from ..readers.index_file import metric_name, open_index, stages, transforms
from ..readers.source import check_file
from .console import size_text, status, table
from .factories import has_rbe
from .settings import read_settings, settings_text

SUMMARY = "describe an index or a binarizer, and verify its checksums"
DESCRIPTION = """\
Shows the structure of an index, where its bytes go, and the kernel that this CPU would
search it with. Every checksum is verified, and a damaged file gives exit status 1."""
EXAMPLES = """
  bebr info vectors.faiss
  bebr info vectors.faiss --json"""

_MAGIC = b"BEBR"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="an index or a binarizer")
    parser.add_argument("--json", action="store_true", help="write JSON, not a table")


def _stage_text(stage: Any) -> str:
    details = [f"{type(t).__name__} {t.d_in}->{t.d_out}" for t in transforms(stage)]
    if isinstance(stage, faiss.IndexIVF):
        quantizer = _stage_text(faiss.downcast_index(stage.quantizer))
        details += [f"{stage.nlist} lists", f"quantizer {quantizer}"]
    elif isinstance(stage, faiss.IndexHNSW):
        details.append(f"M={stage.hnsw.nb_neighbors(0) // 2}")
    elif isinstance(stage, faiss.IndexRefine):
        details.append(f"by {_stage_text(stages(stage.refine_index)[-1])}")
    if hasattr(stage, "binarizer"):
        details.append(f"{stage.nbits} bits")
    return type(stage).__name__ + (f" ({', '.join(details)})" if details else "")


def _binarizer_facts(binarizer: faiss_bebr.Binarizer) -> dict[str, Any]:
    return {
        "kind": binarizer.kind,
        "bits": binarizer.nbits,
        "planes": binarizer.planes or "auto",
        "fingerprint": f"{binarizer.fingerprint:016x}",
    }


def _index_facts(path: Path, index: Any) -> dict[str, Any]:
    names = faiss_bebr.read_string_ids(path)
    facts = {
        "structure": [_stage_text(stage) for stage in stages(index)],
        "vectors": index.ntotal,
        "dimension": index.d,
        "metric": metric_name(index) or f"FAISS metric {index.metric_type}",
        "trained": bool(index.is_trained),
        "ids": "integers" if names is None else "strings",
        "settings": read_settings(index),
    }
    binarizer = getattr(stages(index)[-1], "binarizer", None)
    if binarizer is not None:
        facts["binarizer"] = _binarizer_facts(binarizer)
    if has_rbe(index):
        facts |= {"options": faiss_bebr.options(index)._asdict(), "kernel": faiss_bebr.simd_level()}
    return facts


def _facts(path: Path) -> dict[str, Any]:
    check_file(path)
    with path.open("rb") as file:
        is_ours = file.read(len(_MAGIC)) == _MAGIC
    if not is_ours:
        return {
            "content": "stock FAISS index",
            **_index_facts(path, open_index(path)),
            "checksums": "none in this format",
            "bytes": path.stat().st_size,
        }
    description = faiss_bebr.describe_file(path)
    if description.content == "binarizer":
        binarizer = faiss_bebr.Binarizer.load(path)
        facts = {"dimension": binarizer.d, "binarizer": _binarizer_facts(binarizer)}
    else:
        facts = _index_facts(path, open_index(path, faiss.IO_FLAG_MMAP))
    return {
        "content": description.content,
        **facts,
        "format_version": description.version,
        "checksums": "verified",
        "bytes": description.size,
        "sections": description.sections,
    }


def _text(facts: dict[str, Any]) -> str:
    rows = []
    for name, value in facts.items():
        if name == "bytes":
            value = f"{value:,} ({size_text(value)})"
        elif name == "vectors":
            value = f"{value:,}"
        elif isinstance(value, list):
            value = " > ".join(value)
        elif isinstance(value, dict):
            value = settings_text(value)
        if name != "sections" and value != "":
            rows.append((name.replace("_", " "), str(value)))
    if "sections" not in facts:
        return table(rows, 2)
    n = facts.get("vectors")
    parts = [("part", "bytes", "share", "a vector" if n else "")] + [
        (name, f"{size:,}", f"{size / facts['bytes']:.1%}", f"{size / n:.2f}" if n else "")
        for name, size in facts["sections"].items()
    ]
    return f"{table(rows, 2)}\n\n{table(parts)}"


def run(args: argparse.Namespace) -> None:
    with status(f"verifying {args.file}"):
        facts = _facts(args.file)
    print(json.dumps(facts, indent=2) if args.json else _text(facts))
