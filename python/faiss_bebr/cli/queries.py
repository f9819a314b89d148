"""The real queries that a command measures with, and those that it trains on."""

import argparse
from pathlib import Path

import numpy as np

from ..console import note
from ..readers import Dataset, Floats, Source
from ..tuning.measure import Goals
from ..tuning.rows import choose_rows, read_rows, split_queries
from .inputs import ShownDataset

# Training looks at no more.
_MOST_TRAINING_QUERIES = 16384

_Place = tuple[Path, str | None]
"""A file, and the array or column of it that is read."""


def read_training_queries(file: Dataset) -> Floats:
    """In their order, because training holds out the last ones."""
    return read_rows(file, np.sort(choose_rows(len(file), _MOST_TRAINING_QUERIES)))[0]


def read_goals(
    args: argparse.Namespace, file: Dataset | None, training_file: Dataset | None, *, measures: bool
) -> tuple[Goals, Floats | None]:
    """The goals with their queries, and the queries to train on. No query serves both."""

    def goals(queries: Floats | None) -> Goals:
        limits = args.max_vectors, args.max_queries
        return Goals(args.recall, args.memory, args.bits, args.k, queries, *limits)

    if training_file is not None and measures:
        ours, theirs = _places(file), _places(training_file)
        if file is None or ours == theirs:
            training, rest = split_queries(read_training_queries(training_file), args.max_queries)
            note(f"training on {len(training):,} queries, and measuring with the others")
            return goals(rest), training
        if theirs < ours:
            file = _without(file, theirs, "measure")
        elif ours & theirs:
            training_file = _without(training_file, ours, "train")
    rows = None if file is None else read_rows(file, choose_rows(len(file), args.max_queries))[0]
    return goals(rows), None if training_file is None else read_training_queries(training_file)


def _place(source: Source) -> _Place:
    return source.path.resolve(), source.column or source.options.column


def _places(file: Dataset | None) -> set[_Place]:
    return set() if file is None else set(map(_place, file.sources))


def _without(file: Dataset, places: set[_Place], use: str) -> Dataset:
    note(f"what both --queries and --train-queries name is not used to {use}")
    return ShownDataset([source for source in file.sources if _place(source) not in places])
