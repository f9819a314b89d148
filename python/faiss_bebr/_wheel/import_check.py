"""Drives tiny indexes through the wheel's own wrappers, to catch what the binding assumes wrongly.

Symbols and offsets are checked as they are looked up. This covers the rest: the order of methods
that no exported class names, and the fields that SWIG does not show.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_bebr import _native

# So many bits that a score is the distance to the reconstruction.
_D, _BITS, _ROWS, _LISTS = 8, 96, 128, 2
_Rows = NDArray[np.float32]


def run() -> None:
    """Raise an error that names the first part of the binding that does not work."""
    with _leaving_no_trace():
        x = faiss.randn((_ROWS, _D), 1)
        _check_flat(x)
        _check_lists(x)
        _check_graph(x)


@contextlib.contextmanager
def _leaving_no_trace() -> Iterator[None]:
    # A process whose OpenMP threads have started cannot fork safely.
    threads = faiss.omp_get_max_threads()
    counters = [(faiss.cvar.indexIVF_stats, name) for name in ("nq", "nlist", "ndis")]
    counters += [(faiss.cvar.hnsw_stats, name) for name in ("n1", "ndis", "nhops")]
    counts = [getattr(*counter) for counter in counters]
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(threads)
        for counter, count in zip(counters, counts, strict=True):
            setattr(*counter, count)


def _expect(part: str, found: Any, expected: Any) -> None:
    if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, 0.02, 0.02):
        raise RuntimeError(f"{part} gives a wrong result")


def _distances(query: _Rows, rows: _Rows) -> Any:
    return ((rows - query) ** 2).sum(axis=-1)


def _check_flat(x: _Rows) -> None:
    index = _native.make_flat(_D, _BITS, 0, faiss.METRIC_L2)
    wrapper = faiss.IndexIDMap2(index)
    wrapper.train(x)
    wrapper.add_with_ids(x, np.arange(_ROWS) + 100)
    exact = _distances(x[0], index.reconstruct_n(0, _ROWS))

    selector = faiss.IDSelectorRange(110, 120)
    _, labels = wrapper.search(x[:1], 1, params=faiss.SearchParameters(sel=selector))
    _expect("a search with a selector", labels[0] - 110, [exact[10:20].argmin()])
    _, scores, labels = index.range_search(x[:1], 1e9)
    _expect("range_search", scores[labels.argsort()], exact)

    computer = index.get_distance_computer()
    computer.set_query(faiss.swig_ptr(x))
    four = np.zeros(4, "float32")
    computer.distances_batch_4(0, 1, 2, 3, *(faiss.swig_ptr(four[i:]) for i in range(4)))
    _expect("DistanceComputer", [*four, computer(4)], exact[:5])
    between = _distances(index.reconstruct(5), index.reconstruct(6))
    _expect("DistanceComputer", computer.symmetric_dis(5, 6), between)

    try:
        index.add(x * np.float32("nan"))
    except RuntimeError:
        _expect("a refused add", index.ntotal, _ROWS)
    else:
        raise RuntimeError("an error does not reach Python")

    _native.upsert(wrapper, x[:1], np.array([7]))
    _expect("the rev_map of IndexIDMap2", wrapper.reconstruct(7), index.reconstruct(_ROWS))


def _check_lists(x: _Rows) -> None:
    quantizer = faiss.IndexFlatL2(_D)
    quantizer.add(x[:_LISTS])
    index = _native.make_ivf(quantizer, _D, _LISTS, _BITS, 0, faiss.METRIC_L2)
    index.train(x)
    index.add(x)
    index.nprobe = _LISTS
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    exact = _distances(x[0], index.reconstruct_batch(np.arange(_ROWS)))

    shards = faiss.IndexShardsIVF(quantizer, _LISTS, False, False)
    shards.add_shard(index)
    _expect("the list of shards", _native.holds_rbe(shards), True)
    _expect("IndexIVFInterface", shards.search(x[:1], 3)[0][0], np.sort(exact)[:3])

    scanner = index.get_InvertedListScanner()
    scanner.set_query(faiss.swig_ptr(x))
    scanner.set_list(1, 0)
    code = index.invlists.get_single_code(1, 0)
    score = scanner.distance_to_code(code)
    index.invlists.release_codes(1, code)
    faiss.InvertedListScanner.__swig_destroy__(scanner)
    _expect("InvertedListScanner", score, exact[index.invlists.get_single_id(1, 0)])

    two = faiss.SearchParametersIVF(sel=faiss.IDSelectorBatch(np.array([3, 5])), nprobe=_LISTS)
    _expect("IDSelectorBatch", np.sort(index.search(x[:1], 3, params=two)[1][0]), [-1, 3, 5])

    writer, reader = faiss.VectorIOWriter(), faiss.VectorIOReader()
    _native.write_stream(index, writer)
    faiss.copy_array_to_vector(faiss.vector_to_array(writer.data), reader.data)
    try:
        faiss.read_index(reader)
    except RuntimeError as error:
        _expect("read_index", _native.stock_reader_met_magic(str(error)), True)
    copy = _native.read_after_magic(reader, 0)
    _expect("a saved index", copy.search(x[:1], 3)[0][0], np.sort(exact)[:3])


def _check_graph(x: _Rows) -> None:
    index = _native.make_hnsw(_D, _BITS, 4, 0, faiss.METRIC_L2)
    index.train(x)
    index.add(x[:16])
    exact = _distances(x[0], index.storage.reconstruct_n(0, 16))
    scores, _ = index.search(x[:1], 1, params=faiss.SearchParametersHNSW(efSearch=16))
    _expect("a graph search", scores[0], [exact.min()])
    _expect("a graph's neighbors", index.hnsw.neighbors.size(), index.hnsw.offsets.at(16))
    _expect("a graph's levels", index.hnsw.levels.size(), 16)
