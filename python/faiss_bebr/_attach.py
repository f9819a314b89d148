"""Binds the native module to the installed wheel, checks the binding, and patches FAISS."""

import functools
import inspect
import warnings

import faiss

from faiss_bebr import _import_check, _native, _offsets, _patches

SUPPORTED = "faiss-cpu 1.13.2 to 1.16.1"


@functools.cache
def attach() -> None:
    """Raise ImportError, and leave FAISS as it was, unless the binding works."""
    _native.simd_level()  # a bad FAISS_BEBR_SIMD is not the wheel's fault
    try:
        extension = faiss.Index.__swig_destroy__.__self__
        _native.attach(extension.__file__, _offsets.Ruler().measure, _warn)
        _import_check.run()
    except Exception as error:
        version = getattr(faiss, "__version__", "of unknown version")
        raise ImportError(
            f"faiss_bebr cannot bind to the installed FAISS {version}: {error}. "
            f"It is known to work with the Linux wheels of {SUPPORTED}: "
            "pip install 'faiss-cpu>=1.13.2,<=1.16.1'"
        ) from error
    _patches.install(extension)


def _warn(message: str) -> None:
    """Warn at the first caller outside FAISS and this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("faiss", "faiss_bebr"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)
