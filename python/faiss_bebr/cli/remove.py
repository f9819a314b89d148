"""bebr remove"""

import argparse
from pathlib import Path

from ..console import say
from ..readers import Ids, InputError, read_ids
from .inputs import add_encoding
from .saved import Edit, SavedIndex, add_index_arguments

SUMMARY = "remove vectors from a saved index, by id"
DESCRIPTION = """\
Removes every vector that has one of the ids, and saves the index in its place. The other
vectors keep their ids. An id that the index does not have is passed over."""
EXAMPLES = """
  bebr remove vectors.faiss 17 42 -o fewer.faiss
  bebr remove fewer.faiss --ids new_ids.txt"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_index_arguments(parser)
    parser.add_argument("listed", nargs="*", metavar="ID", help="as `bebr search` gives them")
    parser.add_argument("--ids", type=Path, metavar="FILE", help="one id a line, or a .npy array")
    add_encoding(parser)


def run(args: argparse.Namespace) -> None:
    if args.ids is None and not args.listed:
        raise InputError("name the ids to remove, or give a file of them with --ids")
    ids = Ids() if args.ids is None else read_ids(args.ids, None, args.encoding)
    ids.extend(args.listed)
    edit = Edit(SavedIndex(args, [args.ids]))
    removed = edit.remove(ids, "the command line" if args.listed else args.ids)
    if removed or args.output is not None:
        edit.save()
    say(f"removed {removed:,} vectors, for {len(set(ids.texts())):,} ids")
