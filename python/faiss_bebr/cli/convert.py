"""bebr convert"""

import argparse
from pathlib import Path
from typing import Any

import faiss

from .._indexes import grows
from ..console import status
from ..readers import ReadOptions, open_sources
from ..readers.index_file import IndexSource, normalizes, stages
from ..tuning.builder import Builder
from ..tuning.factories import default_bits, with_l2norm
from ..tuning.measure import Goals
from ..tuning.settings import BREADTHS, TARGET, fixed_settings, read_settings
from . import arguments
from .arguments import bit_count, recipe_of
from .inputs import ShownDataset, check_dimension, paths_of
from .outputs import INDEX, check_output, check_replacing, save_index
from .queries import read_training_queries

SUMMARY = "turn a stock FAISS index into an RBE index"
DESCRIPTION = """\
Encodes the vectors of a stock index again, with the same ids and metric. By default the
structure stays too: flat, IVF with as many lists, or HNSW with as many neighbors, and the
same search settings. `bebr eval STOCK` shows beforehand what each size would give."""
EXAMPLES = """
  bebr convert stock.faiss -o small.faiss
  bebr convert stock.faiss -o small.faiss --bits 128
  bebr convert stock.faiss -o graph.faiss --factory HNSW16,RBE256"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stock", type=Path, metavar="STOCK", help="from faiss.write_index")
    arguments.add_output(parser, "INDEX", "the file to write")
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--bits", type=bit_count, metavar="N", help="of each code (default: two a dimension)"
    )
    size.add_argument("--factory", metavar="STRING", help="another structure, as for `bebr build`")
    arguments.add_recipe_arguments(parser)
    arguments.add_unbiased(parser)
    arguments.add_settings_arguments(parser, "Saved with the index.")


def _same_structure(index: Any, bits: int) -> str:
    outer, *_ = found = stages(index)
    prefix = ""
    if isinstance(outer, faiss.IndexIDMap):
        prefix = "IDMap2," if isinstance(outer, faiss.IndexIDMap2) else "IDMap,"
    inner = found[-1]
    if grows(inner):
        prefix += "IVF,"
    elif isinstance(inner, faiss.IndexIVF):
        quantizer = faiss.downcast_index(inner.quantizer)
        graph = f"_{_graph(quantizer)}" if isinstance(quantizer, faiss.IndexHNSW) else ""
        prefix += f"IVF{inner.nlist}{graph},"
    elif isinstance(inner, faiss.IndexHNSW):
        prefix += f"{_graph(inner)},"
    return f"{prefix}RBE{bits}"


def _graph(index: Any) -> str:
    return f"HNSW{index.hnsw.nb_neighbors(0) // 2}"


def run(args: argparse.Namespace) -> None:
    queries = None
    if args.train_queries is not None:
        queries = ShownDataset(open_sources([args.train_queries], ReadOptions(role="queries")))
    check_output(args.output, [args.stock, *paths_of(queries)])
    check_replacing(args.output, INDEX, args.force)
    with status(f"reading {args.stock}"):
        stock = IndexSource(args.stock, ReadOptions(id_column="none"))
    data = ShownDataset([stock])
    factory = args.factory or _same_structure(stock.index, args.bits or default_bits(stock.d))
    if normalizes(stock.index):
        factory = with_l2norm(factory)
    recipe = recipe_of(args, stock.d, factory, str(stock.metric))
    if queries is not None:
        check_dimension(queries, data.d, data.name)
        recipe.training_queries = read_training_queries(queries)
    kept = fixed_settings(recipe.make()) if args.factory is None else ()
    saved = {name: n for name, n in read_settings(stock.index).items() if name in kept}
    if TARGET in recipe.settings:
        saved = {name: n for name, n in saved.items() if name not in BREADTHS}
    recipe.settings = saved | recipe.settings
    index = Builder(data, recipe, Goals(), stock.labels).build()
    save_index(index, args.output, stock.names, str(recipe))
