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
# The test of the installed package builds a program for this machine.
OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 ctest --test-dir "$build" --parallel "$jobs" \
    --output-on-failure --no-tests=error --exclude-regex '^Package\.' "$@"
