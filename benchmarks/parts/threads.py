"""Two threads against one."""

from functools import partial

import faiss

from faiss_bebr.tuning.measure import threads

from ..building import load_or_build
from ..contenders import Search
from ..datasets import Dataset
from ..lineups import GRAPH, lineup
from ..results import Figure, Result
from ..settings import Settings
from ..timing import BATCH, best_of, search_ms

_K = 10
_BREADTH = 64
_LARGE = 2_000_000
_SINGLE_QUERIES = 50


def indexes(dataset: str) -> list[str]:
    return ["RBE256", "RBE1536", lineup(dataset, "ivf")[0], GRAPH]


def _repeated(index: faiss.Index) -> faiss.Index:
    """The same codes over and over, which costs no encoding."""
    large = faiss.clone_index(index)
    while large.ntotal < _LARGE:
        large.merge_from(faiss.clone_index(index))
    return large


def _time(search: Search, data: Dataset, mode: str, count: int) -> float:
    with threads(count):
        return search_ms(search, data.queries, mode, BATCH if mode == "batch" else _SINGLE_QUERIES)


def run(data: Dataset, settings: Settings) -> Result:
    note = (
        f"Milliseconds a query at k = {_K}, with nprobe and ef at {_BREADTH}. Single queries "
        "search a flat index that holds the data set many times over."
    )
    result = Result(f"Two threads on {data.name}", note)

    def compare(name: str, size: int, search: Search, mode: str, target: float) -> None:
        # The runs are short, and both cores must be quiet at once.
        ms = best_of(
            2 * settings.rounds, {n: partial(_time, search, data, mode, n) for n in (1, 2)}
        )
        result.rows.append(
            {"index": name, "vectors": size, "mode": mode, "one": ms[1], "two": ms[2]}
        )
        result.figures.append(Figure(f"{name}: speed-up, {mode}", ms[1] / ms[2], at_least=target))

    for name in settings.select(indexes(data.name)):
        contender = load_or_build(name, data, settings).contender
        flat = name.startswith("RBE")
        search = contender.searcher(_K, None if flat else _BREADTH, {})
        compare(name, len(data.vectors), search, "batch", 1.7)
        if flat:
            contender.index = _repeated(contender.index)
            compare(name, contender.index.ntotal, contender.searcher(_K, None, {}), "single", 1.2)
    return result
