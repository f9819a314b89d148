#!/bin/bash
# run.sh FOLDER JOBS [CTEST OPTION...]
#
# Builds the C++ library and its tests for ARM64 in FOLDER, and runs the tests under QEMU.
set -euo pipefail
cd "$(dirname "$0")/../.."
build=$1 jobs=$2
shift 2

tests/arm64/configure.sh "$build"
cmake --build "$build" --parallel "$jobs"
# The two that are left out start programs of their own, outside the emulator.
OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 ctest --test-dir "$build" --parallel "$jobs" \
    --output-on-failure --no-tests=error --exclude-regex '^(Package|Adapters)\.' "$@"
