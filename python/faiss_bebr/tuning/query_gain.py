"""What training on an evaluator's queries would gain."""

from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..console import status
from .factories import binarizer_rows, metric_type
from .measure import Evaluator

# Half of them train, which takes 64.
_FEWEST_QUERIES = 128
_ADVICE = "Pass a sample of them to `bebr build` and `bebr eval` as --train-queries FILE."


@dataclass(frozen=True)
class QueryGain:
    """Recall on half of the queries, without and with training on the other half."""

    factory: str
    training_queries: int
    plain_recall: float | None = None  # None if there are too few queries to measure it
    recall: float | None = None

    def __str__(self) -> str:
        if self.recall is None or self.plain_recall is None:
            gain = (
                f"It takes {_FEWEST_QUERIES} of them to measure what training on them would gain."
            )
        else:
            gain = (
                f"Training on {self.training_queries:,} of them takes the recall of {self.factory} "
                f"for the others from {self.plain_recall:.3f} to {self.recall:.3f}."
            )
            if self.recall <= self.plain_recall:
                return f"The queries are unlike the vectors, but teach nothing. {gain}"
        return f"The queries are unlike the vectors. {gain}\n{_ADVICE}"


def query_gain(evaluator: Evaluator, factory: str) -> QueryGain | None:
    """None if the queries are like the vectors."""
    sample = evaluator.vectors[: binarizer_rows(evaluator.vectors.shape[1])]
    with status("comparing the queries with the vectors"):
        if not _native.queries_differ(sample, evaluator.queries, metric_type(evaluator.metric)):
            return None
    if len(evaluator.queries) < _FEWEST_QUERIES:
        return QueryGain(factory, 0)
    training, others = np.split(evaluator.queries, [len(evaluator.queries) // 2])
    recipes = evaluator.recipe, replace(evaluator.recipe, training_queries=training)
    plain, trained = (
        Evaluator(evaluator.vectors, others, recipe, evaluator.k).measure(factory)[0].recall
        for recipe in recipes
    )
    return QueryGain(factory, len(training), plain, trained)
