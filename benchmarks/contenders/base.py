"""What the benchmarks ask of an index, whichever library it comes from."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float32]
Labels = NDArray[np.int64]
Search = Callable[[Vectors], Labels]
Tuning = dict[str, float]


class Contender(ABC):
    """One index. `metric` is "ip" for data of unit length, where L2 ranks alike, or else "l2"."""

    library: str
    index: Any
    sample_queries: Vectors | None = None
    """For an RBE index to train on too."""

    def __init__(self, name: str, d: int, metric: str, threads: int) -> None:
        self.name = name
        self.d = d
        self.metric = metric
        self.threads = threads
        """For building. A search has one."""

    @property
    def lists(self) -> int | None:
        """The number of inverted lists, if the index has any."""
        match = re.search(r"IVF(\d+)", self.name)
        return int(match[1]) if match else None

    @abstractmethod
    def train(self, x: Vectors) -> None:
        """Makes a new, empty index that is ready for `add`."""

    @abstractmethod
    def add(self, x: Vectors) -> None: ...

    @abstractmethod
    def save(self, path: Path) -> None: ...

    @abstractmethod
    def load(self, path: Path) -> None: ...

    @abstractmethod
    def searcher(self, k: int, breadth: int | None, tuning: Tuning) -> Search:
        """A search that is valid until the next call. `breadth` is nprobe or efSearch.

        `tuning` joins one of `tunings` and one of `variants`.
        """

    def empty_bytes(self) -> int | None:
        """After `train`, the size of the file; None if the library cannot save an empty index."""
        return None

    def tunings(self, k: int, batch: bool) -> list[Tuning]:
        """Settings that change the speed of a search but not its results, the default first."""
        return [{}]

    def variants(self, k: int) -> list[Tuning]:
        """Settings besides the breadth that buy recall with time, the cheapest first."""
        return [{}]
