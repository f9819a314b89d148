"""bebr add"""

import argparse
from pathlib import Path

import numpy as np

from ..console import note, say
from ..readers.source import quoted
from ..tuning.recipe import add_all
from ..tuning.rows import read_rows
from . import inputs
from .saved import Edit, SavedIndex, add_index_arguments

SUMMARY = "add vectors to a saved index, or replace those that have their ids"
DESCRIPTION = """\
Streams the vectors into the index, and saves it in its place. Ids come from a column or
from --ids, and the vectors that had one of those ids are removed. Without either, the
new vectors are numbered from after the largest id."""
EXAMPLES = """
  bebr add docs.faiss docs.parquet
  bebr add vectors.faiss queries.npy -o more.faiss"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_index_arguments(parser)
    parser.add_argument("vectors", nargs="+", metavar="VECTORS", help="files or folders")
    parser.add_argument("--ids", type=Path, metavar="FILE", help="one id a line, or a .npy array")
    inputs.add_input_arguments(parser, vectors=True, queries=False)


def run(args: argparse.Namespace) -> None:
    data = inputs.open_files(args.vectors, args)
    saved = SavedIndex(args, [*inputs.paths_of(data), args.ids])
    inputs.check_dimension(data, saved.index.d, args.index)
    ids = inputs.ids_from_file(data, args)
    if ids is None and data.has_ids:
        _, ids = read_rows(data, np.arange(0))
    edit, source, replaced = Edit(saved), args.ids or data.name, 0
    if ids is None:
        labels = edit.next_ids(len(data), source)
        note(f"{source} has no ids, so its vectors get the ids {labels[0]} to {labels[-1]}")
    else:
        if twice := ids.repeated():
            note(f"several vectors have the id {quoted(twice)}, so a search may return it twice")
        replaced = edit.remove(ids, source)
        labels = edit.labels_for(ids, source)
    add_all(edit.index, data, labels)
    edit.save()
    say(f"added {len(data):,} vectors" + (f", in place of {replaced:,}" if replaced else ""))
