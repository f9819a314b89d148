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
        index = self.index
        if isinstance(index, faiss.IndexRefine):
            index = faiss.downcast_index(index.base_index)
        if isinstance(index, faiss.IndexPreTransform):
            index = faiss.downcast_index(index.index)
        return index

    def _new_index(self) -> Any:
        factory, _, metric = self.name.split()[0].partition("/")
        return faiss.index_factory(self.d, factory, _METRICS[metric or self._default_metric()])

    def train(self, x: Vectors) -> None:
        self.index = self._new_index()
        if self.sample_queries is None:
            self.index.train(x)
        else:
            importlib.import_module("faiss_bebr").train_with_queries(
                self.index, x, self.sample_queries
            )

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
            if self.lists:
                inner.nprobe = breadth
            else:
                inner.hnsw.efSearch = breadth
        for setting, value in tuning.items():
            setattr(self.index if setting == "k_factor" else inner, setting, value)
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
            choices: list[Tuning] = [{"implem": loop, "qbs": 0} for loop in loops]
            if batch and inner.bbs == 32:
                choices += [{"implem": 0, "qbs": qbs} for qbs in (0x3333, 0x2222, 0x4444)]
            return choices
        return [{}]

    def variants(self, k: int) -> list[Tuning]:
        if isinstance(self.index, faiss.IndexRefine):
            return [{"k_factor": factor} for factor in (1.2, 1.5, 2, 3, 4, 6, 10, 20)]
        return [{}]


class RbeIndex(FaissIndex):
    """Ours, in the data set's own metric unless the name gives another.

    Arguments of `configure`, and efConstruction, may follow: "HNSW16,RBE2688 edge_bits=192".
    """

    library = "faiss-bebr"

    def __init__(self, name: str, d: int, metric: str, threads: int) -> None:
        super().__init__(name, d, metric, threads)
        self._configure = importlib.import_module("faiss_bebr").configure

    def _default_metric(self) -> str:
        return self.metric

    def _new_index(self) -> Any:
        index = super()._new_index()
        pairs = (word.split("=") for word in self.name.split()[1:])
        options = {option: int(value) for option, value in pairs}
        if "efConstruction" in options:
            index.hnsw.efConstruction = options.pop("efConstruction")
        self._configure(index, **options)
        return index
