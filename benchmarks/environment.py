"""Settings that libraries read when they are loaded, and so before any import of them."""

import ctypes
import os
import re
from pathlib import Path

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


def use_one_thread() -> None:
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))


def _cpu() -> str:
    return Path("/proc/cpuinfo").read_text()


def is_zen5() -> bool:
    return re.search(r"AuthenticAMD\s+cpu family\s*: 26\b", _cpu()) is not None


def held_to_avx2() -> bool:
    return os.environ.get("FAISS_BEBR_SIMD") == "avx2"


def choose_peer_kernels() -> None:
    """Gives FAISS and its BLAS their best kernels, whatever is preset, or AVX2 if ours are held so.

    The OpenBLAS 0.3.15 in FAISS's wheel takes SSE3 kernels on CPUs that it does not know, such as
    Ice Lake Xeons, and then multiplies matrices at a quarter of the speed. The other peers have no
    setting that holds them to AVX2.
    """
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "FAISS_SIMD_LEVEL", "FAISS_OPT_LEVEL"):
        os.environ.pop(name, None)
    flags = _cpu().split()
    if held_to_avx2():
        os.environ.update(OPENBLAS_CORETYPE="Haswell", FAISS_SIMD_LEVEL="AVX2")
    elif "avx2" in flags:
        os.environ["OPENBLAS_CORETYPE"] = "SkylakeX" if "avx512vl" in flags else "Haswell"


def faiss_kernels() -> str:
    """Older releases of FAISS do not say."""
    import faiss

    return str(faiss.SIMDConfig.get_level_name()) if hasattr(faiss, "SIMDConfig") else "unknown"


def blas_kernels() -> str:
    """What FAISS's OpenBLAS says that it runs. FAISS must have been imported."""
    loaded = re.search(r"/.*/libopenblas.*\.so.*", Path("/proc/self/maps").read_text())
    if loaded is None:
        return "unknown"
    name = ctypes.CDLL(loaded[0]).openblas_get_corename
    name.restype = ctypes.c_char_p
    return str(name().decode())
