"""The options about input files, and the passes that commands make over them."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from ..readers import (
    SUFFIXES,
    Dataset,
    Floats,
    Ids,
    InputError,
    Integers,
    ReadOptions,
    Source,
    open_source,
    read_ids,
)
from .arguments import whole
from .console import note, tracked


def _delimiter(text: str) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(mark) != 1 or mark in '"\r\n':
        raise argparse.ArgumentTypeError("give one character, or the word tab or space")
    return mark


def add_input_arguments(parser: argparse.ArgumentParser, *, vectors: bool, queries: bool) -> None:
    group = parser.add_argument_group(
        "reading files",
        f"Formats: {' '.join(SUFFIXES[:10])}\n{' '.join(SUFFIXES[10:])}; text may be gzipped.\n"
        "Write FILE:NAME for one of several columns or arrays. What these options set is\n"
        "otherwise found out.",
    )
    if vectors:
        group.add_argument("--id-column", metavar="NAME", help="a name, a number from 1, or none")
    if queries:
        group.add_argument(
            "--query-id-column",
            *([] if vectors else ["--id-column"]),
            metavar="NAME",
            help="of the queries: a name, a number from 1, or none",
        )
    group.add_argument("--encoding", metavar="NAME", help="of text, such as cp1252")
    group.add_argument("--delimiter", type=_delimiter, metavar="CHAR", help="between cells")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether a table has column names"
    )
    group.add_argument(
        "--skip-lines", type=whole(0), default=0, metavar="N", help="at the top of a text file"
    )


def dataset_of(sources: Sequence[Source]) -> Dataset:
    """Also shows what the readers inferred."""
    for source in sources:
        for notice in source.notices:
            note(notice)
    return Dataset(sources)


def open_files(
    names: Sequence[str], args: argparse.Namespace, role: Literal["vectors", "queries"] = "vectors"
) -> Dataset:
    options = ReadOptions(
        role=role,
        id_column=args.query_id_column if role == "queries" else args.id_column,
        encoding=args.encoding,
        delimiter=args.delimiter,
        decimal=args.decimal,
        header=args.header,
        skip_lines=args.skip_lines,
    )
    return dataset_of([open_source(name, options) for name in names])


def paths_of(*datasets: Dataset | None) -> list[Path]:
    return [source.path for data in datasets if data is not None for source in data.sources]


def check_dimension(data: Dataset, d: int, other: object) -> None:
    if data.d != d:
        raise InputError(
            f"{data.name}: its vectors have {data.d} coordinates, but those of {other} have {d}"
        )


def choose_rows(total: int, n: int, seed: int = 0) -> Integers:
    """At most n different row numbers, at random and in random order."""
    return np.random.default_rng(seed).choice(total, min(n, total), replace=False)


def read_rows(data: Dataset, rows: Integers) -> tuple[Floats, Ids | None]:
    """One pass that checks every row. Gives the vectors of `rows`, and the ids of all rows."""
    order = np.argsort(rows, kind="stable")
    ascending = rows[order]
    vectors = np.empty((len(rows), data.d), np.float32)
    ids = Ids() if data.has_ids else None
    for span, batch in tracked(f"reading {data.name}", data):
        low, high = np.searchsorted(ascending, (span.start, span.stop))
        vectors[order[low:high]] = batch.vectors[ascending[low:high] - span.start]
        if ids is not None and batch.ids is not None:
            ids.extend(batch.ids)
    return vectors, ids


def ids_from_file(data: Dataset, args: argparse.Namespace) -> Ids | None:
    """Those of --ids, which take the place of an id column."""
    if args.ids is None:
        return None
    if data.has_ids:
        note(f"the ids of {args.ids} replace those in {data.name}")
    return read_ids(args.ids, len(data), args.encoding)


def reading_flags(args: argparse.Namespace) -> list[str]:
    """The words that make another command read the vectors as this one did."""
    words = []
    for name in ("id_column", "encoding", "delimiter", "decimal", "skip_lines"):
        if getattr(args, name):
            words += [f"--{name.replace('_', '-')}", str(getattr(args, name))]
    if args.header is not None:
        words.append("--header" if args.header else "--no-header")
    return words
