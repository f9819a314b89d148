"""Threads, the interpreter lock, Ctrl-C and progress reports."""

import ctypes
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
import pytest
from index_cases import (
    XB,
    XQ,
    all_scores,
    assert_close,
    assert_same_index,
    assert_same_results,
    snapshot,
    stored,
    vectors,
)

from faiss_bebr import _native


def pool(threads):
    return ThreadPoolExecutor(threads, initializer=faiss.omp_set_num_threads, initargs=(1,))


def test_searches_from_many_threads(case):
    index = case.filled()
    expected = index.search(XQ, 10)
    with pool(6) as threads:
        for found in threads.map(lambda _: index.search(XQ, 10), range(24)):
            assert_same_results(found, expected)


def test_searches_while_another_thread_adds_removes_and_saves(case):
    index, extra = case.filled(), vectors(40, seed=8)
    whole = case.filled()
    whole.add(extra)
    exact, done = all_scores(whole, XQ), threading.Event()

    def search():
        while True:
            scores, labels = index.search(XQ, 10)
            assert labels.min() >= 0
            assert_close(scores, np.take_along_axis(exact, labels, 1))
            if done.is_set():
                return

    with pool(3) as threads:
        searches = [threads.submit(search) for _ in range(3)]
        try:
            for _ in range(8):
                index.add(extra)
                saved = faiss.deserialize_index(faiss.serialize_index(index))
                index.remove_ids(faiss.IDSelectorRange(len(XB), 2 * len(XB)))
        finally:
            done.set()
        for each in searches:
            each.result()
    assert (index.ntotal, saved.ntotal) == (len(XB), whole.ntotal)


def test_a_search_releases_the_interpreter_lock(case):
    index, queries, steps = case.filled(), np.tile(XQ, (50, 1)), []
    interval = sys.getswitchinterval()
    # Threads now switch only when one lets go of the lock.
    sys.setswitchinterval(1000)
    try:
        go = threading.Event()
        other = threading.Thread(target=lambda: go.wait() and steps.append("other"))
        other.start()
        go.set()
        for _ in range(100):
            if not steps:
                _native.quick_search(index, queries, 10, None)
        steps.append("searched")
        other.join()
    finally:
        sys.setswitchinterval(interval)
    assert steps == ["other", "searched"]


def test_a_writer_waits_without_the_interpreter_lock(case):
    index, inside, proceed = case.filled(), threading.Event(), threading.Event()

    def wait(_label):
        inside.set()
        return proceed.wait(60)

    selector = faiss.PyCallbackIDSelector(wait)
    with pool(2) as threads:
        search = threads.submit(index.search, XQ[:1], 1, params=case.params(sel=selector))
        assert inside.wait(60)
        # This waits for the search, which needs the interpreter lock in order to finish.
        add = threads.submit(index.add, XQ)
        proceed.set()
        add.result(60)
        assert search.result(60)[1][0, 0] >= 0


def test_codes_do_not_depend_on_the_thread_count(case):
    faiss.omp_set_num_threads(2)
    index = case.trained()
    index.add(XB)
    np.testing.assert_array_equal(stored(index), stored(case.filled()))


@pytest.fixture
def ctrl_c_soon():
    """Arms a timer whose signal has Python's own handler for Ctrl-C."""
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    yield lambda: signal.setitimer(signal.ITIMER_REAL, 0.02)
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, previous)


def test_ctrl_c_stops_a_long_call_and_changes_nothing(case, ctrl_c_soon):
    index, untrained = case.filled(), case.new(d=512, bits=2048)
    many, wide = np.tile(XB, (300, 1)), np.tile(vectors(500, 512), (16, 1))
    labels = np.full((len(many), 1), -7)
    before = snapshot(untrained)
    for call in (
        lambda: untrained.train(wide),
        lambda: index.add(many),
        lambda: index.search(many, 1, I=labels),
        lambda: index.search(many, 1),
    ):
        with pytest.raises(KeyboardInterrupt):
            ctrl_c_soon()
            call()
    assert labels[-1] == -7
    assert snapshot(untrained) == before
    assert_same_index(index, case.filled())


@pytest.mark.parametrize("verbose", [False, True])
def test_verbose_reports_progress(case, verbose, capfd):
    index = case.new()
    index.verbose = verbose
    for step in (index.train, index.add):
        step(XB)
        ctypes.CDLL(None).fflush(None)
        printed = "".join(capfd.readouterr())
        assert str(len(XB)) in printed if verbose else printed == ""
