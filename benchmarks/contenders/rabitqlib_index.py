"""rabitqlib's IVF, HNSW and SymphonyQG indexes, with the library's defaults where not named."""

import re
from pathlib import Path

import rabitqlib

from .base import Contender, Search, Tuning, Vectors

# The class of each structure, and the argument that the number after it sets.
_STRUCTURES = {
    "IVF": (rabitqlib.IvfIndex, "num_clusters"),
    "HNSW": (rabitqlib.HnswIndex, "M"),
    "SymphonyQG": (rabitqlib.SymqgIndex, "max_degree"),
}


class RabitqlibIndex(Contender):
    """Named "rabitqlib:<structure><lists or links>,<bits a dimension>"; 32 bits keeps floats."""

    library = "rabitqlib"

    def __init__(self, name: str, d: int, metric: str) -> None:
        super().__init__(name, d, metric)
        match = re.fullmatch(rf"rabitqlib:({'|'.join(_STRUCTURES)})(\d+),(\d+)", name)
        if match is None:
            raise ValueError(f"{name}: expected a name such as rabitqlib:IVF1024,4")
        self._class, size_argument = _STRUCTURES[match[1]]
        self._arguments = {size_argument: int(match[2]), "nbits": int(match[3])}

    def train(self, x: Vectors) -> None:
        self.index = self._class(self.d, metric="l2", seed=0, **self._arguments)
        self.index.train(x, num_threads=1)

    def add(self, x: Vectors) -> None:
        self.index.add(x, num_threads=1)

    def save(self, path: Path) -> None:
        self.index.save(path)

    def load(self, path: Path) -> None:
        self.index = self._class.load(path)

    def searcher(self, k: int, breadth: int | None, tuning: Tuning) -> Search:
        search = self.index.search
        return lambda queries: search(queries, k, breadth, num_threads=1)[0]
