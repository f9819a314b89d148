"""The folder that keeps data sets and built indexes between runs."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


def cache_folder(*parts: str) -> Path:
    """A folder under $FAISS_BEBR_CACHE, or else under ~/.cache/faiss-bebr. Made if missing."""
    root = os.environ.get("FAISS_BEBR_CACHE") or Path.home() / ".cache" / "faiss-bebr"
    folder = Path(root, *parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a name to write to, which becomes `path` only if the block ends normally."""
    draft = path.with_name(f"draft-{os.getpid()}-{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def cached_array(path: Path, make: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """The array in the .npy file `path`, which is written from `make()` if it does not exist."""
    if not path.exists():
        array = make()
        with replacing(path) as draft:
            np.save(draft, array)
    stored: NDArray[Any] = np.load(path)
    return stored
