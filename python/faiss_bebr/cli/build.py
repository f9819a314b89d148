"""bebr build"""

import argparse
from pathlib import Path

import faiss_bebr

from ..console import note
from ..readers import InputError
from ..readers.source import check_file
from ..tuning.builder import Builder
from . import arguments, inputs, sharded
from .arguments import bit_counts, positive, recipe_of
from .filters import first_labels
from .outputs import INDEX, check_output, check_replacing, save_index
from .queries import read_goals

SUMMARY = "make an index from files of vectors"
DESCRIPTION = """\
Trains an index on a sample of the vectors, then streams all of them into it. Ids come
from a column or from --ids, and are kept in the index file. Without either, a vector's
id is its row number, from 0 and across the files. With --recall or --memory, it
measures which index suits the vectors, and checks the one that it built."""
EXAMPLES = """
  bebr build vectors.npy -o vectors.faiss
  bebr build docs.parquet -o docs.faiss --metric cosine --bits 256
  bebr build vectors.npy -o tuned.faiss --recall 0.9 --memory 500MB
  bebr build vectors.npy -o lists.faiss --factory IVF32,RBE256 --target-recall 0.99"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("vectors", nargs="+", metavar="VECTORS", help="files or folders")
    arguments.add_output(parser, "INDEX", "the file to write; with --shards, a new folder")
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--bits",
        type=bit_counts,
        metavar="N",
        help="of each code (default: two a dimension); or N,N for --recall to choose from",
    )
    size.add_argument(
        "--factory",
        metavar="STRING",
        help="such as RBE256, IVF4096,RBE256, HNSW32,RBE768, or IVF,RBE256 for lists that grow "
        "(default: flat, and IVF above 250,000 vectors)",
    )
    arguments.add_metric(parser)
    parser.add_argument("--ids", type=Path, metavar="FILE", help="one id a line, or a .npy array")
    parser.add_argument("--binarizer", type=Path, metavar="FILE", help="one from `bebr train`")
    arguments.add_recipe_arguments(parser)
    arguments.add_unbiased(parser)
    arguments.add_goal_arguments(
        parser,
        recall="choose the smallest index with this recall, or with --memory the fastest",
        memory="the most that the index may take; without --recall, the longest codes that fit",
    )
    arguments.add_settings_arguments(parser, "Saved with the index.")
    inputs.add_input_arguments(parser, vectors=True, queries=True)
    group = sharded.add_ray_arguments(parser)
    group.add_argument("--shards", type=positive, metavar="N", help="split the index N ways")


def _check_flags(args: argparse.Namespace) -> None:
    if args.ray_address and not args.shards:
        raise InputError("--ray-address is for a sharded index; add --shards N")
    if args.bits and args.binarizer:
        raise InputError("a binarizer has its own number of bits; leave --bits out")
    if args.train_queries and args.binarizer:
        raise InputError("a binarizer is trained already; leave --train-queries out")
    if args.bits and len(args.bits) > 1 and not (args.recall or args.memory):
        raise InputError("an index has one size; give one to --bits, or let --recall choose")
    if args.queries and not args.recall:
        raise InputError("--queries serve to measure the recall; add --recall R")


def run(args: argparse.Namespace) -> None:
    _check_flags(args)
    data = inputs.open_files(args.vectors, args)
    queries = [inputs.open_queries(name, args, data) for name in (args.queries, args.train_queries)]
    paths = [*inputs.paths_of(data, *queries), args.ids, args.binarizer]
    check_output(args.output, paths, folder=bool(args.shards))
    check_replacing(args.output, INDEX, args.force)
    if args.shards:
        sharded.require_ray()
    binarizer = None
    if args.binarizer is not None:
        check_file(args.binarizer)
        binarizer = faiss_bebr.Binarizer.load(args.binarizer)
        inputs.check_dimension(data, binarizer.d, args.binarizer)
    usual = "cosine" if binarizer and binarizer.kind == "contrastive" else "l2"
    recipe = recipe_of(args, data.d, args.factory or "", args.metric or data.metric or usual)
    recipe.binarizer = binarizer
    goals, recipe.training_queries = read_goals(args, *queries, measures=bool(args.recall))
    builder = Builder(data, recipe, goals, inputs.ids_from_file(data, args))
    if not args.shards:
        return save_index(builder.build(), args.output, builder.names, str(recipe))
    if args.recall or args.memory:
        note("a sharded index is chosen as a single one would be, and is not checked afterwards")
    # Vectors that share a string id share a label, and so a shard, as --distinct needs.
    labels = builder.labels if builder.names is None else first_labels(builder.names)
    sharded.build(args, builder.trained(), data, labels, builder.names, str(recipe))
