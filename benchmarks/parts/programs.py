"""Runs the Google Benchmark programs."""

import json
import subprocess
from typing import Any

from ..settings import Settings


def run_program(name: str, settings: Settings) -> dict[str, dict[str, Any]]:
    """The fastest repetition of each of the program's benchmarks, by name."""
    program = settings.programs / name
    if not program.exists():
        raise SystemExit(f"{program} is missing: `make benchmark` builds it, or give --programs")
    output = subprocess.check_output(
        [
            str(program),
            "--benchmark_format=json",
            "--benchmark_min_time=0.1",
            f"--benchmark_repetitions={settings.rounds}",
            "--benchmark_enable_random_interleaving=true",
        ]
    )
    runs = [run for run in json.loads(output)["benchmarks"] if run["run_type"] == "iteration"]
    for run in runs:
        if run.get("error_occurred"):
            raise RuntimeError(f"{run['name']}: {run['error_message']}")
    runs.sort(key=lambda run: (run["family_index"], -run["real_time"]))
    return {run["name"]: run for run in runs}
