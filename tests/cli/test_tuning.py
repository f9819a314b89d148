"""The recall and the search for a setting that the command and the benchmarks share."""

from types import SimpleNamespace

import numpy as np
import pytest

from faiss_bebr.tuning.factories import code_bits
from faiss_bebr.tuning.recall import recall
from faiss_bebr.tuning.settings import steps_to_goal
from faiss_bebr.tuning.sweep import Sweep


@pytest.mark.parametrize(
    ("found", "truth", "share"),
    [
        ([1, 2], [2, 3], 0.5),
        ([1, -1], [1, 2, -1], 0.5),
        ([4, 3], [1, 2, 3, 4], 1),  # four tie
        ([1, 9], [1, -1], 1),  # there is only one
        ([1, 1], [1, 2], 0.5),
        ([1, 1], [1, 1], 1),  # two vectors have this id
    ],
)
def test_recall(found, truth, share):
    assert recall(np.array([found]), np.array([truth])) == share


@pytest.mark.parametrize(
    ("recall_at", "values", "steps"),
    [
        (lambda n: n / 22, range(4, 257), [4, 8, 11]),
        (lambda n: n / 4, range(257), [2]),
        (lambda n: n / 4, range(4, 257), [4]),
        (lambda n: n / 26, range(4, 13), [4, 8, 12]),
        (lambda n: 0.3, range(4, 257), [4, 8]),
    ],
)
def test_a_setting_doubles_and_then_narrows(recall_at, values, steps):
    assert list(steps_to_goal(recall_at, 0.5, values, 4, least_progress=0.2)) == steps


@pytest.mark.parametrize(
    ("factory", "bits"),
    [("SQ8", 0), ("IDMap,L2norm,RBE64p2,Refine(RBE512)", 64), ("IVF8(RBE1024),RBE64", 64)],
)
def test_the_bits_are_those_of_the_stored_codes(factory, bits):
    assert code_bits(factory) == bits


@pytest.mark.parametrize(
    ("d", "expected"),
    [
        (384, []),
        (
            1536,
            [
                ("IVF256,RBE1024,RFlat", {"lists_per_vector": 2}),
                ("HNSW16,RBE1024,RFlat", {"edge_bits": 192}),
            ],
        ),
    ],
)
def test_long_vectors_are_also_tried_with_a_short_code_and_the_floats(d, expected):
    tried = []

    def measure(factory, _metric, _goal, **options):
        tried.append((factory, options))
        return [SimpleNamespace(factory=factory, options=options, recall=1.0)]

    evaluator = SimpleNamespace(vectors=SimpleNamespace(shape=(20_000, d)), measure=measure)
    Sweep(evaluator, 20_000, budget=20_000 * 3 * d).try_refined(0.95)
    assert tried == []  # The floats do not fit.
    Sweep(evaluator, 20_000).try_refined(0.95)
    assert tried == expected
