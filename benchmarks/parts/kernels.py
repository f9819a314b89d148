"""The SIMD kernels, at every level that this CPU runs."""

from ..results import Result, Row
from ..settings import Settings
from .programs import run_program


def run(settings: Settings) -> Result:
    rows: dict[str, Row] = {}
    for name, timing in run_program("kernels_benchmark", settings).items():
        kernel, _, level = name.rpartition("/")
        rows.setdefault(kernel, {"kernel": kernel})[level] = timing["real_time"]
    return Result("Kernels", "Microseconds a call, on random data.", list(rows.values()))
