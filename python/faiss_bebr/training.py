"""Training binarizers for relevance, and for a new model over an index's old codes."""

from __future__ import annotations

import math
import operator
import os
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict

import faiss
import numpy as np
from numpy.typing import ArrayLike, NDArray

from faiss_bebr import _native
from faiss_bebr._native import Binarizer

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["Progress", "TrainingOptions", "TrainingReport", "train_binarizer", "train_compatible"]


class Progress(NamedTuple):
    """Where a run stands after a check on the held-out pairs."""

    step: int
    steps: int
    loss: float
    answer_rate: float
    seconds_left: float

    def __str__(self) -> str:
        rate = "" if math.isnan(self.answer_rate) else f", answer rate {self.answer_rate:.3f}"
        minutes, seconds = divmod(round(self.seconds_left), 60)
        return (
            f"step {self.step} of {self.steps}: loss {self.loss:.3f}{rate}, "
            f"{minutes}:{seconds:02} left"
        )


class TrainingReport(NamedTuple):
    """How a binarizer did on the pairs that were held out. Both rates are NaN if none were.

    Attributes:
        answer_rate: the share of held-out queries whose answer is in their top 10. In an upgrade
            without queries, the share of its 10 neighbors in the index that a document keeps.
        baseline_answer_rate: the same without training: with the codes of Index.train, or for an
            upgrade, with the better of a linear map and the index as it is. `answer_rate` is
            never lower, because the baseline is returned if training does not reach it.
        held_out: the number of those pairs.
        candidates: the documents among which their answers were ranked.
        steps: how many were run.
        best_step: the step whose weights were kept; 0 for the start or the baseline.
        seconds: the time that the call took.
    """

    answer_rate: float
    baseline_answer_rate: float
    held_out: int
    candidates: int
    steps: int
    best_step: int
    seconds: float


class TrainingOptions(TypedDict, total=False):
    """The keyword options of both functions. docs/training.md has their meanings and defaults."""

    recipe: Literal["default", "paper"]

    hidden: int
    dropout: float
    linear_path: bool
    shared_towers: bool
    learned_loops: bool
    binary_queries: bool
    signs: bool

    temperature: float
    margin: float
    grouping: float
    made_queries: float
    batch_negatives: bool
    negatives: int
    queue_batches: int
    hard_negatives: int
    momentum: float
    both_directions: bool

    steps: int | None
    batch_size: int
    learning_rate: float
    cosine_decay: bool
    weight_decay: float
    clip_norm: float

    holdout: float
    patience: int
    seed: int
    checkpoint: str | os.PathLike[str] | None
    progress: Callable[[Progress], object] | None
    verbose: bool


def train_binarizer(
    queries: ArrayLike,
    docs: ArrayLike | None = None,
    nbits: int = 256,
    *,
    planes: int = 2,
    corpus: ArrayLike | None = None,
    **options: Unpack[TrainingOptions],
) -> Binarizer:
    """Train codes under which each query finds its answer.

    Matrices of float16, float32 or float64 are read in place, so they may be memory-mapped.
    If the codes of Index.train do better on the held-out pairs, it returns those, and warns.

    Args:
        queries: one embedding a row.
        docs: row i answers row i of `queries`, or is another view of the same item. They may come
            from another model; the binarizer's d is then the wider, and an index takes the
            narrower vectors padded with zeros. If left out, each query is paired with its nearest
            neighbor.
        nbits: the bits of a code.
        planes: from 1 to 4, dividing `nbits`. A code has nbits / planes dimensions.
        corpus: further documents, drawn as negatives.
        **options: see TrainingOptions.

    Returns:
        A binarizer for `index_factory`. Its `report` is a TrainingReport.
    """
    return _run(
        _native.train_contrastive,
        options,
        _rows("queries", queries),
        None if docs is None else _rows("docs", docs),
        None if corpus is None else _rows("corpus", corpus),
        operator.index(nbits),
        operator.index(planes),
    )


def train_compatible(
    index: faiss.Index,
    ids: ArrayLike,
    new_docs: ArrayLike,
    new_queries: ArrayLike | None = None,
    **options: Unpack[TrainingOptions],
) -> Binarizer:
    """Train a new model's way into the codes that an index holds.

    The index is only read, and the old model's vectors are not needed.

    Args:
        index: an RBE index, bare or under IDMap, IDMap2 and L2norm.
        ids: of stored vectors, as `search` returns them. They may repeat.
        new_docs: row i is the document ids[i], embedded by the new model, of any width.
        new_queries: row i is a query that this document answers, embedded by the new model. If
            left out, the new vectors are mapped onto the old model's, and there is a warning.
        **options: see TrainingOptions.

    Returns:
        A binarizer for `upgrade`. Its `report` is a TrainingReport.
    """
    labels = np.asarray(ids)
    if labels.ndim != 1 or (labels.size and labels.dtype.kind not in "iu"):
        raise TypeError(
            f"ids must be a row of integers, not {labels.dtype} of shape {labels.shape}"
        )
    return _run(
        _native.train_compatible,
        options,
        index,
        labels,
        _rows("new_docs", new_docs),
        None if new_queries is None else _rows("new_queries", new_queries),
    )


def _rows(name: str, x: ArrayLike) -> NDArray[Any]:
    rows = np.asarray(x)
    if rows.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, not {rows.dtype}")
    if rows.ndim != 2:
        raise ValueError(f"{name} must have one vector a row, but its shape is {rows.shape}")
    in_place = rows.dtype in (np.float16, np.float32, np.float64)
    return rows if in_place else rows.astype(np.float32)


def _run(
    train: Callable[..., tuple[Binarizer, tuple[float, float, int, int, int, int]]],
    options: TrainingOptions,
    *inputs: object,
) -> Binarizer:
    recipe = options.pop("recipe", "default")
    verbose = options.pop("verbose", False)
    progress = options.pop("progress", None)
    if recipe not in ("default", "paper"):
        raise ValueError(f"recipe must be 'default' or 'paper', not {recipe!r}")
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be callable, not {type(progress).__name__}")

    def on_check(step: int, steps: int, loss: float, rate: float, left: float) -> None:
        now = Progress(step, steps, loss, rate, left)
        if verbose:
            print(now, file=sys.stderr, flush=True)
        if progress is not None:
            progress(now)

    began = time.perf_counter()
    binarizer, figures = train(*inputs, recipe == "paper", options, on_check)
    report = binarizer.report = TrainingReport(*figures, time.perf_counter() - began)
    if verbose and report.held_out:
        print(
            f"answer rate {report.answer_rate:.3f}, and {report.baseline_answer_rate:.3f} "
            f"untrained, for {report.held_out} held-out pairs among {report.candidates} documents",
            file=sys.stderr,
        )
    return binarizer
