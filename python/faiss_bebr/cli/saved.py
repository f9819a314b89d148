"""A saved index that a command changes, and the ids that the user knows its vectors by."""

import argparse
from pathlib import Path
from typing import Any

import faiss
import numpy as np

import faiss_bebr

from .. import _native
from .._indexes import list_ids
from ..console import status
from ..readers import Ids, InputError, Integers
from ..readers.index_file import label_names, open_index, stages
from ..tuning.factories import takes_ids
from .arguments import add_force
from .filters import with_labels
from .outputs import INDEX, check_output, check_replacing, save_index


def add_index_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("index", type=Path, metavar="INDEX", help="an RBE index")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write here, and leave INDEX as it is"
    )
    add_force(parser)


class SavedIndex:
    """The index that `add_index_arguments` names. No file changes before `save`.

    Args:
        inputs: the command's other files.
    """

    def __init__(self, args: argparse.Namespace, inputs: list[Path | None]) -> None:
        self.path: Path = args.index
        self._output: Path = args.output or self.path
        self._stamp = _stamp(self.path)
        with status(f"reading {self.path}"):
            self.index = open_index(self.path)
        if _native.kind_of(stages(self.index)[-1]) is None:
            raise InputError(f"{self.path}: this is a stock index; `bebr convert` it first")
        self.names = faiss_bebr.read_string_ids(self.path)
        check_output(self._output, inputs)
        if args.output is not None:
            check_replacing(args.output, INDEX, args.force)

    def save(self, index: Any, names: list[str] | None) -> None:
        is_in_place = self._output.resolve() == self.path.resolve()
        if is_in_place and _stamp(self.path) != self._stamp:
            raise InputError(
                f"{self.path}: another program changed it meanwhile, so it is left as it is; "
                "run the command again"
            )
        save_index(index, self._output, names, type(stages(index)[-1]).__name__)


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


class Edit:
    """Adds and removes the vectors of a saved index by id. All other vectors keep their ids."""

    def __init__(self, saved: SavedIndex) -> None:
        self._saved, self.index = saved, saved.index
        if not takes_ids(self.index):
            # Its labels are row numbers, which a removal would shift.
            self.index = with_labels(self.index, np.arange(self.index.ntotal))
        keeper = self._keeper
        if isinstance(keeper, faiss.IndexIVF) and keeper.direct_map.type == faiss.DirectMap.Array:
            keeper.set_direct_map_type(faiss.DirectMap.Hashtable)  # an array takes no ids
        self._names: dict[int, str] | None = None
        if saved.names is not None:
            labels = self._labels()
            texts = map(str, label_names(labels, saved.names))
            self._names = dict(zip(labels.tolist(), texts, strict=True))

    def remove(self, ids: Ids, source: object) -> int:
        """Removes every vector that has one of the ids, and returns how many there were."""
        if self.index.ntotal == 0:
            return 0
        if self._names is not None:
            texts = set(ids.texts())
            found = [label for label, name in self._names.items() if name in texts]
            labels = np.array(found, np.int64)
        else:
            labels = self._integers(ids, source)
        return int(self.index.remove_ids(faiss.IDSelectorBatch(labels)))

    def labels_for(self, ids: Ids, source: object) -> Integers:
        """The labels to add vectors with, so that they get these ids."""
        if self._names is None and ids.labels is None and self.index.ntotal == 0:
            self._names = {}
        if self._names is None:
            return self._integers(ids, source)
        used = self._labels()
        # The least that are free, since the file has a name for each label up to the largest.
        labels = np.setdiff1d(np.arange(len(used) + len(ids)), used)[: len(ids)]
        self._names.update(zip(labels.tolist(), ids.texts(), strict=True))
        return labels

    def next_ids(self, n: int, source: object) -> Integers:
        """For n vectors that have no ids: those after the largest."""
        if self._names is not None:
            raise InputError(
                f"{source} has no ids, but those of {self._saved.path} are strings; give them with "
                "--ids FILE or an id column"
            )
        first = int(self._labels().max(initial=-1)) + 1
        if first + n > 2**63:
            raise InputError(f"{self._saved.path}: no ids are left after its largest; give --ids")
        return first + np.arange(n)

    def save(self) -> None:
        index, labels, names = self.index, self._labels(), None
        places = labels
        needs_no_map = self._names is not None or np.array_equal(labels, np.arange(len(labels)))
        if index is not self._saved.index and needs_no_map:
            index, places = self._saved.index, np.arange(len(labels))
        if self._names is not None:
            names = [""] * (places.max(initial=-1) + 1)
            for place, label in zip(places.tolist(), labels.tolist(), strict=True):
                if place >= 0:
                    names[place] = self._names[label]
        self._saved.save(index, names)

    def _integers(self, ids: Ids, source: object) -> Integers:
        if ids.labels is None:
            raise InputError(
                f"{source}: the ids of {self._saved.path} are whole numbers, and these are not"
            )
        return ids.labels

    @property
    def _keeper(self) -> Any:
        """The stage that holds the labels."""
        return next(s for s in stages(self.index) if not isinstance(s, faiss.IndexPreTransform))

    def _labels(self) -> Integers:
        """One for each vector."""
        keeper = self._keeper
        if isinstance(keeper, faiss.IndexIDMap):
            labels: Integers = faiss.vector_to_array(keeper.id_map)
        else:
            labels = np.concatenate([np.arange(0), *(ids.copy() for ids in list_ids(keeper))])
        return labels
