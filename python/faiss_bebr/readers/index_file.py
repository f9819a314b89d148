"""A saved FAISS index: opening it, its stages, and the vectors in it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import faiss
import numpy as np

import faiss_bebr

from .._indexes import list_ids
from .columns import refuse_columns
from .source import Batch, Floats, InputError, Integers, Source, check_file, input_error

_FAISS_LOCATION = re.compile(r"Error in .*? at \S+:\d+: (Error: '.*?' failed: )?", re.DOTALL)


def plain_message(error: BaseException) -> str:
    """An error's text, without the C++ signature that FAISS puts before it."""
    return _FAISS_LOCATION.sub("", str(error)).strip()


def starts_as_index(start: bytes) -> bool:
    """Whether a file with these first 32 bytes holds an index, ours or FAISS's."""
    # After its class, d and ntotal, a stock index has two unused fields of a fixed value.
    stock = start[:1] == b"I" and start[16:32] == 2 * (1 << 20).to_bytes(8, "little")
    return stock or (start[:4] == b"BEBR" and start[8:14] == b"index\0")


def starts_as_binarizer(start: bytes) -> bool:
    return start[:4] == b"BEBR" and start[8:18] == b"binarizer\0"


def open_index(path: Path, flags: int = 0) -> Any:
    check_file(path)
    try:
        return faiss.read_index(str(path), flags)
    except RuntimeError as error:
        cause = plain_message(error).removeprefix(f"{path}: ")
        if "not recognized" in cause:
            cause = f"this is not a FAISS index of float vectors ({cause})"
        elif "read error" in cause:
            cause = f"the index is damaged or cut short ({cause})"
        raise input_error(path, cause) from None


def stages(index: Any) -> list[Any]:
    """The wrappers of an index, outermost first, and last the index that they search.

    They belong to `index`, which the caller must keep.
    """
    found = [faiss.downcast_index(index)]
    while True:
        if isinstance(found[-1], (faiss.IndexIDMap, faiss.IndexPreTransform)):
            found.append(faiss.downcast_index(found[-1].index))
        elif isinstance(found[-1], faiss.IndexRefine):
            found.append(faiss.downcast_index(found[-1].base_index))
        else:
            return found


def _scoring_stages(index: Any) -> list[Any]:
    """As `stages`, but into a Refine stage's second index, which gives the final scores."""
    found: list[Any] = []
    for stage in stages(index):
        if isinstance(stage, faiss.IndexRefine):
            return found + _scoring_stages(stage.refine_index)
        found.append(stage)
    return found


def transforms(stage: Any) -> list[Any]:
    if not isinstance(stage, faiss.IndexPreTransform):
        return []
    return [faiss.downcast_VectorTransform(stage.chain.at(i)) for i in range(stage.chain.size())]


def normalizes(index: Any) -> bool:
    """Whether the first thing that the index does to a vector is to give it unit length."""
    chain = [transform for stage in _scoring_stages(index) for transform in transforms(stage)]
    return bool(chain) and isinstance(chain[0], faiss.NormalizationTransform)


def metric_name(index: Any) -> str | None:
    """l2, ip or cosine; None for FAISS's other metrics."""
    metric = stages(index)[-1].metric_type
    if metric == faiss.METRIC_INNER_PRODUCT:
        return "cosine" if normalizes(index) else "ip"
    return "l2" if metric == faiss.METRIC_L2 else None


