"""Factory strings: the default for some data, and what a metric and ids add to one."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

import faiss

import faiss_bebr

from .. import _native
from ..readers import InputError
from ..readers.index_file import plain_message, stages

FLAT_LIMIT = 250_000
EDGE_CODE_M = 16  # its 32 edges fill one block of a scan
ROWS_PER_LIST = 40  # FAISS's k-means asks for 39
_MOST_BITS_A_DIMENSION = 10
_SAMPLE_BYTES = 128 << 20  # fitting a binarizer holds about five copies


def round_bits(bits: float) -> int:
    step = 32 if bits >= 128 else 8
    return min(max(round(bits / step), 1) * step, 65536)


def most_bits(d: int) -> int:
    return round_bits(_MOST_BITS_A_DIMENSION * d)


def default_bits(d: int) -> int:
    """Two bits a dimension. Short vectors need more, and can afford it."""
    return round_bits(max(2 * d, min(8 * d, 256)))


def edge_bits(d: int) -> int:
    """What the `high-recall-graph` benchmark finds best: 96 for d = 128, and at most 192."""
    return max(round(min(0.75 * d, 192) / 8), 1) * 8


def refined_bits(d: int) -> int:
    """The code that finds candidates for a Refine stage."""
    return round_bits(max(1024, d / 2))


def list_count(n: int, d: int) -> int:
    """A power of two near 2 sqrt(n), unless k-means would lack the rows or the memory."""
    rows = min(n, max(_SAMPLE_BYTES // (4 * d), n // 32))
    most = min(2 * math.sqrt(2 * n), rows / ROWS_PER_LIST, 65536)
    return 1 << max(int(math.log2(most)), 0)


def default_factory(n: int, d: int, encoding: str, options: Collection[str] = ()) -> str:
    """An option that only one structure has asks for that structure."""
    if "edge_bits" in options:
        return f"HNSW{EDGE_CODE_M},{encoding}"
    return encoding if n <= FLAT_LIMIT and not options else ivf_factory(n, d, encoding)


def ivf_factory(n: int, d: int, encoding: str) -> str:
    nlist = list_count(n, d)
    return f"IVF{nlist}{'_HNSW32' if nlist >= 16384 else ''},{encoding}"


def codes_of(factory: str) -> "_native.Plan | None":
    """The first RBE index in a factory string, from the outside."""
    plans = [_native.parse_factory_string(factory)] if _native.names_rbe(factory) else []
    while plans and not plans[0].nbits:
        plans[:1] = plans[0].children
    return plans[0] if plans else None


def code_bits(factory: str) -> int:
    """0 for a stock index."""
    return codes.nbits if (codes := codes_of(factory)) else 0


def with_bits(factory: str, bits: int) -> str:
    """For a string that has one RBE index."""
    return factory.replace(f"RBE{code_bits(factory)}", f"RBE{bits}")


def estimated_bytes(n: int, d: int, factory: str, options: Mapping[str, int]) -> int:
    """Roughly the size of an RBE index, without an id map."""
    codes = codes_of(factory)
    assert codes is not None
    each, model = codes.nbits / 8 + 4, 4096 + 2 * d * (min(codes.nbits, d) + 16)
    if codes.nlist:
        each += 8 + (options.get("lists_per_vector", 1) - 1) * (min(codes.nbits, 2 * d) / 8 + 16)
        model += codes.nlist * (4 * d + 16)
    elif codes.M:
        edge = options.get("edge_bits", 0)
        each += 16 + 2 * codes.M * (4 + (edge / 8 + 4 if edge else 0))
    return int(n * (each + (4 * d if factory.endswith(",RFlat") else 0)) + model)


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
    try:
        return faiss_bebr.index_factory(d, factory, metric_type(metric), binarizer)
    except RuntimeError as error:
        raise InputError(f"cannot make the index {factory}: {plain_message(error)}") from None
