"""The advice for an environment whose FAISS is not one faiss-cpu wheel."""

import sys
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import pytest
from index_cases import run_python

from faiss_bebr._wheel import installation

WHEEL = "pip install 'faiss-cpu>=1.13.2,<=1.16.1'"
OLD_CONDA = [
    "conda-meta/faiss-1.10.0-cpu_py312_0.json",
    "conda-meta/faiss-cpu-1.10.0-h718b53a_100.json",
    "site/faiss-1.10.0-py3.12.egg-info",
]
NEW_CONDA = ["conda-meta/faiss-gpu-1.14.1-py3.12_cuda.json", "site/faiss-1.14.1.dist-info"]
CPU, GPU = "site/faiss_cpu-1.16.1.dist-info", "site/faiss_gpu_cu12-1.14.1.dist-info"


@pytest.mark.parametrize(
    ("records", "count", "advice"),
    [
        ([CPU, "site/faiss_bebr-0.1.0.dist-info"], 1, f"1.16.1: {WHEEL}"),
        (OLD_CONDA, 1, "too old. Try conda install 'faiss>=1.13.2', or else replace it: conda"),
        ([*OLD_CONDA, CPU], 2, f"pip uninstall -y faiss-cpu && conda remove faiss && {WHEEL}"),
        ([*NEW_CONDA, CPU], 2, "faiss-cpu && conda install --force-reinstall faiss-gpu==1.14.1"),
        ([GPU], 1, f"pip uninstall faiss-gpu-cu12 && {WHEEL}. Do not install faiss-cpu over it"),
        ([CPU, GPU], 2, "-y faiss-cpu faiss-gpu-cu12 && pip install faiss-gpu-cu12==1.14.1"),
    ],
)
def test_advice(tmp_path, monkeypatch, records, count, advice):
    for record in records:
        (tmp_path / record).mkdir(parents=True)
        if record.endswith("dist-info"):
            (tmp_path / record / "INSTALLER").write_text("pip\n")
    spec = ModuleSpec("faiss", None, origin=str(tmp_path / "site/faiss/__init__.py"))
    monkeypatch.setitem(sys.modules, "faiss", SimpleNamespace(__spec__=spec))
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    found = installation.packages()
    assert len(found) == count
    assert advice in installation.advice(found)


def test_two_packages_are_named_whether_or_not_faiss_still_works(tmp_path):
    for record in (CPU, GPU, "site/faiss"):
        (tmp_path / record).mkdir(parents=True)
    broken = tmp_path / "site/faiss/__init__.py"
    broken.write_text("raise AttributeError('a mixture')")
    failure, warning = run_python(f"""
import sys, warnings
sys.path.insert(0, {str(tmp_path / "site")!r})
try:
    import faiss_bebr
except ImportError as error:
    print(error)
del sys.path[0]
import faiss
faiss.__spec__.origin = {str(broken)!r}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import faiss_bebr
print(*(each.message for each in caught))
""").splitlines()
    assert "cannot import FAISS: a mixture" in failure
    for text in (failure, warning):
        assert "faiss-cpu 1.16.1 from pip and faiss-gpu-cu12 1.14.1 from pip" in text
