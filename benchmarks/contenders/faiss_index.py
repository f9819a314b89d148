"""Indexes that `faiss.index_factory` makes: ours, and FAISS's own."""

import importlib
from pathlib import Path
from typing import Any

import faiss

from .base import Contender, Search, Tuning, Vectors

_METRICS = {"ip": faiss.METRIC_INNER_PRODUCT, "l2": faiss.METRIC_L2}


class FaissIndex(Contender):
    """Named by its factory string, which "/ip" or "/l2" may follow to choose the metric.

    The default is L2: on unit vectors it ranks as the inner product does, and it survives the
    centring of a PCA.
    """

    library = "faiss"

    def _default_metric(self) -> str:
        return "l2"

    def _innermost(self) -> Any:
        if isinstance(self.index, faiss.IndexPreTransform):
            return faiss.downcast_index(self.index.index)
        return self.index

    def train(self, x: Vectors) -> None:
        factory, _, metric = self.name.partition("/")
        self.index = faiss.index_factory(
            self.d, factory, _METRICS[metric or self._default_metric()]
        )
        self.index.train(x)

    def add(self, x: Vectors) -> None:
        self.index.add(x)

    def save(self, path: Path) -> None:
        faiss.write_index(self.index, str(path))

    def load(self, path: Path) -> None:
        self.index = faiss.read_index(str(path))

    def empty_bytes(self) -> int:
        return len(faiss.serialize_index(self.index))

    def searcher(self, k: int, breadth: int | None, tuning: Tuning) -> Search:
        inner = self._innermost()
        if breadth is not None:
            if "IVF" in self.name:
                inner.nprobe = breadth
            else:
                inner.hnsw.efSearch = breadth
        for setting, value in tuning.items():
            setattr(inner, setting, value)
        search = self.index.search
        return lambda queries: search(queries, k)[1]

    def tunings(self, k: int, batch: bool) -> list[Tuning]:
        """FastScan's loops (`implem`: even keeps a heap, odd a reservoir) and query groupings."""
        inner = self._innermost()
        if isinstance(inner, faiss.IndexIVFFastScan):
            loops = [0, 10, 11] + ([12, 13] if inner.bbs == 32 else [])
            return [{"implem": loop} for loop in loops]
        if isinstance(inner, faiss.IndexFastScan):
            loops = [0, 14, 15] + ([12, 13] if inner.bbs == 32 else [])
            choices = [{"implem": loop, "qbs": 0} for loop in loops]
            if batch and inner.bbs == 32:
                choices += [{"implem": 0, "qbs": qbs} for qbs in (0x3333, 0x2222, 0x4444)]
            return choices
        return [{}]


class RbeIndex(FaissIndex):
    """Ours, with default options, in the data set's own metric unless the name gives another."""

    library = "faiss-bebr"

    def __init__(self, name: str, d: int, metric: str) -> None:
        super().__init__(name, d, metric)
        importlib.import_module("faiss_bebr")

    def _default_metric(self) -> str:
        return self.metric
