"""PyTorch brings its own OpenMP and BLAS into the process."""

import importlib.util
import os
import subprocess
import sys

import pytest

SOURCE = """
import {}
import faiss.contrib.torch_utils

torch.manual_seed(0)
torch.set_num_threads(2)
faiss.omp_set_num_threads(2)
x = torch.randn(2000, 64)
for metric in (faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT):
    for string in ("RBE256", "IVF8,RBE256", "HNSW8,RBE256"):
        index = faiss.index_factory(64, string, metric)
        index.train(x)
        exact = (x[:200] @ x[:400].T).argmax(1)
        index.add(x[:400])
        scores, labels = index.search(x[:200], 1)
        assert isinstance(labels, torch.Tensor)
        assert (labels[:, 0] == exact).float().mean() > 0.95, string
        assert (index.search(x[:200].numpy(), 1)[0] == scores.numpy()).all()
"""


@pytest.mark.skipif(importlib.util.find_spec("torch") is None, reason="needs PyTorch")
@pytest.mark.parametrize("order", ["torch, faiss, faiss_bebr", "faiss, faiss_bebr, torch"])
def test_pytorch_imported_before_or_after(order):
    source = SOURCE.format(order)
    env = {**os.environ, "OMP_WAIT_POLICY": "passive"}  # spinning threads crawl on a busy machine
    done = subprocess.run(
        [sys.executable, "-c", source], env=env, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
