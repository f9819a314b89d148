"""LoRANN: lists scored by low-rank regression, whose best candidates are scored again in floats."""

import re
from pathlib import Path

import lorann

from .base import Contender, Search, Tuning, Vectors


class LorannIndex(Contender):
    """Named "lorann:IVF<lists>,<reduced dimension>", with the library's other defaults."""

    library = "lorann"

    def __init__(self, name: str, d: int, metric: str, threads: int) -> None:
        super().__init__(name, d, metric, threads)
        match = re.fullmatch(r"lorann:IVF(\d+),(\d+)", name)
        if match is None:
            raise ValueError(f"{name}: expected a name such as lorann:IVF1024,192")
        self._clusters, self._reduced = int(match[1]), int(match[2])

    def train(self, x: Vectors) -> None:
        """LoRANN trains and adds in one step."""

    def add(self, x: Vectors) -> None:
        distance = lorann.IP if self.metric == "ip" else lorann.L2
        self.index = lorann.LorannIndex(x, self._clusters, self._reduced, distance=distance)
        self.index.build(n_threads=self.threads)

    def save(self, path: Path) -> None:
        self.index.save(str(path))

    def load(self, path: Path) -> None:
        self.index = lorann.LorannIndex.load(str(path))

    def searcher(self, k: int, breadth: int | None, tuning: Tuning) -> Search:
        search, rerank = self.index.search, tuning["rerank"]
        return lambda queries: search(queries, k, breadth, rerank, False, 1)

    def variants(self, k: int) -> list[Tuning]:
        return [{"rerank": round(k * factor)} for factor in (1.5, 2, 3, 5, 10, 20, 40, 80, 160)]
