"""Settings that libraries read when they are loaded, and so before any import of them."""

import os
from pathlib import Path

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


def use_one_thread() -> None:
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))


def use_best_blas_kernels() -> None:
    """Spares FAISS a handicap.

    The OpenBLAS 0.3.15 in its wheel takes SSE3 kernels on CPUs that it does not know, such as Ice
    Lake Xeons, and then multiplies matrices at a quarter of the speed.
    """
    flags = Path("/proc/cpuinfo").read_text().split()
    for flag, kernels in (("avx512vl", "SkylakeX"), ("avx2", "Haswell")):
        if flag in flags:
            os.environ.setdefault("OPENBLAS_CORETYPE", kernels)
