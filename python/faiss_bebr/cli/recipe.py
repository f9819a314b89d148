"""The steps that `build` and `convert` share."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import faiss
import numpy as np

import faiss_bebr

from ..readers import Dataset, Floats, InputError, Integers
from ..readers.index_file import stages
from .console import say, size_text, status, tracked
from .factories import has_rbe, make_index, takes_ids
from .outputs import replacing
from .settings import Settings, apply_settings, default_settings, read_settings, settings_text


@dataclass
class Recipe:
    """An index to make."""

    d: int
    factory: str
    metric: str
    effort: int | None = None
    settings: Settings = field(default_factory=dict)
    binarizer: faiss_bebr.Binarizer | None = None

    def make(self) -> Any:
        index = make_index(self.d, self.factory, self.metric, self.binarizer)
        apply_settings(index, default_settings(index) | self.settings)
        if self.effort is not None and has_rbe(index):
            faiss_bebr.configure(index, effort=self.effort)
        return index

    def make_room_for(self, labels: Integers | None) -> None:
        """Adds an id map if the index would otherwise lose these labels."""
        if labels is not None and not _are_row_numbers(labels) and not takes_ids(self.make()):
            self.factory = f"IDMap,{self.factory}"

    def trained(self, sample: Floats) -> Any:
        index = self.make()
        nlist = getattr(stages(index)[-1], "nlist", 0)
        if len(sample) < nlist:
            raise InputError(
                f"{self.factory} has {nlist:,} lists, but there are only {len(sample):,} vectors "
                "to train them; use fewer lists, or leave IVF out"
            )
        if not index.is_trained:
            with status(f"training {self.factory} on {len(sample):,} vectors"):
                index.train(sample)
        return index


def _are_row_numbers(labels: Integers) -> bool:
    return np.array_equal(labels, np.arange(len(labels)))


def add_all(index: Any, data: Dataset, labels: Integers | None) -> None:
    """`labels` default to the row numbers. An index that is not FAISS's own must take ids."""
    with_ids = not isinstance(index, faiss.Index) or takes_ids(index)
    for rows, batch in tracked("encoding", data):
        if not with_ids:
            index.add(batch.vectors)
        elif labels is None:
            index.add_with_ids(batch.vectors, np.arange(rows.start, rows.stop))
        else:
            index.add_with_ids(batch.vectors, labels[rows])


def save(index: Any, path: Path, names: list[str] | None, what: str) -> None:
    # FAISS itself writes a stock index, and does so in place.
    with status(f"writing {path}"), replacing(path) as new:
        faiss_bebr.write_index(index, new, names)
    report(path, what, index.ntotal, index.d, path.stat().st_size, read_settings(index))


def report(path: Path, what: str, n: int, d: int, size: int, settings: Settings) -> None:
    what = f"{what} {settings_text(settings)}".rstrip()
    say(
        f"wrote {path}: {what}, {n:,} vectors, {size_text(size)} "
        f"(as float32: {size_text(4 * n * d)})"
    )
