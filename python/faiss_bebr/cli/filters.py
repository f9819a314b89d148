"""The ids that `bebr search` may return: for all queries, or for each."""

import argparse
import csv
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from ..console import note
from ..readers import Ids, InputError, Integers, read_ids
from ..readers.source import check_file, quoted


def add_filter_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("filters")
    one_of = group.add_mutually_exclusive_group()
    one_of.add_argument(
        "--among",
        type=Path,
        metavar="FILE",
        help="search only these ids: one a line, or a .npy array",
    )
    one_of.add_argument(
        "--among-each",
        type=Path,
        metavar="FILE",
        help="the ids that each query may find: a CSV table with the columns query and id",
    )
    group.add_argument(
        "--distinct", action="store_true", help="vectors that share an id count once, by the best"
    )


def first_labels(names: Sequence[str]) -> Integers:
    """For each string id, the label of the first vector that has it."""
    first: dict[str, int] = {}
    return np.array([first.setdefault(name, label) for label, name in enumerate(names)], np.int64)


def one_label_a_name(index: Any, names: Sequence[str]) -> Any:
    """A view of an index in which the vectors that share a string id share their label."""
    return with_labels(index, first_labels(names))


def with_labels(index: Any, labels: Integers) -> Any:
    """An IndexIDMap around an index that may hold vectors already."""
    view = faiss.IndexIDMap(faiss.IndexFlat(index.d, index.metric_type))
    faiss.copy_array_to_vector(labels, view.id_map)
    was_owned = index.thisown
    view.index, view.ntotal, view.referenced_objects = index, index.ntotal, [index]
    view.is_trained = index.is_trained
    index.thisown = was_owned  # some wheels disown what is assigned
    return view


class Filters:
    """The labels that each query may find.

    Args:
        names: the index's string ids, if it has any.
    """

    def __init__(self, args: argparse.Namespace, names: Sequence[str] | None) -> None:
        self._labels_of: dict[str, list[int]] | None = None
        if names is not None and (args.among or args.among_each):
            self._labels_of = defaultdict(list)
            for label, name in enumerate(names):
                self._labels_of[name].append(label)
        self._for_all: Integers | None = None
        self._for_each: dict[str, Integers] | None = None
        self._path, self._has_noted = args.among or args.among_each, False
        if args.among:
            self._for_all = self._labels(read_ids(args.among, None))
        elif args.among_each:
            table = _read_table(args.among_each)
            self._for_each = {query: self._labels(Ids(ids)) for query, ids in table.items()}

    def of(self, queries: Iterable[str | int]) -> list[Integers] | None:
        """An array for each of these queries, or None without a filter."""
        if self._for_each is None:
            return None if self._for_all is None else [self._for_all for _ in queries]
        names = list(map(str, queries))
        absent = next((name for name in names if name not in self._for_each), None)
        if absent is not None and not self._has_noted:
            note(f"{self._path} has no row for the query {quoted(absent)}, so that finds nothing")
            self._has_noted = True
        nothing = np.empty(0, np.int64)
        return [self._for_each.get(name, nothing) for name in names]

    def _labels(self, ids: Ids) -> Integers:
        if self._labels_of is not None:
            known = self._labels_of
            return np.array([n for text in ids.texts() for n in known.get(text, ())], np.int64)
        if ids.labels is None:
            raise InputError(f"{self._path}: its ids are strings, but the index's are integers")
        return ids.labels


def _read_table(path: Path) -> dict[str, list[str]]:
    check_file(path)
    ids: dict[str, list[str]] = defaultdict(list)
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            table = csv.DictReader(file)
            if not {"query", "id"} <= set(table.fieldnames or ()):
                raise InputError(f"{path}: its first line must name the columns query and id")
            for row in table:
                if not row["query"] or not row["id"]:
                    raise InputError(f"{path}, line {table.line_num}: a query or an id is missing")
                ids[row["query"]].append(row["id"])
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: it is not a CSV table in UTF-8 ({error})") from None
    return ids


def selectors_of(each: list[Integers]) -> list[faiss.IDSelector]:
    """Queries that have the same array get the same selector, and so are searched together."""
    made = {id(labels): labels for labels in each}
    selectors = {key: faiss.IDSelectorArray(labels) for key, labels in made.items()}
    return [selectors[id(labels)] for labels in each]
