"""bebr train"""

import argparse

import faiss_bebr

from ..console import say, size_text
from ..readers import InputError
from . import learning
from .arguments import add_output, bit_count, whole
from .inputs import add_input_arguments, check_dimension, ids_from_file, open_files, paths_of
from .outputs import BINARIZER, binary_output

SUMMARY = "train a binarizer for relevance, on queries and their answers"
DESCRIPTION = """\
Trains the contrastive binarizer, for `bebr build --binarizer`. Its codes aim to find the
documents that answer a query, not the floats' nearest neighbors. Without --queries,
each document's nearest neighbors stand in for them."""
EXAMPLES = """
  bebr train vectors.npy --queries queries.npy --answers answers.txt -o model.bebr --bits 64
  bebr build vectors.npy -o trained.faiss --binarizer model.bebr"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("docs", nargs="+", metavar="DOCUMENTS", help="files of vectors")
    add_output(parser, "BINARIZER", "the file to write")
    add("--bits", type=bit_count, default=256, metavar="N", help="of each code (256)")
    add("--planes", type=whole(1, 4), metavar="1..4", help="bits for each dimension of the code")
    learning.add_training_arguments(parser)
    add(
        "--corpus",
        nargs="+",
        metavar="FILE",
        help="further documents to serve as wrong answers (with --answers: DOCUMENTS)",
    )
    add_input_arguments(parser, vectors=True, queries=True)


def run(args: argparse.Namespace) -> None:
    docs = open_files(args.docs, args)
    queries = learning.open_paired_queries(args, docs)
    corpus = open_files(args.corpus, args) if args.corpus else None
    if corpus is not None:
        check_dimension(corpus, docs.d, docs.name)
    if args.ids is not None and args.answers is None:
        raise InputError("--ids gives the ids that --answers refers to; add --answers FILE")
    learning.check_outputs(args, BINARIZER, paths_of(docs, queries, corpus))

    x, column_ids = learning.training_array(docs)
    negatives = None if corpus is None else learning.training_array(corpus)[0]
    asked, answers = (x, None) if queries is None else (learning.training_array(queries)[0], x)
    if queries is not None and args.answers is not None:
        rows = learning.answer_rows(args, queries, docs, ids_from_file(docs, args) or column_ids)
        answers = x[rows]
        negatives = x if negatives is None else negatives
    with learning.training_options(args) as options:
        if args.planes is not None:
            options["planes"] = args.planes
        binarizer = faiss_bebr.train_binarizer(
            asked, answers, args.bits, corpus=negatives, **options
        )
    with binary_output(args.output) as new:
        binarizer.save(new)
    learning.show_report(binarizer.report, "untrained codes")
    size = size_text(args.output.stat().st_size)
    say(f"wrote {args.output}: a binarizer of {binarizer.nbits} bits, {size}")
