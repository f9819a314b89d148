"""bebr eval"""

import argparse
import json
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

import faiss
import numpy as np

import faiss_bebr

from ..console import size_text, table
from ..readers import InputError
from ..tuning.factories import default_bits, default_factory, make_index
from ..tuning.measure import Measurement, sample_evaluator
from ..tuning.query_gain import query_gain
from ..tuning.recipe import options_of
from ..tuning.settings import FLAGS
from ..tuning.sweep import Sweep, default_sizes, with_slack
from . import arguments
from .arguments import bit_counts, recipe_of
from .inputs import add_input_arguments, open_files, open_queries, paths_of, reading_flags
from .outputs import PLOT, check_output, check_replacing
from .plot import check_plot, save_plot
from .queries import read_goals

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
    arguments.add_metric(parser)
    add("--bits", type=bit_counts, metavar="N,N", help="code sizes (default: 0.5 to 4 a dimension)")
    add(
        "--factory",
        action="append",
        default=[],
        metavar="STRING",
        help="also measure this index, RBE or stock; may be repeated",
    )
    arguments.add_recipe_arguments(parser)
    add("--json", action="store_true", help="write JSON, not a table")
    add("--plot", type=Path, metavar="FILE", help="draw the results in a .png, .svg or .pdf")
    arguments.add_force(parser)
    arguments.add_goal_arguments(
        parser,
        recall="find the smallest and the fastest index with this recall",
        memory="with --recall, advise only indexes that fit",
    )
    add_input_arguments(parser, vectors=True, queries=True)


def _build_command(args: argparse.Namespace, metric: str, result: Measurement) -> str:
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


def _results_text(results: list[Measurement], k: int) -> str:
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
    queries = [open_queries(name, args, data) for name in (args.queries, args.train_queries)]
    if args.memory and not args.recall:
        raise InputError("--memory limits the indexes that --recall advises; add --recall R")
    metric = args.metric or data.metric or "l2"
    sizes = args.bits or default_sizes(data.d)
    make_index(data.d, f"RBE{sizes[0]}", metric)
    recipe = recipe_of(args, data.d, "", metric)
    asked, factories = recipe.options, []
    for factory in args.factory:
        own = options_of(make_index(data.d, factory, metric))
        factories.append((factory, {name: n for name, n in asked.items() if name in own}))
    if args.plot is not None:
        check_plot(args.plot)
        check_output(args.plot, paths_of(data, *queries))
        check_replacing(args.plot, PLOT, args.force)

    goals, recipe.training_queries = read_goals(args, *queries, measures=True)
    evaluator = sample_evaluator(data, recipe, goals)
    if asked and not args.recall and not any(options for _, options in factories):
        n, codes = len(evaluator.vectors), args.bits or [default_bits(data.d)]
        factories += [(default_factory(n, data.d, f"RBE{bits}", asked), asked) for bits in codes]
    sweep = Sweep(evaluator, len(data), args.memory)
    sweep.compare(sizes, factories, args.recall or 1)
    if args.recall and (bits := sweep.narrow(args.recall)):
        sweep.try_structures(args.recall, with_slack(bits), asked, every=True)
        if not asked:
            sweep.try_refined(args.recall)
    choices = sweep.choose(args.recall) if args.recall else {}
    drawn, gain = goals.queries is None, None
    if not drawn and recipe.training_queries is None:
        gain = query_gain(evaluator, f"RBE{sizes[len(sizes) // 2]}")
    smallest_first = sorted(sweep.results, key=lambda result: result.bytes)
    title = (
        f"{data.name}: {len(evaluator.vectors):,} vectors, d = {data.d}, {metric}, "
        f"{len(evaluator.queries):,} {'held-out ' if drawn else ''}queries"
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
        "vectors": len(evaluator.vectors),
        "vectors_in_files": len(data),
        "dimension": data.d,
        "metric": metric,
        "queries": len(evaluator.queries),
        "queries_held_out": drawn,
        "query_gain": gain and asdict(gain),
        "k": args.k,
        "kernel": faiss_bebr.simd_level(),
        "faiss": faiss.__version__,
        "results": [asdict(result) for result in smallest_first],
        **{name: result and asdict(result) for name, result in choices.items()},
    }
    print(json.dumps(report, indent=2))
