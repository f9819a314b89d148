"""The paper's table of exhaustive-search latency."""

from functools import partial

import faiss
import numpy as np

from ..results import Figure, Result
from ..settings import Settings
from ..timing import best_of, search_ms
from .programs import run_program

# As in paper_benchmark.cpp.
_VECTORS, _BITS, _FLOATS, _K = 600_000, 256, 128, 20
_QUERIES = 20

# Each benchmark's description, and the milliseconds that the paper gives for it.
_ROWS = {
    "hamming": ("FAISS's Hamming scan", 2.4),
    "bitwise/2": ("bitwise popcount, 2 planes", 3.2),
    "bitwise/4": ("bitwise popcount, 4 planes", 5.4),
    "sdc/2": ("SDC, 2 planes", 2.0),
    "sdc/4": ("SDC, 4 planes", 2.0),
    "sdc/2/two-stage": ("two-stage SDC, 2 planes", None),
    "sdc/4/two-stage": ("two-stage SDC, 4 planes", None),
    "floats": (f"{_FLOATS} floats", 51.0),
    "read": ("reading the codes", None),
}


def _wheel_ms(rounds: int) -> dict[str, float]:
    """The two FAISS rows on the faiss-cpu wheel, which may be newer than the C++ library."""
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 256, (_VECTORS + 2 * _QUERIES, _BITS // 8), np.uint8)
    floats = rng.random((_VECTORS + 2 * _QUERIES, _FLOATS), np.float32)
    timers = {}
    for name, index, x in (
        ("hamming", faiss.IndexBinaryFlat(_BITS), codes),
        ("floats", faiss.IndexFlatIP(_FLOATS), floats),
    ):
        index.add(x[:_VECTORS])
        search = partial(index.search, k=_K)
        timers[name] = partial(search_ms, search, x[_VECTORS:], "single", _QUERIES)
    return best_of(rounds, timers)


def run(settings: Settings) -> Result:
    ms = {name: run["real_time"] for name, run in run_program("paper_benchmark", settings).items()}
    wheel = _wheel_ms(settings.rounds)
    note = (
        f"{_VECTORS:,} synthetic vectors of {_BITS} bits, k = {_K}, one thread, single queries. "
        "FAISS's rows are the faster of the C++ library "
        f"({ms['hamming']:.2f} and {ms['floats']:.1f} ms) and the wheel "
        f"({wheel['hamming']:.2f} and {wheel['floats']:.1f} ms)."
    )
    ms.update({name: min(ms[name], time) for name, time in wheel.items()})
    result = Result("The paper's latency table", note)
    for name, (description, published) in _ROWS.items():
        result.rows.append({"search": description, "ms": ms[name], "ms in the paper": published})
        if name.startswith("sdc"):
            label = f"{description}: speed over the Hamming scan"
            result.figures.append(Figure(label, ms["hamming"] / ms[name], at_least=2))
    return result
