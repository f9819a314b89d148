"""The warnings about added rows that are unlike the training rows, and too few for a codec."""

import re
import warnings

import faiss
import numpy as np
import pytest
from benchmarks.awkward.properties import Case

D = 32
HALF_EMPTY = np.repeat(np.float32([1, 0.02]), D // 2)


def normal(n, seed):
    return np.random.default_rng(seed).standard_normal((n, D), "float32")


@pytest.fixture(params=["RBE64", "IVF8,RBE64", "HNSW8,RBE64"])
def trained(request):
    def make(sample):
        index = faiss.index_factory(D, request.param)
        index.train(sample)
        return faiss.deserialize_index(faiss.serialize_index(index))

    return make


def said_by(index, *batches):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for batch in batches:
            index.add(batch)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("scale", [1, 3, 1 / 3])
def test_a_change_of_direction_is_seen_at_any_scale(trained, scale):
    index = trained(normal(2000, 0) * HALF_EMPTY * scale)
    rows = np.vstack([normal(600, 1) * HALF_EMPTY * scale, normal(120, 2)])
    (message,) = said_by(index, rows, rows)
    first, last = map(int, re.search(r"from row (\d+) to row (\d+)", message).groups())
    assert first <= 605 and last >= 715
    now, before = map(float, re.search(r"off by ([\d.]+)%.* against ([\d.]+)%", message).groups())
    assert 5 < before < 20 and now > 50
    assert "make a new index" in message


@pytest.mark.parametrize(("scale", "words"), [(30, "times as far"), (1 / 30, "times as long")])
def test_a_change_of_scale_is_seen(trained, scale, words):
    (message,) = said_by(trained(normal(2000, 0)), normal(200, 1) * scale)
    assert 25 <= float(re.search(rf"([\d.]+) {words}", message)[1]) <= 36


def test_a_smaller_scale_does_not_hide_a_change_of_direction(trained):
    (message,) = said_by(trained(normal(2000, 0) * HALF_EMPTY * 30), normal(200, 1))
    assert "left the trained range" in message


def test_rows_that_come_one_at_a_time_are_seen(trained):
    messages = said_by(trained(normal(2000, 0) * HALF_EMPTY), *normal(100, 1)[:, None])
    assert len(messages) == 1 and "left the trained range" in messages[0]


def test_an_outlier_is_named_and_ever_less_often(trained):
    rows = normal(500, 1)
    rows[17, 5] = 65504
    messages = said_by(trained(rows), *[rows] * 7)
    assert len(messages) == 3
    assert re.match(r"add: row 17 is 1[23]000 times as far", messages[0])


@pytest.mark.parametrize("seed", range(0, 26))
def test_more_of_the_same_data_is_no_change(seed):
    case = Case.draw(seed, most_d=64)
    x, more = case.data()
    index = faiss.index_factory(case.d, case.code, case.metric)
    index.train(x)
    assert not [message for message in said_by(index, more) if "trained range" in message]
