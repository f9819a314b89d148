// Compares the kernel set that the macro KERNELS names with the reference. See emulated.sh.

#include <cstdio>

#include "tests/simd/compare.h"

#ifndef KERNELS
#define KERNELS kScalarKernels
#endif

int main() {
    const auto differences = faiss_bebr::testing::differences_from_reference(faiss_bebr::KERNELS);
    for (const std::string& difference : differences) {
        std::printf("differs from the reference: %s\n", difference.c_str());
    }
    std::printf("%s kernels, emulated: %s\n", faiss_bebr::KERNELS.name,
                differences.empty() ? "passed" : "FAILED");
    return differences.empty() ? 0 : 1;
}
