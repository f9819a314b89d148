"""bebr info"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import faiss

import faiss_bebr

from .. import _native
from .._indexes import grows
from ..console import settings_text, size_text, status, table
from ..readers import Dataset, Ids, InputError
from ..readers.formats import format_by_content, format_by_name
from ..readers.index_file import metric_name, open_index, stages, transforms
from ..readers.source import check_file, listed, quoted
from ..tuning.rows import tracked
from ..tuning.settings import read_settings
from .inputs import add_input_arguments, open_files

SUMMARY = "describe an index, a binarizer or files of vectors, and verify them"
DESCRIPTION = """\
Shows the structure of an index, where its bytes go, and the kernel that this CPU would
search it with. Of vectors, it shows what the other commands would read. Every checksum
and every row is verified, and a damaged file gives exit status 1."""
EXAMPLES = """
  bebr info vectors.faiss --json
  bebr info docs.parquet"""

_SHOWN_ROWS, _SHOWN_VALUES = 3, 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="an index, a binarizer, or vectors"
    )
    parser.add_argument("--json", action="store_true", help="write JSON, not a table")
    add_input_arguments(parser, vectors=True, queries=False)


def _stage_text(stage: Any) -> str:
    details = [f"{type(t).__name__} {t.d_in}->{t.d_out}" for t in transforms(stage)]
    if isinstance(stage, faiss.IndexIVF):
        quantizer = _stage_text(faiss.downcast_index(stage.quantizer))
        lists = f"{stage.nlist} lists"
        if grows(stage):
            lists = f"{lists} that grow" if stage.is_trained else "lists that grow"
        details += [lists, f"quantizer {quantizer}"]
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
        **({"shaped": True} if binarizer.shaped else {}),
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
        _, codecs, centres = _native.growth_of(stages(index)[-1])
        further = {"further_codecs": codecs, "further_centres": centres}
        facts |= {name: count for name, count in further.items() if count}
    if _native.holds_rbe(index):
        facts |= {"options": asdict(faiss_bebr.options(index)), "kernel": faiss_bebr.simd_level()}
    return facts


def _facts(path: Path) -> dict[str, Any]:
    check_file(path)
    if not _native.file_has_magic(path):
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


def _vector_facts(data: Dataset) -> dict[str, Any]:
    ids = Ids()
    first: list[list[float]] = []
    for _, batch in tracked(f"reading {data.name}", data):
        ids.extend(batch.ids or [])
        shown = batch.vectors[: _SHOWN_ROWS - len(first), :_SHOWN_VALUES]
        first += [[float(str(value)) for value in row] for row in shown]
    source = data.sources[0]
    kind = "row numbers" if not data.has_ids else "integers" if ids.names is None else "strings"
    return {
        "content": "vectors",
        "format": source.options.format,
        "files": [str(source.path) for source in data.sources],
        "vectors": len(data),
        "dimension": data.d,
        "metric": data.metric,
        "column": source.column,
        "ids": kind,
        "id_column": source.id_column,
        "repeated_id": ids.repeated(),
        "first_ids": ids.first(len(first)) or list(map(str, range(len(first)))),
        "first_values": first,
    }


def _vector_text(facts: dict[str, Any]) -> str:
    more = ["..."] if facts["dimension"] > _SHOWN_VALUES else []
    rows = [
        [quoted(name) if facts["ids"] == "strings" else name, *(f"{v:.6g}" for v in values), *more]
        for name, values in zip(facts["first_ids"], facts["first_values"], strict=True)
    ]
    plain = {name: v for name, v in facts.items() if v and not name.startswith("first_")}
    return f"{_text(plain | {'files': listed(facts['files'])})}\n\n{table(rows)}"


def _is_saved_by_us(path: Path) -> bool:
    """Whether this is an index or a binarizer, even a damaged one."""
    if (path / "manifest.json").is_file() and any(path.rglob("*.index")):
        raise InputError(f"{path}: this is a sharded index; name one of its files")
    if not path.is_file():
        return False
    if _native.file_has_magic(path):
        return True
    return (format_by_content(path) or format_by_name(path)) == "faiss"


def run(args: argparse.Namespace) -> None:
    path = Path(args.files[0])
    if len(args.files) == 1 and (
        args.format == "faiss" or (not args.format and _is_saved_by_us(path))
    ):
        with status(f"verifying {path}"):
            facts, text = _facts(path), _text
    else:
        facts, text = _vector_facts(open_files(args.files, args)), _vector_text
    print(json.dumps(facts, indent=2) if args.json else text(facts))
