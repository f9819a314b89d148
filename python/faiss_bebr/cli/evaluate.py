"""bebr eval"""

from __future__ import annotations

import argparse
import json
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

import faiss
import numpy as np

import faiss_bebr

from ..readers import Dataset, InputError
from .arguments import add_effort, add_metric, bit_count, positive, share
from .console import note, size_text, status, table
from .factories import make_index
from .inputs import (
    add_input_arguments,
    check_dimension,
    choose_rows,
    open_files,
    paths_of,
    read_rows,
    reading_flags,
)
from .measure import Result, Trial
from .outputs import check_output
from .plot import check_plot, save_plot
from .settings import FLAGS, settings_text
from .sweep import Sweep, default_sizes

SUMMARY = "measure recall, bytes and speed on your vectors, beside stock FAISS"
DESCRIPTION = """\
Builds RBE indexes of several sizes, each beside a stock FAISS index of about the same
bytes, and compares their results with exact search. Without --queries, some of the
vectors are left out of the indexes and used as queries."""
EXAMPLES = """
  bebr eval vectors.npy
  bebr eval docs.parquet --queries queries.npy --metric cosine --recall 0.9
  bebr eval stock.faiss --bits 256 --factory HNSW16,RBE256 --plot sizes.png"""

_FEWEST_VECTORS = 100
_DEFAULT_VECTORS = 200_000
_DEFAULT_BYTES = 400 << 20


def _sizes(text: str) -> list[int]:
    return sorted({bit_count(part.strip()) for part in text.split(",")})


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("vectors", nargs="+", metavar="VECTORS", help="files of vectors, or a FAISS index")
    add("--queries", metavar="FILE", help="real queries give the truest figures")
    add_metric(parser)
    add("--recall", type=share, metavar="R", help="find the smallest index with this recall")
    add("-k", type=positive, default=10, metavar="N", help="neighbours that count for recall (10)")
    add("--bits", type=_sizes, metavar="N,N", help="code sizes (default: 0.5 to 4 a dimension)")
    add(
        "--factory",
        action="append",
        default=[],
        metavar="STRING",
        help="also measure this index, RBE or stock; may be repeated",
    )
    add_effort(parser)
    add(
        "--max-vectors",
        type=positive,
        metavar="N",
        help="measure on a random sample of this many (default: 200,000, or 400 MB if less)",
    )
    add("--max-queries", type=positive, default=1000, metavar="N", help="default: 1,000")
    add("--json", action="store_true", help="write JSON, not a table")
    add("--plot", type=Path, metavar="FILE", help="draw the results in a .png, .svg or .pdf")
    add_input_arguments(parser, vectors=True, queries=True)


