"""The choices of one run."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from .contenders import is_ours


@dataclass(frozen=True)
class Settings:
    """The command line's options; its help describes them."""

    indexes: str
    recalls: Sequence[float]
    rounds: int
    reuse: bool
    rebuild: str | None
    build_threads: int
    sizes: list[int]
    graph_sizes: list[int]
    cases: int
    programs: Path
    lists: Sequence[int] = ()
    rows: int | None = None

    def select(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if re.search(self.indexes, name)]

    def may_reuse(self, name: str) -> bool:
        return self.reuse and is_ours(name)

    def must_rebuild(self, name: str) -> bool:
        return self.rebuild is not None and re.search(self.rebuild, name) is not None
