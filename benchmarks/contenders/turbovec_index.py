"""turbovec's flat index, which scores inner products only."""

from pathlib import Path

import numpy as np
import turbovec

from .base import Contender, Search, Tuning, Vectors

# Its authors advise a uniform sample of about this many rows, before the first add.
_CALIBRATION_ROWS = 1024


class TurbovecIndex(Contender):
    """Named "turbovec:<bits a dimension>"."""

    library = "turbovec"

    def train(self, x: Vectors) -> None:
        self.index = turbovec.TurboQuantIndex(self.d, int(self.name.partition(":")[2]))
        self.index.calibrate(np.random.default_rng(0).choice(x, _CALIBRATION_ROWS, replace=False))

    def add(self, x: Vectors) -> None:
        # Chunks only serve Ctrl-C, and slow a bulk load.
        self.index.add(x, chunk_size=0)

    def save(self, path: Path) -> None:
        self.index.write(str(path))

    def load(self, path: Path) -> None:
        self.index = turbovec.TurboQuantIndex.load(str(path))
        self.index.prepare()

    def empty_bytes(self) -> int:
        return len(self.index.to_bytes())

    def searcher(self, k: int, breadth: int | None, tuning: Tuning) -> Search:
        search = self.index.search
        return lambda queries: search(queries, k, chunk_size=0)[1]
