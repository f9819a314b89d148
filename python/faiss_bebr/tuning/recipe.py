"""Making, training and filling one index."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import faiss
import numpy as np

import faiss_bebr

from .. import _native
from ..console import native_warnings, settings_text, status
from ..readers import Dataset, Floats, InputError, Integers
from ..readers.index_file import stages, transforms
from .factories import binarizer_rows, make_index, takes_ids
from .recall import GroundTruth
from .rows import tracked
from .settings import Settings, apply_settings, default_settings

_OWNERS = {
    "lists_per_vector": ("IVF", faiss_bebr.IndexIVFRBE),
    "edge_bits": ("HNSW", faiss_bebr.IndexHNSWRBE),
}


def options_of(index: Any) -> list[str]:
    """The options that only the structure of this index has."""
    return [name for name, (_, owner) in _OWNERS.items() if isinstance(stages(index)[-1], owner)]


@dataclass
class Recipe:
    """An index to make."""

    d: int
    factory: str
    metric: str
    effort: int | None = None
    settings: Settings = field(default_factory=dict)
    binarizer: faiss_bebr.Binarizer | None = None
    unbiased: bool = False
    options: dict[str, int] = field(default_factory=dict)  # lists_per_vector or edge_bits
    training_queries: Floats | None = None

    def make(self) -> Any:
        index = make_index(self.d, self.factory, self.metric, self.binarizer)
        apply_settings(index, default_settings(index) | self.settings)
        for name in self.options:
            if name not in options_of(index):
                raise InputError(
                    f"--{name.replace('_', '-')} is for {_OWNERS[name][0]} over RBE codes, and "
                    f"{self.factory} is not that"
                )
        if _native.holds_rbe(index):
            options: dict[str, Any] = {"effort": self.effort, **self.options}
            faiss_bebr.configure(index, unbiased=self.unbiased or None, **options)
        elif self.training_queries is not None:
            raise InputError(f"--train-queries is for RBE codes, and {self.factory} has none")
        return index

    def __str__(self) -> str:
        return f"{self.factory} {self.metric} {settings_text(self.options)}".rstrip()


def train_centroids(index: Any, sample: Floats, queries: Floats | None) -> Floats:
    """Runs k-means ahead of `train` if it needs more rows than the binarizer, to save memory.

    Returns the rows for `train`. `sample` may be overwritten.
    """
    lists, keep = stages(index)[-1], binarizer_rows(index.d)
    chain = [transform for stage in stages(index) for transform in transforms(stage)]
    if (
        not isinstance(lists, faiss_bebr.IndexIVFRBE)
        or lists.binarizer is not None
        or queries is not None
        or len(sample) <= max(keep, lists.nlist)
        or not all(isinstance(transform, faiss.NormalizationTransform) for transform in chain)
    ):
        return sample
    kept = sample[:keep].copy()
    if chain:
        faiss.normalize_L2(sample)
    with status(f"finding {lists.nlist:,} centroids"):
        _native.train_quantizer(lists, sample)
    return kept


def train(index: Any, sample: Floats, queries: Floats | None) -> None:
    lists = stages(index)[-1]
    if isinstance(lists, faiss.IndexIVF) and max(len(sample), lists.quantizer.ntotal) < lists.nlist:
        raise InputError(
            f"the index has {lists.nlist:,} lists, but there are only {len(sample):,} vectors "
            "to train them; use fewer lists, or leave IVF out"
        )
    if not index.is_trained:
        with status(f"training on {len(sample):,} vectors"), native_warnings():
            if queries is None:
                index.train(sample)
            else:
                faiss_bebr.train_with_queries(index, sample, queries)


@contextmanager
def _rows_counted_from(first: int) -> Iterator[None]:
    """The index's warnings name the rows of one batch, but the user knows those of the files."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for warning in caught:
        text = re.sub(r"(?<=\brow )\d+", lambda row: str(first + int(row[0])), str(warning.message))
        warnings.warn(text, warning.category, 1)


def add_all(
    index: Any, data: Dataset, labels: Integers | None, truth: GroundTruth | None = None
) -> None:
    """`labels` default to the row numbers. An index that is not FAISS's own must take ids."""
    with_ids = not isinstance(index, faiss.Index) or takes_ids(index)
    for rows, batch in tracked("encoding", data):
        with _rows_counted_from(rows.start):
            if not with_ids:
                index.add(batch.vectors)
            elif labels is None:
                index.add_with_ids(batch.vectors, np.arange(rows.start, rows.stop))
            else:
                index.add_with_ids(batch.vectors, labels[rows])
        if truth is not None:
            truth.look_at(batch.vectors, rows.start)
