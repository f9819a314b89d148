"""Which kernels a run gives FAISS. The environment here is a stand-in that no library reads."""

import os

import pytest
from benchmarks import environment, report

import faiss_bebr

PRESET = {"OPENBLAS_CORETYPE": "Core2", "OPENBLAS_L2_SIZE": "512", "FAISS_SIMD_LEVEL": "NONE"}
HELD = {"FAISS_BEBR_SIMD": "avx2"}


@pytest.mark.parametrize(
    ("flags", "ours", "peers"),
    [
        ("avx2 avx512vl", {}, {"OPENBLAS_CORETYPE": "SkylakeX"}),
        ("avx2 avx512vl", HELD, {"OPENBLAS_CORETYPE": "Haswell", "FAISS_SIMD_LEVEL": "AVX2"}),
        ("avx2", {}, {"OPENBLAS_CORETYPE": "Haswell"}),
        ("asimd", {}, {}),
    ],
)
def test_faiss_gets_its_best_kernels_unless_ours_are_held(flags, ours, peers, monkeypatch):
    monkeypatch.setattr(os, "environ", PRESET | ours)
    monkeypatch.setattr(environment, "_cpu", lambda: f"flags : {flags}")
    environment.choose_peer_kernels()
    assert os.environ == ours | peers


def test_the_report_names_the_kernels_and_the_peers_that_are_not_held(monkeypatch):
    assert f"faiss-bebr {faiss_bebr.simd_level()}, faiss " in report.kernels(["faiss"])
    monkeypatch.setattr(os, "environ", HELD)
    assert report.kernels(["faiss", "scann"]).endswith("choice for scann, not held to AVX2")
