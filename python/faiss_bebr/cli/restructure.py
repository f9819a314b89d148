"""bebr restructure"""

import argparse

import faiss_bebr

from ..console import native_warnings, status
from .saved import SavedIndex, add_index_arguments

SUMMARY = "give a saved index another structure, without encoding it again"
DESCRIPTION = """\
Arranges the codes of an RBE index as a flat index, as inverted lists or as a graph, and
saves it in its place. The ids and the wrappers stay, and the vectors are not needed."""
EXAMPLES = """
  bebr restructure vectors.faiss IVF32
  bebr restructure vectors.faiss HNSW16 -o graph.faiss"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_index_arguments(parser)
    parser.add_argument(
        "structure",
        metavar="STRUCTURE",
        help="Flat, HNSW16, IVF4096, or IVF for lists that follow the size of the index",
    )


def run(args: argparse.Namespace) -> None:
    saved = SavedIndex(args, [])
    with status(f"arranging {saved.index.ntotal:,} vectors"), native_warnings():
        index = faiss_bebr.restructure(saved.index, args.structure)
    saved.save(index, saved.names)
