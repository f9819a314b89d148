"""bebr build"""

from __future__ import annotations

import argparse
from pathlib import Path

import faiss_bebr

from ..readers import Dataset, InputError
from ..readers.source import check_file, quoted
from . import sharded
from .arguments import (
    add_effort,
    add_goal_arguments,
    add_metric,
    add_output,
    add_structure_options,
    add_unbiased,
    bit_counts,
    positive,
    structure_options,
)
from .console import note
from .factories import default_bits, default_factory, training_rows, with_l2norm
from .inputs import (
    add_input_arguments,
    check_dimension,
    choose_rows,
    ids_from_file,
    open_files,
    paths_of,
    read_rows,
)
from .outputs import INDEX, check_output, check_replacing
from .queries import Queries, add_train_queries
from .recipe import Recipe, add_all, save, train, train_centroids
from .settings import add_settings_arguments, given_settings
from .tuning import Tuner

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
  bebr build vectors.npy -o lists.faiss --factory IVF32,RBE256 --nprobe 8"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("vectors", nargs="+", metavar="VECTORS", help="files or folders")
    add_output(parser, "INDEX", "the file to write; with --shards, a new folder")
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
        help="such as RBE256, IVF4096,RBE256 or HNSW32,RBE768 (default: flat, and IVF above "
        "250,000 vectors)",
    )
    add_metric(parser)
    parser.add_argument("--ids", type=Path, metavar="FILE", help="one id a line, or a .npy array")
    parser.add_argument("--binarizer", type=Path, metavar="FILE", help="one from `bebr train`")
    add_effort(parser)
    add_unbiased(parser)
    add_train_queries(parser)
    add_structure_options(parser)
    add_goal_arguments(
        parser,
        recall="choose the smallest index with this recall, or with --memory the fastest",
        memory="the most that the index may take; without --recall, the longest codes that fit",
    )
    add_settings_arguments(parser, "Saved with the index.")
    add_input_arguments(parser, vectors=True, queries=True)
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


def _recipe(args: argparse.Namespace, data: Dataset) -> Recipe:
    binarizer, options = None, structure_options(args)
    encoding = f"RBE{args.bits[0] if args.bits else default_bits(data.d)}"
    if args.binarizer is not None:
        check_file(args.binarizer)
        binarizer = faiss_bebr.Binarizer.load(args.binarizer)
        check_dimension(data, binarizer.d, args.binarizer)
        encoding = f"RBE{binarizer.nbits}" + (f"p{binarizer.planes}" if binarizer.planes else "")
    factory = args.factory or default_factory(len(data), data.d, encoding, options)
    # A contrastive binarizer scores by cosine already, and wants its input as it was in training.
    contrastive = binarizer is not None and binarizer.kind == "contrastive"
    metric = args.metric or data.metric or ("cosine" if contrastive else "l2")
    if metric == "cosine" and not contrastive:
        factory = with_l2norm(factory)
    settings = given_settings(args)
    return Recipe(data.d, factory, metric, args.effort, settings, binarizer, args.unbiased, options)


def run(args: argparse.Namespace) -> None:
    _check_flags(args)
    data = open_files(args.vectors, args)
    queries = Queries.open(args, data, measures=bool(args.recall))
    inputs = [*paths_of(data), *queries.paths(), args.ids, args.binarizer]
    check_output(args.output, inputs, folder=bool(args.shards))
    check_replacing(args.output, INDEX, args.force)
    if args.shards:
        sharded.require_ray()
    recipe = _recipe(args, data)
    recipe.training_queries = queries.training
    rows = choose_rows(len(data), training_rows(recipe.make()))
    given_ids = ids_from_file(data, args)
    sample, column_ids = read_rows(data, rows)
    ids = given_ids or column_ids
    labels, names = (ids.labels, ids.names) if ids else (None, None)
    if ids and (twice := ids.repeated()):
        note(f"several vectors have the id {quoted(twice)}, so a search may return it twice")

    tuner = Tuner(args, data, queries, labels, names)
    tuner.plan(recipe)
    while True:
        if not args.shards:
            recipe.make_room_for(labels)
        index = recipe.make()
        if len(sample) < min(training_rows(index), len(data)):
            rows = choose_rows(len(data), training_rows(index))
            sample, _ = read_rows(data, rows)
        truth = tuner.prepare(sample, rows, recipe.metric)
        sample = train_centroids(index, sample, recipe.training_queries)
        train(index, sample, recipe.training_queries)
        sample = sample[:0].copy()  # frees it for the index
        if args.shards:
            return sharded.build(args, index, data, labels, names, str(recipe))
        add_all(index, data, labels, truth)
        if tuner.accepts(index, recipe):
            return save(index, args.output, names, str(recipe))
