"""Factory strings: the default for some data, and what a metric and ids add to one."""

from __future__ import annotations

import math
import re
from typing import Any

import faiss

import faiss_bebr

from ..readers import InputError
from ..readers.index_file import plain_message, stages

FLAT_LIMIT = 250_000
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


def default_factory(n: int, d: int, encoding: str) -> str:
    if n <= FLAT_LIMIT:
        return encoding
    nlist = list_count(n, d)
    return f"IVF{nlist}{'_HNSW32' if nlist >= 16384 else ''},{encoding}"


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


def make_index(
    d: int, factory: str, metric: str, binarizer: faiss_bebr.Binarizer | None = None
) -> Any:
    """Cosine is the inner product here: the caller puts L2norm into `factory`."""
    faiss_metric = faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT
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
