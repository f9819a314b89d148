"""Seeded random sequences of calls, each checked against a brute-force model."""

import pickle

import faiss
import numpy as np
import pytest
from index_cases import L2, D, assert_close, vectors, with_raw_scores

POOL = vectors(2000, seed=11)


class Run:
    """An index, and the labels and reconstructions that it should hold."""

    def __init__(self, case, mapped_ids, seed, folder):
        self.case, self.mapped_ids, self.folder = case, mapped_ids, folder
        self.rng = np.random.default_rng(seed)
        self.codec = case.trained()
        self.index = self.empty()
        self.labels, self.rows = np.empty(0, "int64"), np.empty((0, D), "float32")
        self.next_label = 100
        self.has_ids = mapped_ids or case.kind == "ivf"
        self.frozen = []

    def empty(self):
        return faiss.IndexIDMap2(self.case.trained()) if self.mapped_ids else self.case.trained()

    def add(self, target=None):
        target = self.index if target is None else target
        x = POOL[self.rng.integers(len(POOL), size=self.rng.choice([0, 1, 7, 64, 150]))]
        if self.has_ids:
            labels = self.next_label + 3 * np.arange(len(x))
            self.next_label += 3 * len(x)
            target.add_with_ids(x, labels)
        else:
            labels = len(self.labels) + np.arange(len(x))
            target.add(x)
        self.labels = np.concatenate([self.labels, labels])
        self.rows = np.vstack([self.rows, self.codec.sa_decode(self.codec.sa_encode(x))])

    def remove(self):
        drop = self.rng.random(len(self.labels)) < self.rng.choice([0, 0.02, 0.3, 0.6])
        assert self.index.remove_ids(np.append(self.labels[drop], 10**9)) == drop.sum()
        self.rows = self.rows[~drop]
        self.labels = self.labels[~drop] if self.has_ids else np.arange(len(self.rows))

    def merge(self):
        if self.case.kind != "hnsw":
            other = self.empty()
            self.add(other)
            self.index.merge_from(other, 0)
            assert other.ntotal == 0

    def reset(self):
        if self.rng.random() < 0.3:
            self.index.reset()
            self.labels, self.rows = self.labels[:0], self.rows[:0]

    def clone(self):
        self.frozen.append((self.index, self.labels, self.rows))
        self.index = faiss.clone_index(self.index)

    def save_and_load(self):
        faiss.write_index(self.index, self.folder / "index")
        flags = int(self.rng.choice([0, faiss.IO_FLAG_MMAP]))
        self.index = faiss.read_index(self.folder / "index", flags)

    def pickle(self):
        self.index = pickle.loads(pickle.dumps(self.index))

    def check(self, index, labels, rows):
        assert index.ntotal == len(labels)
        queries, k = POOL[self.rng.integers(len(POOL), size=8)], min(10, len(labels))
        scores, found = with_raw_scores(index).search(queries, 10)
        assert (found[:, k:] == -1).all()
        if k == 0:
            return
        scores, found = scores[:, :k], found[:, :k]
        assert np.isin(found, labels).all()
        assert all(len(set(row)) == k for row in found)
        exact = self.case.scores(queries, rows)
        assert_close(scores, np.take_along_axis(exact, labels.searchsorted(found), 1))
        # Equal rows tie, so compare with the k-th score instead of the labels.
        sign = 1 if self.case.metric == L2 else -1
        worst = np.sort(sign * exact)[:, k - 1 : k]
        assert (sign * scores <= worst + 0.02).mean() >= self.case.least_overlap - 0.02


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("mapped_ids", [False, True], ids=["bare", "IDMap2"])
def test_random_calls(case, mapped_ids, seed, tmp_path):
    run = Run(case, mapped_ids, seed, tmp_path)
    steps = [run.add] * 4 + [run.remove] * 2
    steps += [run.merge, run.reset, run.clone, run.save_and_load, run.pickle]
    for choice in run.rng.integers(len(steps), size=40):
        steps[choice]()
        run.check(run.index, run.labels, run.rows)
    for earlier in run.frozen:
        run.check(*earlier)
