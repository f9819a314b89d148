"""The data sets that are computed from others."""

import numpy as np
import pytest
from benchmarks import datasets
from benchmarks.gradients import descriptors


@pytest.mark.parametrize(
    ("dy", "dx", "direction"), [(0, 1, 0), (1, 1, 1), (1, 0, 2), (0, -1, 4), (-1, 1, 7)]
)
def test_a_slope_fills_the_cells_of_one_direction(dy, dx, direction):
    y, x = np.indices((28, 28), "float32")
    expected = np.zeros((5, 8, 16))
    expected[:, direction] = 512 / 4
    rows = descriptors((dy * y + dx * x)[np.newaxis])
    np.testing.assert_allclose(rows.reshape(5, 8, 16), expected, atol=1)


def test_a_dot_shows_only_in_its_own_picture_patch_and_cell():
    pictures = np.zeros((2, 28, 28), "float32")
    pictures[1, 1, 26] = 9
    rows, columns = descriptors(pictures).nonzero()
    assert set(rows) == {6} and set(columns % 16) == {3}


def test_no_picture_gives_both_test_and_training_queries(tmp_path, monkeypatch):
    monkeypatch.setenv("FAISS_BEBR_CACHE", str(tmp_path))
    pictures = np.random.default_rng(0).random((30, 784), "float32")
    monkeypatch.setattr(datasets, "_images", lambda part: pictures)
    monkeypatch.setattr(datasets, "_TEST_QUERIES", 10)
    for queries, own in (
        (datasets._gradients().queries, pictures[:10]),
        (datasets.training_queries("gradients"), pictures[10:]),
    ):
        assert sorted(queries.tolist()) == sorted(descriptors(own).tolist())


def test_wide_rows_share_one_layer_and_exceed_the_rank_of_their_source():
    rows = np.random.default_rng(0).normal(0, 0.25, (100, 16)).astype("float32")
    wide = datasets.widen(rows)
    assert wide.shape == (100, 1536) and np.linalg.matrix_rank(wide) == 100
    np.testing.assert_allclose(np.linalg.norm(wide, axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(datasets.widen(rows[7:9]), wide[7:9], atol=1e-6)
