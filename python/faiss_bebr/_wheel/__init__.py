"""Binds the native module to the installed wheel, checks the binding, and patches FAISS."""

import functools
import inspect
import warnings
from types import ModuleType

from . import installation

try:
    import faiss
except Exception as error:  # a mixture of two releases fails in many ways
    raise ImportError(
        f"faiss_bebr cannot import FAISS: {error}. {installation.advice(installation.packages())}"
    ) from error

from faiss_bebr import _native

from . import child_process, contrib, import_check, offsets, patches


@functools.cache
def attach() -> None:
    """Raise ImportError, and leave FAISS as it was, unless the binding works."""
    _native.simd_level()  # a bad FAISS_BEBR_SIMD is not the wheel's fault
    version = getattr(faiss, "__version__", "of unknown version")
    packages = installation.packages()
    try:
        extension = faiss.Index.__swig_destroy__.__self__
        if version not in installation.TESTED:
            # A wrong guess about a binary interface is a crash, and not an exception.
            child_process.run(functools.partial(_bind, extension))
        _bind(extension)
    except Exception as error:
        raise ImportError(
            f"faiss_bebr cannot bind to the installed FAISS {version}: {error}. "
            f"{installation.advice(packages)}"
        ) from error
    if len(packages) > 1:
        warnings.warn(installation.conflict(packages), RuntimeWarning, stacklevel=2)
    patches.install(extension)
    contrib.install()


def _bind(extension: ModuleType) -> None:
    _native.attach(str(extension.__file__), offsets.Ruler().measure, _warn)
    import_check.run()


def _warn(message: str) -> None:
    """Warn at the first caller outside FAISS and this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("faiss", "faiss_bebr"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)
