import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import loopback
import pytest


def run_inside(*arguments, timeout):
    try:
        command = loopback.command([sys.executable, *arguments])
    except loopback.NoNamespace as error:
        pytest.skip(f"Ray is started only where it can reach nothing but loopback, and {error}")
    # Dozens of processes share the cores, so idle threads must sleep rather than spin.
    env = os.environ | {"OMP_WAIT_POLICY": "passive", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, env=env)


def test_the_namespace_has_loopback_alone_and_passes_on_failure():
    script = "import socket, sys; print(socket.if_nameindex()); sys.exit(3)"
    result = run_inside("-c", script, timeout=60)
    assert (result.stdout.strip(), result.returncode) == ("[(1, 'lo')]", 3)


def test_everything_that_needs_ray():
    if find_spec("ray") is None:
        pytest.skip("Ray is not installed: pip install 'faiss-bebr[ray]'")
    folder = Path(__file__).with_name("inside")
    # If Ray ends the process, these keep its last words and the name of the test.
    options = "--capture=sys", "-v", "-p", "no:cacheprovider"
    result = run_inside("-m", "pytest", *options, str(folder), timeout=900)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "skipped" not in result.stdout.splitlines()[-1], result.stdout
