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

from ..readers import InputError
from .arguments import (
    add_effort,
    add_force,
    add_goal_arguments,
    add_metric,
    add_structure_options,
    bit_counts,
    structure_options,
)
from .console import size_text, table
from .factories import default_bits, default_factory, make_index
from .inputs import add_input_arguments, open_files, paths_of, reading_flags
from .measure import Result, make_trial
from .outputs import PLOT, check_output, check_replacing
from .plot import check_plot, save_plot
from .queries import Queries, add_train_queries
from .query_gain import query_gain
from .recipe import options_of
from .settings import FLAGS
from .sweep import Sweep, default_sizes, with_slack

SUMMARY = "measure recall, bytes and speed on your vectors, beside stock FAISS"
DESCRIPTION = """\
Builds RBE indexes of several sizes, each beside a stock FAISS index of about the same
bytes, and compares their results with exact search. Without --queries, some of the
vectors are left out of the indexes and used as queries. If the queries are unlike the
vectors, it also measures what training on them would gain."""
EXAMPLES = """
  bebr eval vectors.npy
  bebr eval docs.parquet --queries queries.npy --metric cosine --recall 0.9
  bebr eval stock.faiss --bits 256 --factory HNSW16,RBE256 --plot sizes.png"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("vectors", nargs="+", metavar="VECTORS", help="files of vectors, or a FAISS index")
    add_metric(parser)
    add("--bits", type=bit_counts, metavar="N,N", help="code sizes (default: 0.5 to 4 a dimension)")
    add(
        "--factory",
        action="append",
        default=[],
        metavar="STRING",
        help="also measure this index, RBE or stock; may be repeated",
    )
    add_effort(parser)
    add_train_queries(parser)
    add_structure_options(parser)
    add("--json", action="store_true", help="write JSON, not a table")
    add("--plot", type=Path, metavar="FILE", help="draw the results in a .png, .svg or .pdf")
    add_force(parser)
    add_goal_arguments(
        parser,
        recall="find the smallest and the fastest index with this recall",
        memory="with --recall, advise only indexes that fit",
    )
    add_input_arguments(parser, vectors=True, queries=True)


def _build_command(args: argparse.Namespace, metric: str, result: Result) -> str:
    words = ["bebr", "build", *args.vectors, *reading_flags(args), "-o", "rbe.faiss"]
    words += ["--metric", metric, "--factory", result.factory]
    for name, value in result.settings.items():
        words += [FLAGS[name], str(value)]
    for name, value in result.options.items():
        words += [f"--{name.replace('_', '-')}", str(value)]
    if args.effort is not None:
        words += ["--effort", str(args.effort)]
    if args.train_queries is not None:
        words += ["--train-queries", args.train_queries, *reading_flags(args, "queries")]
    return shlex.join(words)


def _results_text(results: list[Result], k: int) -> str:
    exact = next(result for result in results if result.kind == "exact")
    sizes = ("bytes/vector", "size", "model", "smaller")
    rows = [("index", "", f"recall@{k}", *sizes, "ms/query", "batched")] + [
        (
            str(result),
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


def _advice_text(args: argparse.Namespace, metric: str, sweep: Sweep) -> str:
    choices = sweep.choose(args.recall)
    smallest, fastest, stock = choices["smallest"], choices["fastest"], choices["smallest_stock"]
    if smallest is None:
        within = f" within {size_text(args.memory)}" if args.memory else ""
        return f"No RBE index reached recall {args.recall}{within}. {sweep.shortfall(args.recall)}"
    lines = []
    titled = [("Smallest", smallest)]
    if fastest is not None and fastest.single_ms < 0.8 * smallest.single_ms:
        titled.append(("Fastest", fastest))
    for title, result in titled:
        lines += [
            f"{title} with recall {args.recall}: {result} (recall {result.recall:.3f}, "
            f"{size_text(result.bytes)}, {result.single_ms:.3f} ms)",
            f"  {_build_command(args, metric, result)}",
        ]
    if stock is not None and stock.bytes < smallest.bytes:
        lines.append(f"The stock index {stock} gets there with {size_text(stock.bytes)}.")
    return "\n".join(lines)


def run(args: argparse.Namespace) -> None:
    data = open_files(args.vectors, args)
    queries = Queries.open(args, data, measures=True)
    if args.memory and not args.recall:
        raise InputError("--memory limits the indexes that --recall advises; add --recall R")
    metric = args.metric or data.metric or "l2"
    sizes = args.bits or default_sizes(data.d)
    make_index(data.d, f"RBE{sizes[0]}", metric)
    asked, factories = structure_options(args), []
    for factory in args.factory:
        own = options_of(make_index(data.d, factory, metric))
        factories.append((factory, {name: n for name, n in asked.items() if name in own}))
    if args.plot is not None:
        check_plot(args.plot)
        check_output(args.plot, [*paths_of(data), *queries.paths()])
        check_replacing(args.plot, PLOT, args.force)

    trial = make_trial(args, data, queries, metric)
    if asked and not args.recall and not any(options for _, options in factories):
        n, codes = len(trial.vectors), args.bits or [default_bits(data.d)]
        factories += [(default_factory(n, data.d, f"RBE{bits}", asked), asked) for bits in codes]
    sweep = Sweep(trial, len(data), args.memory)
    sweep.compare(sizes, factories, args.recall or 1)
    if args.recall and (bits := sweep.narrow(args.recall)):
        sweep.try_structures(args.recall, sweep.structures(asked, every=True), with_slack(bits))
    choices = sweep.choose(args.recall) if args.recall else {}
    drawn, gain = queries.measured is None, None
    if not drawn and queries.training is None:
        gain = query_gain(trial, f"RBE{sizes[len(sizes) // 2]}")
    smallest_first = sorted(sweep.results, key=lambda result: result.bytes)
    title = (
        f"{data.name}: {len(trial.vectors):,} vectors, d = {data.d}, {metric}, "
        f"{len(trial.queries):,} {'held-out ' if drawn else ''}queries"
    )
    if args.plot is not None:
        save_plot(args.plot, smallest_first, title, args.k)

    if not args.json:
        print(f"{title}\n\n{_results_text(smallest_first, args.k)}")
        if gain is not None:
            print(f"\n{gain}")
        if args.recall:
            print(f"\n{_advice_text(args, metric, sweep)}")
        return
    report: dict[str, Any] = {
        "vectors": len(trial.vectors),
        "vectors_in_files": len(data),
        "dimension": data.d,
        "metric": metric,
        "queries": len(trial.queries),
        "queries_held_out": drawn,
        "query_gain": gain and asdict(gain),
        "k": args.k,
        "kernel": faiss_bebr.simd_level(),
        "faiss": faiss.__version__,
        "results": [asdict(result) for result in smallest_first],
        **{name: result and asdict(result) for name, result in choices.items()},
    }
    print(json.dumps(report, indent=2))
