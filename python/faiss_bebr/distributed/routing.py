"""The coarse search of IVF shards, done once by the caller rather than by every leaf."""

from dataclasses import replace
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_bebr
from faiss_bebr import _native

from .request import Query, Vectors, overridden
from .shard import Shard

_SPARE_LISTS = 4
"""Candidates beyond nprobe, which make up for the rounding of a matrix product."""


class Router:
    """Chooses the lists that a search of `model` would. Any number of threads may use it."""

    def __init__(self, model: Shard) -> None:
        self._model = model
        # A symmetric search probes around the query's own code, which only the index can compute.
        # And the lengths by which lists may be ranked are those of each leaf's own vectors.
        # Shards that grow have lists of their own.
        self._applies = (
            isinstance(model.inner, faiss_bebr.IndexIVFRBE)
            and not model.grows
            and not faiss_bebr.options(model.inner).symmetric
            and not _native.has_list_lengths(model.inner)
        )
        self._centred: Any = None
        if not self._applies:
            return
        self._binarizer = model.inner.binarizer
        self._quantizer = quantizer = faiss.downcast_index(model.inner.quantizer)
        if isinstance(quantizer, faiss.IndexFlat) and quantizer.metric_type in (
            faiss.METRIC_L2,
            faiss.METRIC_INNER_PRODUCT,
        ):
            centroids = quantizer.reconstruct_n()
            self._mean = centroids.mean(axis=0, dtype=np.float64).astype(np.float32)
            self._centred = faiss.IndexFlat(quantizer.d, quantizer.metric_type)
            self._centred.add(centroids - self._mean)

    def routed(self, query: Query) -> Query:
        """The query after the model's transforms, with its lists. Unchanged if it has none."""
        if not self._applies or len(query.x) == 0:
            return query
        nprobe = int(overridden(self._model.defaults, query.settings).get("nprobe", 0))
        # Each leaf must find out how far a search goes that has a target, or that a filter widens.
        is_open = nprobe == 0 or query.distinct or (query.is_filtered and query.radius is None)
        if is_open or nprobe >= self._model.inner.nlist:
            return query
        x = self._model.transformed(query.x)
        linear = self._binarizer.kind == "linear"
        rows = x if linear else _native.tower_output(self._binarizer, x, True)
        lists = self._nearest(rows, nprobe).astype(np.int32)
        # Where scores overflow, the leaves' own search says what is wrong.
        return query if (lists[:, 0] < 0).any() else replace(query, x=x, lists=lists)

    def _nearest(self, rows: Vectors, nprobe: int) -> NDArray[Any]:
        if self._centred is None:
            return np.asarray(self._quantizer.search(rows, nprobe)[1])
        # FAISS scores a batch by a matrix product, which is wrong for data far from the origin,
        # and rounds otherwise than a single query does. So it only proposes, on centred values.
        by_distance = self._quantizer.metric_type == faiss.METRIC_L2
        k = min(nprobe + _SPARE_LISTS, self._quantizer.ntotal)
        lists = self._centred.search(rows - self._mean if by_distance else rows, k)[1]
        scores = np.zeros(lists.shape, np.float32)
        pointer = faiss.swig_ptr
        self._quantizer.compute_distance_subset(
            len(rows), pointer(rows), k, pointer(scores), pointer(lists)
        )
        order = np.lexsort((lists, scores if by_distance else -scores))[:, :nprobe]
        return np.take_along_axis(lists, order, axis=1)
