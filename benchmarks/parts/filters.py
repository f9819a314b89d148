"""Recall and time under selectors, beside stock FAISS; and searches for distinct ids."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import faiss
import numpy as np

import faiss_bebr
from faiss_bebr.tuning.recall import recall

from ..building import load_or_build
from ..contenders import Vectors, is_ours
from ..datasets import Dataset, exact_neighbors
from ..results import Figure, Result, Row
from ..settings import Settings
from ..timing import best_of, search_ms
from .recall import Labels, breadth_for, fixed, found, structures

_SHARES = (0.001, 0.01, 0.1, 0.5, 0.9)
_QUERIES = 500
_TIMED_QUERIES = 100
_ROWS_A_DOCUMENT = 20


def indexes(dataset: str) -> list[str]:
    ours = structures(dataset)
    return [*ours, *(name.replace(ours[0], "SQ8") for name in ours[1:])]


def _admitted(data: Dataset) -> Iterator[tuple[str, float, Labels]]:
    """A topic is the rows nearest to one of them, so it lies far from most queries."""
    random = np.random.default_rng(0)
    x = data.vectors
    orders = {
        "random": random.permutation(len(x)),
        "topic": exact_neighbors(x[random.integers(len(x))][None], x, len(x), "l2")[0],
    }
    for kind, order in orders.items():
        for share in _SHARES:
            yield kind, share, np.sort(order[: round(share * len(x))])


def _best_codes(index: Any, rows: Vectors, queries: Vectors, ids: Labels) -> Labels:
    """What a full scan of these ids finds."""
    best: Labels = ids[faiss.knn(queries, rows[ids], 10, index.metric_type)[1]]
    return best


def _single_ms(index: Any, queries: Vectors, params: Any) -> float:
    return search_ms(partial(found, index, params=params), queries, "single", _TIMED_QUERIES)


def _rows(name: str, index: Any, flat: Any, data: Dataset, rounds: int) -> list[Any]:
    queries, rows = data.queries[:_QUERIES], index.reconstruct_n(0, index.ntotal)
    truth = _best_codes(index, rows, queries, np.arange(index.ntotal))
    # Ours run as they come, and stock indexes at the setting that finds as much without a selector.
    breadth = None if is_ours(name) else breadth_for(index, queries, truth, 0.95)

    def parameters(selector: Any) -> Any:
        if breadth is None:
            return faiss.SearchParameters(sel=selector)
        return fixed(index, breadth, selector)

    usual = recall(found(index, queries, 10, parameters(None)), truth)
    results = []
    for kind, share, ids in _admitted(data):
        params = parameters(faiss.IDSelectorBatch(ids))
        labels = found(index, queries, 10, params)
        timers = {
            "own": partial(_single_ms, index, queries, params),
            "flat": partial(_single_ms, flat, queries, None),
        }
        ms = best_of(rounds, timers)
        row: Row = {"index": name, "ids": kind, "share": share}
        row["short results"] = float((labels < 0).any(axis=1).mean())
        row["recall lost"] = usual - recall(labels, _best_codes(index, rows, queries, ids))
        results.append(row | {"ms": ms["own"], "over a flat scan": ms["own"] / ms["flat"]})
    return results


def _figures(name: str, rows: list[Any], is_flat: bool) -> list[Figure]:
    bounds = {"short results": 0, "recall lost": 0.03, "over a flat scan": 1.5}
    figures = [
        Figure(
            f"{name}: most {column}",
            max(row[column] for row in rows),
            at_most=bound if is_ours(name) else None,
        )
        for column, bound in bounds.items()
    ]
    if is_flat:
        narrowest = max(row["over a flat scan"] for row in rows if row["share"] == _SHARES[0])
        figures.append(Figure(f"{name}: time for 0.1% over that for all", narrowest, at_most=0.5))
    return figures


def run(data: Dataset, settings: Settings) -> Result:
    result = Result(
        f"Selectors on {data.name}",
        "An IDSelectorBatch, k = 10, and one query a call. Recall is against exact search among "
        "the index's reconstructions, and is lost beside that of a search without a selector.",
    )
    names = indexes(data.name)
    flat = load_or_build(names[0], data, settings).contender.index
    for name in settings.select(names):
        index = load_or_build(name, data, settings).contender.index
        rows = _rows(name, index, flat, data, settings.rounds)
        result.rows += rows
        result.figures += _figures(name, rows, name == names[0])
    return result


def _best_documents(data: Dataset, queries: Vectors) -> Labels:
    rows = exact_neighbors(queries, data.vectors, 10 * _ROWS_A_DOCUMENT, data.metric)
    return np.array([list(dict.fromkeys(row))[:10] for row in rows // _ROWS_A_DOCUMENT])


def run_distinct(data: Dataset, settings: Settings) -> Result:
    result = Result(
        f"Distinct ids on {data.name}",
        f"Each {_ROWS_A_DOCUMENT} consecutive rows are a document. Recall is the share of the 10 "
        "best documents by the floats, with default settings.",
    )
    queries = data.queries[:_QUERIES]
    truth = _best_documents(data, queries)
    for name in settings.select(structures(data.name)):
        inner: Any = load_or_build(name, data, settings).contender.index
        index = faiss.IndexIDMap(faiss.IndexFlat(data.d, inner.metric_type))
        faiss.copy_array_to_vector(np.arange(inner.ntotal) // _ROWS_A_DOCUMENT, index.id_map)
        index.index, index.ntotal = inner, inner.ntotal

        def search(x: Vectors, distinct: bool = True, index: Any = index) -> Labels:
            return faiss_bebr.search(index, x, 10, distinct=distinct)[1]

        timers = {
            distinct: partial(
                search_ms, partial(search, distinct=distinct), queries, "single", _QUERIES
            )
            for distinct in (True, False)
        }
        ms, share = best_of(settings.rounds, timers), recall(search(queries), truth)
        result.rows.append({"index": name, "recall": share, "ms": ms[True], "plain ms": ms[False]})
        result.figures.append(Figure(f"{name}: recall of documents", share, at_least=0.95))
    return result
