#!/bin/bash
# Tests the kernel sets that this x86 CPU cannot run: NEON under QEMU, and AVX-512 through SIMDe.
# With --all, also emulates the AVX-512 sets that the CPU has.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
flags=(-std=c++17 -O1 -ffp-contract=off -Wno-psabi -I.)
common=(tests/simd/{compare,emulated_main}.cpp faiss_bebr/simd/kernels_scalar.cpp
        faiss_bebr/base/half.cpp faiss_bebr/codec/factor.cpp)

aarch64-linux-gnu-g++ "${flags[@]}" -static -DKERNELS=kNeonKernels "${common[@]}" \
    faiss_bebr/simd/kernels_neon.cpp -o "$work/neon"
qemu-aarch64 "$work/neon"

# through_simde CPU_FLAG FILE SET
through_simde() {
    if [ "${all:-}" != --all ] && grep -qw "$1" /proc/cpuinfo; then
        echo "$2 kernels: this CPU runs them natively, in the C++ tests"
        return
    fi
    "${CXX:-g++}" "${flags[@]}" -mavx2 -mfma -mf16c -isystem tests/simd/simde -DKERNELS="$3" \
        "${common[@]}" "faiss_bebr/simd/kernels_$2.cpp" -o "$work/$2"
    "$work/$2"
}
all=${1:-}
through_simde avx512bw avx512 kAvx512Kernels
through_simde avx512vbmi avx512vbmi kAvx512VbmiKernels
