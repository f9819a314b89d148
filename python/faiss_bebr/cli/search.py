"""bebr search"""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import faiss

import faiss_bebr

from ..console import say, status
from ..readers import Dataset, Floats, InputError, Integers
from ..readers.index_file import label_names, open_index
from ..tuning.rows import tracked
from ..tuning.settings import apply_settings
from . import results, sharded
from .arguments import add_force, add_settings_arguments, given_settings, positive
from .filters import Filters, add_filter_arguments, one_label_a_name, selectors_of
from .inputs import add_input_arguments, check_dimension, open_files, paths_of
from .outputs import binary_output, check_output, check_replacing, text_output

SUMMARY = "find the nearest vectors to each query"
DESCRIPTION = """\
Writes a table with the columns query, rank, id and score. A query is named by its id, or
else by its row number from 0. Ranks start at 1. The score estimates the squared L2
distance, the inner product or the cosine, as the index was built."""
EXAMPLES = """
  bebr search vectors.faiss queries.npy -k 5
  bebr search lists.faiss queries.npy --target-recall 0.99 -o results.json"""

_RESULTS_AT_ONCE = 1 << 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "index", type=Path, metavar="INDEX", help="an RBE or stock index, or a sharded one's folder"
    )
    parser.add_argument("queries", nargs="+", metavar="QUERIES", help="files of vectors")
    parser.add_argument("-k", type=positive, default=10, metavar="N", help="results a query (10)")
    formats = "a .csv, .tsv, .json, .jsonl or .parquet"
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help=formats)
    add_force(parser)
    parser.add_argument("--json", action="store_true", help="write a JSON array, not CSV")
    parser.add_argument(
        "--raw-ids",
        action="store_true",
        help="in a CSV or TSV file, put no apostrophe before ids such as 007, which a "
        "spreadsheet would alter",
    )
    parser.add_argument(
        "--mmap", action="store_true", help="map the index rather than read and verify all of it"
    )
    add_settings_arguments(parser, "By default, those saved with the index.")
    add_filter_arguments(parser)
    add_input_arguments(parser, vectors=False, queries=True)
    sharded.add_ray_arguments(parser).add_argument(
        "--allow-partial",
        action="store_true",
        help="warn, rather than fail, when a shard does not answer",
    )


@contextmanager
def _open_file(args: argparse.Namespace) -> Iterator[tuple[Any, list[str] | None]]:
    """Yields the index and its string ids."""
    if args.ray_address or args.allow_partial:
        raise InputError(f"{args.index}: the Ray options are for the folder of a sharded index")
    with status(f"reading {args.index}"):
        index = open_index(args.index, faiss.IO_FLAG_MMAP_IFC if args.mmap else 0)
    apply_settings(index, given_settings(args))
    names = faiss_bebr.read_string_ids(args.index)
    yield one_label_a_name(index, names) if args.distinct and names else index, names


def _search(
    args: argparse.Namespace, index: Any, x: Floats, k: int, among: list[Integers] | None
) -> Any:
    if isinstance(index, faiss.Index):
        selectors = None if among is None else selectors_of(among)
        return faiss_bebr.search(index, x, k, selectors=selectors, distinct=args.distinct)
    found = index.search(
        x,
        k,
        params=given_settings(args),
        selectors=among,
        distinct=args.distinct,
        allow_partial=args.allow_partial,
    )
    if found.missing:
        shards = ", ".join(map(str, found.missing))
        say(f"warning: the results of {len(x):,} queries lack shards {shards}")
    return found


def _hits(
    args: argparse.Namespace,
    index: Any,
    names: list[str] | None,
    queries: Dataset,
    filters: Filters,
) -> Iterator[results.Hit]:
    k = max(min(args.k, index.ntotal), 1)
    step = min(max(_RESULTS_AT_ONCE // k, 1), 4096)
    for rows, batch in tracked("searching", queries):
        query_names: Sequence[str | int] = batch.ids or range(rows.start, rows.stop)
        for first in range(0, len(query_names), step):
            some = query_names[first : first + step]
            found = _search(args, index, batch.vectors[first : first + step], k, filters.of(some))
            for query, scores, labels in zip(some, *found, strict=True):
                kept = labels != -1
                ids = label_names(labels[kept], names)
                for rank, score in enumerate(scores[kept]):
                    # str gives the fewest digits that identify a float32.
                    yield results.Hit(query, rank + 1, ids[rank], float(str(score)))


def run(args: argparse.Namespace) -> None:
    queries = open_files(args.queries, args, "queries")
    form = results.results_format(args.output, args.json)
    if args.output is not None:
        check_output(args.output, [args.index, args.among, args.among_each, *paths_of(queries)])
        if not (
            form == "parquet"
            and args.output.is_file()
            and results.holds_parquet_results(args.output)
        ):
            check_replacing(args.output, results.RESULTS, args.force)
    with (sharded.load if args.index.is_dir() else _open_file)(args) as (index, names):
        check_dimension(queries, index.d, args.index)
        hits = _hits(args, index, names, queries, Filters(args, names))
        if form == "parquet":
            with binary_output(args.output) as new:
                results.write_parquet(hits, new, queries.has_ids, names is not None)
            return
        with text_output(args.output) as file:
            if form in ("json", "jsonl"):
                (results.write_json if form == "json" else results.write_json_lines)(hits, file)
            else:
                # What is piped goes to a program, and only a file goes to a spreadsheet.
                raw_ids = args.raw_ids or args.output is None or not args.output.suffix
                results.write_csv(hits, file, raw_ids, "\t" if form == "tsv" else ",")
