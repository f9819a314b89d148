#!/bin/bash
# python.sh FOLDER JOBS [PYTEST ARGUMENT...]
#
# Builds the Python module for ARM64 in FOLDER, and tests it under QEMU on faiss-cpu's aarch64
# wheel. $PYTHON must import this machine's faiss_bebr, to exchange saved indexes with.
set -euo pipefail
cd "$(dirname "$0")/../.."
tests/arm64/configure.sh "$1"
build=$(realpath "$1") jobs=$2 native=${PYTHON:-python3}
shift 2
cmake --build "$build" --parallel "$jobs" --target faiss_bebr_python

emulated() {
    # A core type that is set for this machine means nothing to ARM's OpenBLAS.
    env -u OPENBLAS_CORETYPE PYTHONPATH="$build/python" OMP_WAIT_POLICY=passive \
        OPENBLAS_NUM_THREADS=1 "$build/bin/python" "$@"
}

saved=$(mktemp -d)
trap 'rm -r "$saved"' EXIT
emulated tests/arm64/exchange.py write "$saved/arm64"
"$native" tests/arm64/exchange.py check "$saved/arm64"
"$native" tests/arm64/exchange.py write "$saved/native"
emulated tests/arm64/exchange.py check "$saved/native"

[ $# -gt 0 ] || set -- tests/python/test_{construction,searching,ivf,hnsw,changes,saving}.py
emulated -m pytest "$@"
