"""What `train` and `upgrade` share: their options, their progress bar and their report."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..console import progress, say
from ..readers import Dataset, Ids, InputError, Integers, read_ids
from ..readers.arrays import NpySource
from ..readers.source import quoted
from ..tuning.rows import read_rows
from .arguments import positive, whole
from .inputs import open_queries
from .outputs import Kind, check_output, check_replacing


def add_training_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--queries", metavar="FILE", help="queries that the documents answer, row by row")
    add(
        "--answers",
        type=Path,
        metavar="FILE",
        help="instead, the id of the document that answers each query: one a line, or a .npy array",
    )
    add("--ids", type=Path, metavar="FILE", help="the documents' ids, if no column has them")
    add("--steps", type=positive, metavar="N", help="default: chosen for the amount of data")
    add("--seed", type=whole(0), metavar="N", help="of the random choices")
    add("--checkpoint", type=Path, metavar="FILE", help="saves progress; resumed if it exists")


def open_paired_queries(args: argparse.Namespace, docs: Dataset) -> Dataset | None:
    queries = open_queries(args.queries, args, docs)
    if queries is None:
        if args.answers is not None:
            raise InputError("--answers names the document for each query; add --queries FILE")
        return None
    if args.answers is None and len(queries) != len(docs):
        raise InputError(
            f"{queries.name} has {len(queries):,} queries and {docs.name} has {len(docs):,} "
            "documents; give one document for each query, or name their ids with --answers"
        )
    return queries


def check_outputs(args: argparse.Namespace, kind: Kind, inputs: list[Path]) -> None:
    for path in filter(None, (args.output, args.checkpoint)):
        check_output(path, [*inputs, args.answers, args.ids])
    check_replacing(args.output, kind, args.force)


def find_ids(wanted: Ids, known: Ids | None, count: int, source: object, owner: object) -> Integers:
    """The position of each of `wanted` among `known`, which default to 0 .. count - 1."""
    texts = wanted.texts()
    if known is None:
        rows = [int(text) if text.isdecimal() and int(text) < count else -1 for text in texts]
    else:
        positions = dict.fromkeys(texts, -1)
        for position, name in enumerate(known.texts()):
            if positions.get(name, -1) != -1:
                raise InputError(f"{source}: several vectors of {owner} have the id {quoted(name)}")
            if name in positions:
                positions[name] = position
        rows = [positions[text] for text in texts]
    if -1 in rows:
        row = rows.index(-1)
        raise InputError(f"{source}, row {row}: {owner} has no id {quoted(texts[row])}")
    return np.array(rows, np.int64)


def answer_rows(
    args: argparse.Namespace, queries: Dataset, docs: Dataset, doc_ids: Ids | None
) -> Integers:
    """The row of the document that answers each query."""
    answers = read_ids(args.answers, len(queries), args.encoding)
    return find_ids(answers, doc_ids, len(docs), args.answers, docs.name)


def training_array(data: Dataset) -> tuple[NDArray[Any], Ids | None]:
    """All rows, checked. A single .npy file of floats is mapped rather than loaded."""
    first, *more = data.sources
    mapped = first.mapped() if isinstance(first, NpySource) and not more else None
    if mapped is None or mapped.dtype.kind != "f" or not mapped.flags.c_contiguous:
        return read_rows(data, np.arange(len(data)))
    return mapped, read_rows(data, np.arange(0))[1]


@contextmanager
def training_options(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Yields the keyword arguments for a training call, whose steps move a bar."""
    with progress("training", args.steps, "steps") as bar:

        def show(state: Any) -> None:
            bar.total = state.steps
            bar.set_postfix_str(f"loss {state.loss:.3f}", refresh=False)
            bar.update(state.step - bar.n)

        given = {name: getattr(args, name) for name in ("steps", "seed", "checkpoint")}
        yield {"progress": show} | {name: v for name, v in given.items() if v is not None}


def show_report(report: Any, before: str, finding: str = "pairs find their answer") -> None:
    if report.held_out:
        say(
            f"{report.held_out:,} held-out {finding} in the top 10 of "
            f"{report.candidates:,} documents at a rate of {report.answer_rate:.3f} "
            f"({before}: {report.baseline_answer_rate:.3f}), after {report.steps:,} steps"
        )
