"""bebr upgrade"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import faiss_bebr

from .. import _native
from ..console import note, status
from ..readers import Dataset, Ids, InputError, Integers
from ..readers.index_file import open_index
from . import learning
from .arguments import add_output
from .inputs import add_input_arguments, ids_from_file, open_files, paths_of
from .outputs import INDEX, save_index

SUMMARY = "let a new embedding model search an index, without encoding it again"
DESCRIPTION = """\
Learns how a new model's vectors map onto the codes that the index already holds, and
writes a copy with the same codes and ids that takes the new model's queries. DOCUMENTS
are some of the stored documents, embedded by the new model, with their ids."""
EXAMPLES = """
  bebr upgrade vectors.faiss new_docs.npy --ids new_ids.txt -o upgraded.faiss
  bebr search upgraded.faiss new_queries.npy"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("index", type=Path, metavar="INDEX", help="an RBE index; it is not changed")
    parser.add_argument("docs", nargs="+", metavar="DOCUMENTS", help="files of new-model vectors")
    add_output(parser, "UPGRADED", "the file to write")
    learning.add_training_arguments(parser)
    add_input_arguments(parser, vectors=True, queries=True)


def _labels(
    args: argparse.Namespace, index: Any, names: list[str] | None, docs: Dataset, ids: Ids | None
) -> Integers:
    """The label that the index knows each document by."""
    if ids is None:
        if len(docs) != index.ntotal:
            raise InputError(
                f"{docs.name} has {len(docs):,} vectors and {args.index} has {index.ntotal:,}; "
                "say which they are with --ids FILE or an id column"
            )
        note(f"{docs.name} has no ids, so its rows are taken to be labels 0 to {len(docs) - 1:,}")
        return np.arange(len(docs))
    source = args.ids or docs.name
    if names is not None:
        return learning.find_ids(ids, Ids(names), len(names), source, args.index)
    if ids.labels is None:
        raise InputError(f"{source}: the ids of {args.index} are whole numbers, and these are not")
    return ids.labels


def run(args: argparse.Namespace) -> None:
    docs = open_files(args.docs, args)
    queries = learning.open_paired_queries(args, docs)
    learning.check_outputs(args, INDEX, [args.index, *paths_of(docs, queries)])
    with status(f"reading {args.index}"):
        index = open_index(args.index)
    if not _native.holds_rbe(index):
        raise InputError(f"{args.index}: this is a stock index; `bebr convert` it first")
    names = faiss_bebr.read_string_ids(args.index)

    x, column_ids = learning.training_array(docs)
    ids = ids_from_file(docs, args) or column_ids
    labels = _labels(args, index, names, docs, ids)
    new_queries = None if queries is None else learning.training_array(queries)[0]
    if queries is not None and args.answers is not None:
        rows = learning.answer_rows(args, queries, docs, ids)
        x, labels = x[rows], labels[rows]
    with learning.training_options(args) as options:
        binarizer = faiss_bebr.train_compatible(index, labels, x, new_queries, **options)
    if queries is None:
        learning.show_report(
            binarizer.report, "before training", "documents find their old neighbors"
        )
    else:
        learning.show_report(binarizer.report, "before training")
    upgraded = faiss_bebr.upgrade(index, binarizer)
    save_index(upgraded, args.output, names, f"the same codes for d = {upgraded.d}")
