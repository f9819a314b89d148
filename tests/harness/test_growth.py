"""The stream and the arithmetic of the growth benchmark."""

import faiss
import numpy as np
import pytest
from benchmarks.parts.growth import Stream, cost_at, list_counts, stream


@pytest.mark.parametrize("window", [4500, 1125])
def test_a_stream_leaves_the_last_rows_under_their_numbers(window):
    x = np.arange(4500, dtype="float32")[:, None]
    index = faiss.index_factory(1, "IDMap,Flat")
    steps = stream(index, x, window)
    ids = faiss.vector_to_array(index.id_map)
    np.testing.assert_array_equal(ids, np.arange(4500 - window, 4500))
    np.testing.assert_array_equal(index.index.reconstruct_n(), x[ids])
    assert len(steps.adds) == len(steps.removals) == 5


def test_a_share_of_a_stream_counts_its_last_step_in_part():
    steps = Stream(adds=[1, 2, 3, 4], removals=[0, 2, 1, 1])
    assert (steps.seconds(), steps.seconds(0.5), steps.seconds(0.375)) == (14, 5, 3)


def test_a_cost_between_two_recalls_is_interpolated_in_its_logarithm():
    assert cost_at(0.85, [0.8, 0.9], [100, 400]) == pytest.approx(200)
    assert cost_at(0.5, [0.8, 0.9], [100, 400]) == pytest.approx(100)


def test_the_list_counts_double_as_the_rows_grow_fourfold():
    assert list_counts(117_000) == [512, 1024, 2048]
    assert list_counts(468_000) == [1024, 2048, 4096]
