#include "faiss_bebr/simd/kernels.h"

#include <gtest/gtest.h>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/simd/level.h"
#include "tests/simd/compare.h"

namespace faiss_bebr::testing {
namespace {

TEST(Kernels, EverySetOfThisCpuEqualsTheReference) {
    const std::string before = simd_level();
    for (const std::string& level : simd_levels()) {
        if (level != "scalar") {
            set_simd_level(level);
            ASSERT_EQ(kernels().name, level);
            EXPECT_EQ(differences_from_reference(kernels()), std::vector<std::string>());
        }
    }
    set_simd_level(before);
}

TEST(Kernels, TheComparisonSeesOneWrongCase) {
    Kernels wrong = kScalarKernels;
    wrong.expand_signs = [](const uint8_t* signs, size_t bytes, float* out) {
        kScalarKernels.expand_signs(signs, bytes == 33 ? 32 : bytes, out);
    };
    EXPECT_EQ(differences_from_reference(wrong),
              std::vector<std::string>{"scalar: expand_signs at size 33"});
}

TEST(Kernels, AnUnknownLevelIsRefusedAndChangesNothing) {
    const std::string before = simd_level();
    EXPECT_THROW(set_simd_level("mmx"), Error);
    EXPECT_EQ(simd_level(), before);
}

}  // namespace
}  // namespace faiss_bebr::testing
