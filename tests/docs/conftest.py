import faiss
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from faiss_bebr.tuning.measure import threads


@pytest.fixture
def sample_files(tmp_path, monkeypatch):
    """Moves into a folder that holds the files which the examples take as the user's own."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    n, d = 1500, 64
    docs = (rng.normal(size=(n, d)) / np.arange(1, d + 1) ** 0.5).astype(np.float32)
    faiss.normalize_L2(docs)
    answers = rng.permutation(n)[:300]
    queries = docs[answers] + 0.05 * rng.normal(size=(300, d)).astype(np.float32)
    new_model = np.linalg.qr(rng.normal(size=(d, d)))[0].astype(np.float32)

    np.save("vectors.npy", docs)
    np.save("queries.npy", queries)
    np.savetxt("answers.txt", answers, "%d")
    np.save("new_docs.npy", docs[answers] @ new_model)
    np.save("new_queries.npy", queries @ new_model)
    np.savetxt("new_ids.txt", answers, "%d")
    ids = [f"doc-{i}" for i in range(n)]
    pq.write_table(pa.table({"id": ids, "embedding": list(docs)}), "docs.parquet")
    stock = faiss.IndexFlatL2(d)
    stock.add(docs)
    faiss.write_index(stock, "stock.faiss")

    with threads(1):
        yield
