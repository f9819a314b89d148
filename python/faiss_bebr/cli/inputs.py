"""The options about input files, and opening them."""

import argparse
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from ..console import note, progress
from ..readers import Batch, Dataset, Ids, InputError, ReadOptions, Source, open_sources, read_ids
from ..readers.formats import ALIASES, FORMATS
from ..readers.numbers import DTYPES
from .arguments import positive, whole

_Role = Literal["vectors", "queries"]

# What the vectors and the queries each have an option for.
_OWN_OPTIONS: dict[str, dict[str, Any]] = {
    "column": {"metavar": "NAME", "help": "of the vectors: a name, a path a.b, or FIRST..LAST"},
    "id_column": {"metavar": "NAME", "help": "a name, a number from 1, or none"},
    "format": {"metavar": "NAME", "choices": [*FORMATS, *ALIASES], "help": "one of the above"},
    "dtype": {
        "metavar": "TYPE",
        "choices": DTYPES,
        "help": f"what bare bytes or whole numbers stand for: {', '.join(DTYPES)}",
    },
}
_SHARED_OPTIONS = (
    *("encoding", "delimiter", "decimal", "header", "skip_lines", "quotes"),
    *("dimension", "allow_zeros", "keep_order"),
)


def _delimiter(text: str) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(mark) != 1 or mark in '"\r\n':
        raise argparse.ArgumentTypeError("give one character, or the word tab or space")
    return mark


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name} is not the name of a text encoding") from None
    return name


def add_encoding(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--encoding",
        type=_encoding,
        metavar="NAME",
        help="of text that is not UTF-8: utf-16, cp1252",
    )


def add_input_arguments(parser: argparse.ArgumentParser, *, vectors: bool, queries: bool) -> None:
    group = parser.add_argument_group(
        "reading files",
        textwrap.fill(
            "An input is a file, a folder or a quoted pattern. What these options set is otherwise "
            f"found out. The formats are {', '.join(FORMATS)}; text may be compressed.",
            80,
        ),
    )
    for name, details in _OWN_OPTIONS.items():
        flag = name.replace("_", "-")
        if vectors:
            group.add_argument(f"--{flag}", **details)
        if queries and vectors:
            same: dict[str, Any] = {**details, "help": "the same, of the queries"}
            group.add_argument(f"--query-{flag}", **same)
        elif queries:
            group.add_argument(f"--query-{flag}", f"--{flag}", **details)
    add_encoding(group)
    group.add_argument("--delimiter", type=_delimiter, metavar="CHAR", help="between cells")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether a table has column names"
    )
    group.add_argument(
        "--skip-lines", type=whole(0), default=0, metavar="N", help="at the top of a text file"
    )
    add = group.add_argument
    add("--quotes", action=argparse.BooleanOptionalAction, help='whether " may enclose a cell')
    add("--dimension", type=positive, metavar="D", help="of the format raw, which has no header")
    add("--allow-zeros", action="store_true", help="rows of zeros at the end of HDF5 are vectors")
    add("--keep-order", action="store_true", help="read emb_10 before emb_2 if it is named first")


class ShownDataset(Dataset):
    """Tells the user what the readers infer, as soon as they do."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._shown: set[str] = set()
        self.sources = sources
        try:
            super().__init__(sources)
        finally:
            self._show_notices()

    def _show_notices(self) -> None:
        for notice in self.notices:
            if notice not in self._shown:
                self._shown.add(notice)
                note(notice)

    def _count(self) -> list[int]:
        sizes, counts = [source.path.stat().st_size for source in self.sources], []
        with progress(f"counting {self.name}", sum(sizes), "B", unit_scale=True) as bar:
            for source, size in zip(self.sources, sizes, strict=True):
                start = bar.n
                source.on_progress = lambda done: bar.update(start + done - bar.n)  # noqa: B023
                counts.append(source.count())
                source.on_progress = None
                bar.update(start + size - bar.n)
        self._show_notices()
        return counts

    def batches(self) -> Iterator[Batch]:
        yield from super().batches()
        self._show_notices()


def open_files(names: Sequence[str], args: argparse.Namespace, role: _Role = "vectors") -> Dataset:
    prefix = "query_" if role == "queries" else ""
    given = {name: getattr(args, prefix + name) for name in _OWN_OPTIONS}
    given |= {name: getattr(args, name) for name in _SHARED_OPTIONS}
    return ShownDataset(open_sources(names, ReadOptions(role=role, **given)))


def open_queries(name: str | None, args: argparse.Namespace, data: Dataset) -> Dataset | None:
    if name is None:
        return None
    queries = open_files([name], args, "queries")
    check_dimension(queries, data.d, data.name)
    return queries


def paths_of(*datasets: Dataset | None) -> list[Path]:
    return [source.path for data in datasets if data is not None for source in data.sources]


def check_dimension(data: Dataset, d: int, other: object) -> None:
    if data.d != d:
        raise InputError(
            f"{data.name}: its vectors have {data.d} coordinates, but those of {other} have {d}"
        )


def ids_from_file(data: Dataset, args: argparse.Namespace) -> Ids | None:
    """Those of --ids, which take the place of an id column."""
    if args.ids is None:
        return None
    if data.has_ids:
        note(f"the ids of {args.ids} replace those in {data.name}")
    return read_ids(args.ids, len(data), args.encoding)


def reading_flags(args: argparse.Namespace, role: _Role = "vectors") -> list[str]:
    """The words that make another command read the vectors as this one did, or what the queries
    need beside those."""
    words = []
    prefix, shared = ("query_", ()) if role == "queries" else ("", _SHARED_OPTIONS)
    for name in (*_OWN_OPTIONS, *shared):
        value, flag = getattr(args, prefix + name), (prefix + name).replace("_", "-")
        if value != getattr(ReadOptions(), name):
            words.append(f"--no-{flag}" if value is False else f"--{flag}")
            words += [] if isinstance(value, bool) else [str(value)]
    return words
