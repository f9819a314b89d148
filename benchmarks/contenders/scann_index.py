"""ScaNN: lists of 4-bit product codes, whose best candidates are scored again in bfloat16."""

import re
from pathlib import Path

import numpy as np
import scann

from .base import Contender, Labels, Search, Tuning, Vectors

# As in ann-benchmarks' first configuration of ScaNN.
_ANISOTROPIC_THRESHOLD = 0.2
# The weight of a second list's error along the first's residual.
_SOAR_LAMBDA = 1.3
# As many as FAISS's k-means takes.
_TRAINING_ROWS_A_LIST = 256


class ScannIndex(Contender):
    """Named "scann:IVF<lists>,<dimensions a block>", which ",SOAR" may follow.

    SOAR keeps each vector in a second list. ScaNN has it for the inner product only.
    """

    library = "scann"

    def __init__(self, name: str, d: int, metric: str, threads: int) -> None:
        super().__init__(name, d, metric, threads)
        match = re.fullmatch(r"scann:IVF(\d+),(\d+)(,SOAR)?", name)
        if match is None:
            raise ValueError(f"{name}: expected a name such as scann:IVF1024,2,SOAR")
        self._leaves, self._block, self._soar = int(match[1]), int(match[2]), bool(match[3])

    def train(self, x: Vectors) -> None:
        """ScaNN trains and adds in one step."""

    def add(self, x: Vectors) -> None:
        unit = self.metric == "ip"
        builder = scann.scann_ops_pybind.builder(x, 10, "dot_product" if unit else "squared_l2")
        builder.tree(
            self._leaves,
            1,
            training_sample_size=min(len(x), _TRAINING_ROWS_A_LIST * self._leaves),
            spherical=unit,
            quantize_centroids=True,
            soar_lambda=_SOAR_LAMBDA if self._soar else None,
        )
        builder.score_ah(self._block, _ANISOTROPIC_THRESHOLD if unit else float("nan"))
        builder.reorder(10, scann.ReorderType.BFLOAT16)
        self.index = builder.set_n_training_threads(self.threads).build()

    def save(self, path: Path) -> None:
        path.mkdir()
        self.index.serialize(str(path), relative_path=True)

    def load(self, path: Path) -> None:
        self.index = scann.scann_ops_pybind.load_searcher(str(path))

    def searcher(self, k: int, breadth: int | None, tuning: Tuning) -> Search:
        one, many, reorder = self.index.search, self.index.search_batched, tuning["reorder"]

        def search(queries: Vectors) -> Labels:
            if len(queries) == 1:
                labels: Labels = one(queries[0], k, reorder, breadth)[0][np.newaxis]
            else:
                labels = many(queries, k, reorder, breadth)[0]
            return labels

        return search

    def variants(self, k: int) -> list[Tuning]:
        return [{"reorder": round(k * factor)} for factor in (1.2, 1.5, 2.5, 4, 6, 10, 20)]
