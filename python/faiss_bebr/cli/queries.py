"""The real queries that a command measures with, and those that it trains on."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..readers import Dataset, Floats, Source
from .console import note
from .inputs import (
    ShownDataset,
    check_dimension,
    choose_rows,
    open_files,
    open_queries,
    paths_of,
    read_rows,
)

# Training looks at no more.
_MOST_TRAINING_QUERIES = 16384

_Place = tuple[Path, str | None]
"""A file, and the array or column of it that is read."""


def add_train_queries(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--train-queries",
        metavar="FILE",
        help="a sample of real queries; where they are unlike the vectors, recall is far higher",
    )


def read_training_queries(file: Dataset) -> Floats:
    """In their order, because training holds out the last ones."""
    return read_rows(file, np.sort(choose_rows(len(file), _MOST_TRAINING_QUERIES)))[0]


@dataclass
class Queries:
    """Those of --queries and --train-queries. No query serves both, and each file is read once."""

    args: argparse.Namespace
    measured_file: Dataset | None
    training_file: Dataset | None
    measures: bool

    @classmethod
    def open(cls, args: argparse.Namespace, data: Dataset, *, measures: bool) -> Queries:
        training = None
        if args.train_queries is not None:
            training = open_files([args.train_queries], args, "queries")
            check_dimension(training, data.d, data.name)
        return cls(args, open_queries(args, data), training, measures)

    def paths(self) -> list[Path]:
        return paths_of(self.measured_file, self.training_file)

    @property
    def measured(self) -> Floats | None:
        return self._rows[0]

    @property
    def training(self) -> Floats | None:
        return self._rows[1]

    @cached_property
    def _rows(self) -> tuple[Floats | None, Floats | None]:
        file, training_file, most = self.measured_file, self.training_file, self.args.max_queries
        if training_file is not None and self.measures:
            ours, theirs = _places(file), _places(training_file)
            if file is None or ours == theirs:
                training = read_training_queries(training_file)
                kept = len(training) - max(min(most, len(training) // 4), 1)
                note(f"training on {kept:,} queries, and measuring with the others")
                return training[kept:], training[:kept]
            if theirs < ours:
                file = _without(file, theirs, "measure")
            elif ours & theirs:
                training_file = _without(training_file, ours, "train")
        return (
            None if file is None else read_rows(file, choose_rows(len(file), most))[0],
            None if training_file is None else read_training_queries(training_file),
        )


def _place(source: Source) -> _Place:
    return source.path.resolve(), source.column or source.options.column


def _places(file: Dataset | None) -> set[_Place]:
    return set() if file is None else set(map(_place, file.sources))


def _without(file: Dataset, places: set[_Place], use: str) -> Dataset:
    note(f"what both --queries and --train-queries name is not used to {use}")
    return ShownDataset([source for source in file.sources if _place(source) not in places])
