"""Making, configuring, training, searching, updating and upgrading indexes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike, NDArray

from faiss_bebr import _indexes, _native
from faiss_bebr._native import Binarizer


@dataclass(frozen=True)
class Options:
    """The settings of an RBE index; `configure` describes them. It unpacks into the first four."""

    two_stage: bool = True
    symmetric: bool = False
    effort: int = 1
    seed: int = 1234
    unbiased: bool = False
    lists_per_vector: int = 1
    edge_bits: int = 0
    target_recall: float | None = None

    def __iter__(self) -> Iterator[int]:
        return iter((self.two_stage, self.symmetric, self.effort, self.seed))


def index_factory(
    d: int, description: str, metric: int = faiss.METRIC_L2, binarizer: Binarizer | None = None
) -> faiss.Index:
    """Build an index as faiss.index_factory does, optionally around a trained binarizer.

    Args:
        d: the width of the vectors.
        description: a factory string, such as ``"IVF4096,RBE256"``.
        metric: faiss.METRIC_L2 or faiss.METRIC_INNER_PRODUCT.
        binarizer: must have the d and the bits of the RBE index in the string. The index then
            needs no training, except for other stages such as the centroids of inverted lists.
    """
    if not isinstance(binarizer, Binarizer | None):
        raise TypeError(f"binarizer must be a Binarizer, not {type(binarizer).__name__}")
    return _native.index_factory(d, description, metric, binarizer)


def build(
    x: ArrayLike,
    ids: ArrayLike | None = None,
    metric: int | str = faiss.METRIC_L2,
    recall: float | None = None,
    memory: int | str | None = None,
    queries: ArrayLike | None = None,
    k: int = 10,
) -> faiss.Index:
    """Choose an index for some vectors by measuring them, and train and fill it.

    It shows its progress, and the recall that it reached, on standard error.

    Args:
        x: the vectors, one a row.
        ids: an integer for each; by default, its row number.
        metric: faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT or "cosine".
        recall: the share of the exact k nearest that a search should find. The index is the
            smallest that reaches it, or with `memory` the fastest. Without either, it is 0.95.
        memory: the most that the index may take, in bytes or as text such as "2GB". Without
            `recall`, the index has the longest codes that fit.
        queries: real ones, to train on and to measure with. Otherwise some of `x` stand in.
        k: the neighbors that count for the recall.

    Raises:
        ValueError: for bad input, or if no index meets the goals.
    """
    from faiss_bebr.tuning import arrays  # which imports this package

    return arrays.build(x, ids, metric, recall, memory, queries, k)


def configure(
    index: faiss.Index,
    *,
    two_stage: bool | None = None,
    symmetric: bool | None = None,
    effort: int | None = None,
    seed: int | None = None,
    unbiased: bool | None = None,
    lists_per_vector: int | None = None,
    edge_bits: int | None = None,
    target_recall: float | None = None,
) -> None:
    """Change settings of every RBE index in `index`, through any wrappers.

    A setting that is left out keeps its value. Settings are saved with the index. The quantizer of
    an IndexIVFRBE is left alone; pass `index.quantizer` to change that.

    Args:
        two_stage: scan the leading bits of long codes, and read the rest only for a shortlist.
        symmetric: binarize queries too. Needs a uniform layout, ``RBE<bits>p<planes>``.
        effort: how hard the encoder searches for each code, from 0 to 4.
        seed: of training and of a graph's levels.
        unbiased: scale each code so that a copy of the query scores what its floats would. No
            ordinary use needs it, since the default scores suit a threshold already
            (docs/searching.md#set-a-threshold), and it costs a little recall. Set it while the
            index holds no codes.
        lists_per_vector: for IVF, 2 keeps each vector in a second list too, so that fewer lists
            need to be probed. Set it while the index holds no codes.
        edge_bits: for HNSW, a node also keeps a code of so many bits of each of its edges, which
            makes searches faster. A multiple of 8, about d / 2; 0 for none.
        target_recall: the share of a full scan's results that a search of IVF or HNSW should find,
            above 0 and up to 1. It takes the place of nprobe and efSearch, until one of those is
            assigned. A new index has 0.95. A flat index finds all, and ignores it.
    """
    _native.configure(
        index,
        two_stage,
        symmetric,
        effort,
        seed,
        unbiased,
        lists_per_vector,
        edge_bits,
        target_recall,
    )


def options(index: faiss.Index) -> Options:
    """Return the settings of the first RBE index in `index`."""
    return Options(*_native.options(index))


def search(
    index: faiss.Index,
    xq: ArrayLike,
    k: int,
    params: faiss.SearchParameters | None = None,
    selectors: Iterable[faiss.IDSelector | None] | None = None,
    distinct: bool = False,
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """Search as `index.search` does, with a selector for each query, or for distinct ids.

    Args:
        index: with `selectors`, an RBE index, bare or under IDMap, transforms and Refine.
        xq: the queries, one a row.
        k: how many results each gets. Missing ones have the label -1.
        params: as for `index.search`. With `selectors`, they must hold no selector.
        selectors: one for each query; None admits every id. Queries that share a selector object
            are searched together, which is faster.
        distinct: rows that share an id count once, by their best score.
    """
    if not isinstance(index, faiss.Index):
        raise TypeError(f"index must be a faiss.Index, not {type(index).__name__}")
    xq = np.asarray(xq)
    _indexes.check_rows(index, "search", xq)
    if k <= 0:
        raise _indexes.ArgumentError(f"search: k is {k}, but must be at least 1")
    if not isinstance(params, faiss.SearchParameters | None):
        raise TypeError(f"search: params must be SearchParameters, not {type(params).__name__}")
    each = None if selectors is None else _checked_selectors(selectors, len(xq))
    return _native.search_with_options(index, xq, k, params, each, distinct)


def _checked_selectors(selectors: Any, queries: int) -> list[faiss.IDSelector | None]:
    if isinstance(selectors, faiss.IDSelector):
        raise TypeError("search: selectors must be a list with one for each query, not a selector")
    each = list(selectors)
    if len(each) != queries:
        raise _indexes.ArgumentError(
            f"search: there are {len(each)} selectors for {queries} queries; give one for each"
        )
    for number, selector in enumerate(each):
        if not isinstance(selector, faiss.IDSelector | None):
            raise TypeError(
                f"search: selector {number} must be a faiss.IDSelector or None, "
                f"not {type(selector).__name__}"
            )
    return each


def train_with_queries(index: faiss.Index, x: ArrayLike, queries: ArrayLike) -> None:
    """Train an index as `index.train(x)` does, and fit it to a sample of real queries.

    That raises recall where the queries are unlike the vectors. An IVF or HNSW index also keeps
    some of them, to meet its target_recall more closely. The queries need no labels. Scores and
    reconstructions keep their meaning.

    Args:
        index: an RBE index, bare or under IDMap, transforms and Refine.
        x: the training vectors, one a row.
        queries: at least 64 different ones; a few thousand are plenty.
    """
    if not isinstance(index, faiss.Index):
        raise TypeError(f"index must be a faiss.Index, not {type(index).__name__}")
    x, queries = np.asarray(x), np.asarray(queries)
    _indexes.check_rows(index, "train", x)
    _indexes.check_rows(index, "train: the queries", queries)
    _native.train_with_queries(index, x, queries)


def restructure(index: faiss.Index, structure: str) -> faiss.Index:
    """Return a new index of another structure over the same codes, with the same ids and wrappers.

    No vector is encoded again, and `index` is left as it is. Where a flat index or a graph cannot
    number the vectors by their ids, it comes under an IDMap.

    Args:
        index: an RBE index, bare or under IDMap, IDMap2, transforms and Refine.
        structure: "Flat", "IVF" for lists that grow, "IVF4096" or "HNSW16".
    """
    if not isinstance(structure, str):
        raise TypeError(f'structure must be a string such as "IVF", not {type(structure).__name__}')
    return _native.restructure(index, structure)


def upgrade(index: faiss.Index, binarizer: Binarizer) -> faiss.Index:
    """Return an index that has the codes of `index` and takes the vectors of a new model.

    `index` is left as it is, and the two share their codes until either changes them.

    Args:
        index: an RBE index, bare or under IDMap, IDMap2 and L2norm.
        binarizer: what train_compatible made for this index.
    """
    if not isinstance(binarizer, Binarizer):
        raise TypeError(f"binarizer must be a Binarizer, not {type(binarizer).__name__}")
    return _native.upgrade(index, binarizer)


def upsert(index: faiss.Index, x: ArrayLike, ids: ArrayLike) -> None:
    """Replace the vectors that have these ids and add the others, as one change.

    Every old vector of an id goes. Of the rows of `x` that name one id, the last counts.

    Args:
        index: an RBE index, bare or under IDMap, transforms and Refine.
        x: the vectors, one a row.
        ids: an integer for each. Without IDMap, only IVF takes any ids. Those of other indexes,
            and of a Refine stage, are row numbers, and new ones must continue the numbering.
    """
    if not isinstance(index, faiss.Index):
        raise TypeError(f"index must be a faiss.Index, not {type(index).__name__}")
    x, ids = np.asarray(x), np.asarray(ids)
    _indexes.check_rows(index, "upsert", x)
    if ids.shape != (len(x),):
        raise _indexes.ArgumentError(f"upsert: ids has shape {ids.shape}, but must be ({len(x)},)")
    if len(ids) > 0 and ids.dtype.kind not in "iu":
        raise TypeError(f"upsert: ids must be integers, not {ids.dtype}")
    _native.upsert(index, x, ids)