def _make_trial(
    args: argparse.Namespace, data: Dataset, queries: Dataset | None, metric: str
) -> Trial:
    held_out = 0 if queries else min(args.max_queries, len(data) // 10)
    most = args.max_vectors or min(_DEFAULT_VECTORS, _DEFAULT_BYTES // (4 * data.d))
    rows = choose_rows(len(data), most + held_out)
    n = len(rows) - held_out
    sample, _ = read_rows(data, rows)
    if min(most, len(data)) < _FEWEST_VECTORS or n < args.k:
        raise InputError(
            f"{data.name}: {n:,} vectors are too few to measure; it takes {_FEWEST_VECTORS}, "
            f"and no fewer than k ({args.k})"
        )
    if len(rows) < len(data):
        note(
            f"measuring on {n:,} of {len(data):,} vectors; the whole set will be slower, and "
            "usually has a lower recall (--max-vectors sets the sample)"
        )
    xb, xq = sample[:n], sample[n:]
    if queries:
        xq, _ = read_rows(queries, choose_rows(len(queries), args.max_queries))
    if metric == "cosine":
        faiss.normalize_L2(xb)
        faiss.normalize_L2(xq)
    with status("searching exactly"):
        return Trial(xb, xq, metric, args.k, args.effort)


def _build_command(args: argparse.Namespace, metric: str, result: Result) -> str:
    words = ["bebr", "build", *args.vectors, *reading_flags(args), "-o", "rbe.faiss"]
    words += ["--metric", metric, "--factory", result.factory]
    for name, value in result.settings.items():
        words += [FLAGS[name], str(value)]
    if args.effort is not None:
        words += ["--effort", str(args.effort)]
    return shlex.join(words)


def _name(result: Result) -> str:
    return f"{result.factory} {settings_text(result.settings)}".rstrip()


def _results_text(results: list[Result], k: int) -> str:
    exact = next(result for result in results if result.kind == "exact")
    sizes = ("bytes/vector", "size", "model", "smaller")
    rows = [("index", "", f"recall@{k}", *sizes, "ms/query", "batched")] + [
        (
            _name(result),
            result.kind if result.kind != "rbe" else "",
            f"{result.recall:.3f}",
            f"{result.bytes_per_vector:.1f}",
            size_text(result.bytes),
            size_text(result.model_bytes),
            f"{exact.bytes / result.bytes:.1f}x",
            f"{result.single_ms:.3f}",
            f"{result.batch_ms:.3f}",
        )
        for result in results
    ]
    error = 2 * np.max([result.recall_error for result in results])
    return (
        f"{table(rows, 2)}\n\nSizes are of the saved index, model included. Times are CPU time "
        f"on one thread.\nRecall is good to about {error:.3f}."
    )


def _advice_text(args: argparse.Namespace, metric: str, choices: dict[str, Result | None]) -> str:
    smallest, fastest, stock = choices["smallest"], choices["fastest"], choices["smallest_stock"]
    if smallest is None:
        return (
            f"No RBE index reached recall {args.recall}. Rescoring with the floats can: "
            "try --factory with a string that ends in ,RFlat."
        )
    lines = []
    titled = [("Smallest", smallest)]
    if fastest is not None and fastest.single_ms < 0.8 * smallest.single_ms:
        titled.append(("Fastest", fastest))
    for title, result in titled:
        lines += [
            f"{title} with recall {args.recall}: {_name(result)} (recall {result.recall:.3f}, "
            f"{size_text(result.bytes)}, {result.single_ms:.3f} ms)",
            f"  {_build_command(args, metric, result)}",
        ]
    if stock is not None and stock.bytes < smallest.bytes:
        lines.append(f"The stock index {_name(stock)} gets there with {size_text(stock.bytes)}.")
    return "\n".join(lines)


def run(args: argparse.Namespace) -> None:
    data = open_files(args.vectors, args)
    queries = None
    if args.queries is not None:
        queries = open_files([args.queries], args, "queries")
        check_dimension(queries, data.d, data.name)
    metric = args.metric or data.metric or "l2"
    sizes = args.bits or default_sizes(data.d)
    for factory in (f"RBE{sizes[0]}", *args.factory):
        make_index(data.d, factory, metric)
    if args.plot is not None:
        check_plot(args.plot)
        check_output(args.plot, paths_of(data, queries))

    trial = _make_trial(args, data, queries, metric)
    sweep = Sweep(trial)
    sweep.compare(sizes, args.factory, args.recall or 1)
    if args.recall:
        sweep.narrow(args.recall)
    choices = sweep.choose(args.recall) if args.recall else {}
    smallest_first = sorted(sweep.results, key=lambda result: result.bytes)
    title = (
        f"{data.name}: {len(trial.vectors):,} vectors, d = {data.d}, {metric}, "
        f"{len(trial.queries):,} {'' if queries else 'held-out '}queries"
    )
    if args.plot is not None:
        save_plot(args.plot, smallest_first, title, args.k)

    if not args.json:
        print(f"{title}\n\n{_results_text(smallest_first, args.k)}")
        if args.recall:
            print(f"\n{_advice_text(args, metric, choices)}")
        return
    report: dict[str, Any] = {
        "vectors": len(trial.vectors),
        "vectors_in_files": len(data),
        "dimension": data.d,
        "metric": metric,
        "queries": len(trial.queries),
        "queries_held_out": queries is None,
        "k": args.k,
        "kernel": faiss_bebr.simd_level(),
        "faiss": faiss.__version__,
        "results": [asdict(result) for result in smallest_first],
        **{name: result and asdict(result) for name, result in choices.items()},
    }
    print(json.dumps(report, indent=2))
