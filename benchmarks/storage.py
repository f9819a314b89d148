"""The folder that keeps data sets and built indexes between runs."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_bebr._saving import saving


def cache_folder(*parts: str) -> Path:
    """A folder under $FAISS_BEBR_CACHE, or else under ~/.cache/faiss-bebr. Made if missing."""
    root = os.environ.get("FAISS_BEBR_CACHE") or Path.home() / ".cache" / "faiss-bebr"
    folder = Path(root, *parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def stored_bytes(path: Path) -> int:
    """The size of a file, or of all files in a folder."""
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """As `saving`, for what may be a folder, as some peers' indexes are."""
    draft = path.with_name(f"draft-{os.getpid()}-{path.name}")
    try:
        yield draft
        if path.is_dir():
            _remove(path)
        draft.replace(path)
    finally:
        _remove(draft)


def cached_array(path: Path, make: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """The array in the .npy file `path`, which is written from `make()` if it does not exist."""
    if not path.exists():
        array = make()
        with saving(path) as draft, draft.open("wb") as file:
            np.save(file, array)
    stored: NDArray[Any] = np.load(path)
    return stored


def cached_in_pieces(
    path: Path, texts: Sequence[str], size: int, embed: Callable[[Sequence[str]], NDArray[Any]]
) -> NDArray[Any]:
    """As `cached_array`, from `embed` of `size` texts at a time. An interrupted call resumes."""
    pieces = path.with_suffix(".pieces")

    def make() -> NDArray[Any]:
        pieces.mkdir(exist_ok=True)
        done = []
        for start in range(0, len(texts), size):
            print(f"{path.name}: {start} of {len(texts)} texts", file=sys.stderr)
            piece = partial(embed, texts[start : start + size])
            done.append(cached_array(pieces / f"{start}.npy", piece))
        return np.concatenate(done)

    stored = cached_array(path, make)
    _remove(pieces)
    return stored