class IndexSource(Source):
    """The vectors of an index, in the order of their labels or of its id map."""

    def _open(self) -> None:
        refuse_columns(self)
        self.index = open_index(self.path)
        self.d, self._size, self.metric = self.index.d, self.index.ntotal, metric_name(self.index)
        if self.metric is None:
            raise self.error("RBE offers L2 and inner product, and this index has another metric")
        if self.index.ntotal == 0:
            raise self.error("the index holds no vectors")

        *wrappers, self._store = _scoring_stages(self.index)
        # FAISS decodes only the signs of these, and some versions decode them wrongly.
        if re.search("RaBitQ|LSH", kind := type(self._store).__name__):
            raise self._cannot_decode(f"{kind} decodes too roughly")
        if getattr(self._store, "fine_quantizer", True) is None:
            # FAISS leaves this null in a FastScan IVF index that it has read, then decodes by it.
            for name in ("pq", "aq"):
                if hasattr(self._store, name):
                    self._store.fine_quantizer = getattr(self._store, name)
        self._transforms = [transform for stage in wrappers for transform in transforms(stage)]
        # FAISS transposes a whitening PCA as if it were a rotation.
        if any(getattr(transform, "eigen_power", 0) for transform in self._transforms):
            raise self._cannot_decode("its PCA whitens them")
        self.labels = np.arange(self.index.ntotal)
        if isinstance(self._store, faiss.IndexIVF):
            self._locate_in_lists()
        for stage in reversed(wrappers):
            if isinstance(stage, faiss.IndexIDMap):
                if not np.array_equal(self.labels, np.arange(stage.id_map.size())):
                    cause = "its id map does not match its vectors, as after remove_ids over IVF"
                    raise self._cannot_decode(cause)
                self.labels = faiss.vector_to_array(stage.id_map)
        self.names = faiss_bebr.read_string_ids(self.path)
        numbered = np.array_equal(self.labels, np.arange(len(self.labels)))
        self.has_ids = self.options.id_column != "none" and (bool(self.names) or not numbered)
        is_graph = isinstance(self._store, (faiss.IndexHNSW, faiss.IndexNSG))
        store = faiss.downcast_index(self._store.storage) if is_graph else self._store
        is_reduced = any(transform.d_out < transform.d_in for transform in self._transforms)
        if is_reduced or not isinstance(store, (faiss.IndexFlat, faiss.IndexIVFFlat)):
            cause = "the index keeps only approximations of its vectors, so their errors carry over"
            self.notice(f"{cause}; use the original vectors if you have them")

    def _locate_in_lists(self) -> None:
        labels = np.concatenate([np.arange(0), *map(np.copy, list_ids(self._store))])
        if len(labels) != self.index.ntotal:
            raise self.error(f"its lists hold {len(labels):,} of {self.index.ntotal:,} vectors")
        self._order = np.argsort(labels, kind="stable")
        lists = self._store.invlists
        self._list_starts = np.cumsum([0, *map(lists.list_size, range(lists.nlist))])
        self.labels = labels[self._order]
        if not self._store.is_trained:  # In a growing index they then wait outside the lists.
            self._in_order = faiss_bebr.restructure(self._store, "Flat")
            self._store = stages(self._in_order)[-1]

    def _stored(self, first: int, n: int) -> Floats:
        vectors = np.empty((n, self._store.d), np.float32)
        if not isinstance(self._store, faiss.IndexIVF):
            self._store.reconstruct_n(first, n, vectors)
            return vectors
        positions = self._order[first : first + n]
        lists = np.searchsorted(self._list_starts, positions, side="right") - 1
        offsets = positions - self._list_starts[lists]
        for row, number, offset in zip(vectors, lists.tolist(), offsets.tolist(), strict=True):
            self._store.reconstruct_from_offset(number, offset, faiss.swig_ptr(row))
        return vectors

    def _cannot_decode(self, cause: str) -> InputError:
        hint = "build from the original vectors"
        return self.error(f"the index cannot give its vectors back ({cause}); {hint}")

    def batches(self) -> Iterator[Batch]:
        for first in range(0, self.count(), self.batch_rows):
            labels = self.labels[first : first + self.batch_rows]
            try:
                vectors = self._stored(first, len(labels))
                for transform in reversed(self._transforms):
                    vectors = transform.reverse_transform(vectors)
            except RuntimeError as error:
                raise self._cannot_decode(plain_message(error)) from None
            ids = list(map(str, label_names(labels, self.names))) if self.has_ids else None
            yield Batch(self.floats(vectors, self.places(first)), ids)


def label_names(labels: Integers, names: list[str] | None) -> list[str] | list[int]:
    """The ids that the user knows these labels by. A vector that was added later has no name."""
    numbers: list[int] = labels.tolist()
    if names is None:
        return numbers
    return [names[number] if 0 <= number < len(names) else str(number) for number in numbers]
