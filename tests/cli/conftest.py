import csv
import io
from typing import NamedTuple

import numpy as np
import pytest

from faiss_bebr.cli import main
from faiss_bebr.readers import ReadOptions, open_sources
from faiss_bebr.tuning.measure import threads


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out, newline="")))


class Contents(NamedTuple):
    vectors: np.ndarray
    ids: list | None
    notices: str


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with threads(1):
        yield


@pytest.fixture
def bebr(capsys):
    """Runs a command line in this process, and checks its exit status."""

    def run(line, status=0):
        try:
            got = main(line.split())
        except SystemExit as stop:
            got = stop.code
        outcome = Outcome(got, *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run


@pytest.fixture
def read():
    """Reads a whole file."""

    def run(name, **options):
        (source,) = open_sources([name], ReadOptions(**options))
        batches = list(source.batches())
        vectors = np.concatenate([batch.vectors for batch in batches])
        assert vectors.dtype == np.float32
        assert vectors.shape == (source.count(), source.d)
        ids = [name for batch in batches for name in batch.ids] if source.has_ids else None
        return Contents(vectors, ids, "\n".join(source.notices))

    return run


@pytest.fixture
def small_batches(monkeypatch):
    """Makes even a small file take several batches."""
    monkeypatch.setattr("faiss_bebr.readers.source.BATCH_BYTES", 64)


@pytest.fixture
def x():
    """600 vectors of varied lengths, also saved as x.npy; the first five are q.npy."""
    rng = np.random.default_rng(7)
    vectors = (rng.normal(size=(600, 16)) * rng.uniform(1, 3, (600, 1))).astype(np.float32)
    np.save("x.npy", vectors)
    np.save("q.npy", vectors[:5])
    return vectors
