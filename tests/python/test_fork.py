"""A forked worker uses its parent's index, whatever the parent's threads were doing."""

import multiprocessing
import threading

import faiss
import numpy as np
import pytest

import faiss_bebr  # noqa: F401
from faiss_bebr.tuning.measure import threads

X = np.random.default_rng(0).standard_normal((2000, 32), "float32")
STRINGS = ["RBE64", "IVF8,RBE64", "HNSW8,RBE64"]


@pytest.fixture(autouse=True)
def two_threads():
    with threads(2):
        yield


def built(string):
    index = faiss.index_factory(X.shape[1], string)
    index.train(X)
    index.add(X)
    return index


def run_in_child(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(60)  # only a child that hangs takes this long
    child.kill()
    child.join()
    assert child.exitcode == 0


@pytest.mark.parametrize("string", STRINGS)
def test_a_child_searches_adds_trains_and_saves(string, tmp_path):
    index = built(string)
    expected = index.search(X[:200], 5)[1]

    def work():
        assert faiss.omp_get_max_threads() == 2
        np.testing.assert_array_equal(index.search(X[:200], 5)[1], expected)
        index.add(X)
        built(string)
        faiss.write_index(index, tmp_path / "index")

    run_in_child(work)
    assert faiss.read_index(tmp_path / "index").ntotal == 2 * len(X)
    np.testing.assert_array_equal(index.search(X[:200], 5)[1], expected)


@pytest.mark.parametrize("string", STRINGS)
def test_a_child_has_no_lock_of_another_thread(string):
    index, inside, forked = built(string), threading.Event(), threading.Event()

    def stall(_label):
        inside.set()
        return forked.wait()

    params = faiss.SearchParametersIVF() if "IVF" in string else faiss.SearchParameters()
    params.sel = selector = faiss.PyCallbackIDSelector(stall)  # noqa: F841
    searcher = threading.Thread(target=index.search, args=(X[:1], 1), kwargs={"params": params})
    searcher.start()
    inside.wait()
    try:
        run_in_child(lambda: index.add(X[:10]))
    finally:
        forked.set()
        searcher.join()


@pytest.mark.parametrize("string", STRINGS)
def test_a_child_sees_no_half_of_a_change(string):
    index, stop = built(string), threading.Event()

    def churn():
        while not stop.is_set():
            index.add(X)
            index.remove_ids(faiss.IDSelectorRange(len(X), 2 * len(X)))

    def work():
        copy = faiss.deserialize_index(faiss.serialize_index(index))
        assert copy.ntotal in (len(X), 2 * len(X))
        index.add(X[:10])

    writer = threading.Thread(target=churn)
    writer.start()
    try:
        for _ in range(10):
            run_in_child(work)
    finally:
        stop.set()
        writer.join()
