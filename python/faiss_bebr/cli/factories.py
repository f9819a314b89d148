"""Factory strings: the default for some data, and what a metric and ids add to one."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import faiss

import faiss_bebr

from ..readers import InputError
from ..readers.index_file import plain_message, stages

FLAT_LIMIT = 250_000
EDGE_CODE_M = 16  # its 32 edges fill one block of a scan
ROWS_PER_LIST = 40  # FAISS's k-means asks for 39
_SAMPLE_BYTES = 128 << 20  # fitting a binarizer holds about five copies


def round_bits(bits: float) -> int:
    step = 32 if bits >= 128 else 8
    return min(max(round(bits / step), 1) * step, 65536)


def default_bits(d: int) -> int:
    """Two bits a dimension. Short vectors need more, and can afford it."""
    return round_bits(max(2 * d, min(8 * d, 256)))


def list_count(n: int, d: int) -> int:
    """A power of two near 2 sqrt(n), unless k-means would lack the rows or the memory."""
    rows = min(n, max(_SAMPLE_BYTES // (4 * d), n // 32))
    most = min(2 * math.sqrt(2 * n), rows / ROWS_PER_LIST, 65536)
    return 1 << max(int(math.log2(most)), 0)


def default_factory(n: int, d: int, encoding: str, options: Mapping[str, int] | None = None) -> str:
    """An option that only one structure has asks for that structure."""
    if options and "edge_bits" in options:
        return f"HNSW{EDGE_CODE_M},{encoding}"
    return encoding if n <= FLAT_LIMIT and not options else ivf_factory(n, d, encoding)


def ivf_factory(n: int, d: int, encoding: str) -> str:
    nlist = list_count(n, d)
    return f"IVF{nlist}{'_HNSW32' if nlist >= 16384 else ''},{encoding}"


def code_bits(factory: str) -> int | None:
    match = re.search(r"RBE(\d+)", factory)
    return int(match[1]) if match else None


def with_bits(factory: str, bits: int) -> str:
    return re.sub(r"RBE\d+", f"RBE{bits}", factory, count=1)


def usual_edge_bits(d: int) -> int:
    return max(round(d / 16), 1) * 8


def estimated_bytes(n: int, d: int, factory: str, options: Mapping[str, int]) -> int:
    """Roughly the size of an RBE index, without an id map or a Refine stage."""
    bits = code_bits(factory) or 0
    each, model = bits / 8 + 4, 4096 + 2 * d * (min(bits, d) + 16)
    if lists := re.search(r"IVF(\d+)", factory):
        each += 8 + (options.get("lists_per_vector", 1) - 1) * (min(bits, 2 * d) / 8 + 16)
        model += int(lists[1]) * (4 * d + 16)
    elif graph := re.search(r"HNSW(\d+)", factory):
        edge = options.get("edge_bits", 0)
        each += 16 + 2 * int(graph[1]) * (4 + (edge / 8 + 4 if edge else 0))
    return int(n * each + model)


def binarizer_rows(d: int) -> int:
    return min(_SAMPLE_BYTES // (4 * d), 65536)


def training_rows(index: Any) -> int:
    """How many rows to sample for training."""
    nlist = getattr(stages(index)[-1], "nlist", 0)
    return int(max(binarizer_rows(index.d), ROWS_PER_LIST * nlist))


def with_l2norm(factory: str) -> str:
    """FAISS hands a Refine stage the raw vectors, so that stage needs an L2norm of its own."""
    factory = factory.replace(" ", "").replace(",RFlat", ",Refine(Flat)")
    return re.sub(r"(^(?:IDMap2?,)?|,Refine\()(?:L2norm,)?", r"\1L2norm,", factory)


def takes_ids(index: Any) -> bool:
    """Whether the index has add_with_ids."""
    for stage in stages(index):
        if not isinstance(stage, faiss.IndexPreTransform):
            return isinstance(stage, (faiss.IndexIDMap, faiss.IndexIVF))
    return False


def metric_type(metric: str) -> int:
    return int(faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT)


def make_index(
    d: int, factory: str, metric: str, binarizer: faiss_bebr.Binarizer | None = None
) -> Any:
    """Cosine is the inner product here: the caller puts L2norm into `factory`."""
    faiss_metric = metric_type(metric)
    try:
        return faiss_bebr.index_factory(d, factory, faiss_metric, binarizer)
    except RuntimeError as error:
        raise InputError(f"cannot make the index {factory}: {plain_message(error)}") from None


def has_rbe(index: Any) -> bool:
    try:
        faiss_bebr.options(index)
    except RuntimeError:
        return False
    return True
