import faiss
import numpy as np
import pytest

import faiss_bebr
from faiss_bebr.tuning.measure import threads


def unit(x):
    return (x / np.linalg.norm(x, axis=1, keepdims=True)).astype("float32")


class World:
    """Documents and queries whose topic decides relevance, while their style fills the vectors.

    Float search therefore often misses the answer, and training has something to learn. Query i
    is answered by document i; the last 400 are for testing.
    """

    n = 2400
    train = np.arange(2000)
    test = np.arange(2000, n)

    def __init__(self):
        self.random = np.random.default_rng(0)
        topics = self.random.normal(size=(self.n, 12))
        asked = topics + 0.45 * self.random.normal(size=topics.shape)
        self._documents, self._queries = (
            np.hstack([topic, 1.1 * self.random.normal(size=(self.n, 12))])
            for topic in (topics, asked)
        )
        self.docs, self.queries = self.model(32, seed=1)

    def model(self, d, seed):
        """The documents and the queries as some embedding model of width d sees them."""
        random = np.random.default_rng(seed)
        turn = np.linalg.qr(random.normal(size=(d, d)))[0][:24]
        offset = random.normal(size=d) / 2
        return tuple(unit(x @ turn + offset) for x in (self._documents, self._queries))

    def answer_rate(self, index, queries, ids=None):
        answers = self.test if ids is None else ids[self.test]
        found = index.search(queries[self.test], 10)[1]
        return (found == answers[:, None]).any(axis=1).mean()

    def index(self, description, binarizer=None, metric=faiss.METRIC_INNER_PRODUCT, docs=None):
        docs = self.docs if docs is None else docs
        index = faiss_bebr.index_factory(docs.shape[1], description, metric, binarizer=binarizer)
        index.train(docs)
        if description.startswith("IDMap"):
            index.add_with_ids(docs, self.ids)
        else:
            index.add(docs)
        if "IVF" in description:
            faiss.extract_index_ivf(index).nprobe = 6
        if description.startswith("HNSW"):
            index.hnsw.efSearch = 64
        return index

    @property
    def ids(self):
        """The ids under an IDMap."""
        return 10_000 - 3 * np.arange(self.n)


@pytest.fixture(scope="session")
def world():
    return World()


@pytest.fixture(scope="session")
def quick():
    """Options that keep a run to a fraction of a second."""
    return {"hidden": 16, "steps": 120, "batch_size": 64, "negatives": 64, "learning_rate": 0.02}


@pytest.fixture(scope="session")
def fit(world, quick):
    def fit(pairs=world.train, **options):
        return faiss_bebr.train_binarizer(
            world.queries[pairs], world.docs[pairs], 48, corpus=world.docs, **(quick | options)
        )

    return fit


@pytest.fixture(scope="session")
def binarizer(fit):
    return fit()


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Steps this small spend more on waking threads than they gain."""
    with threads(1):
        yield
