#pragma once

#include <cstdint>

namespace faiss_bebr {

// Each field of a factor (codec/factor.h) becomes an IEEE float as ((word & mask) shifted) + bias.
constexpr uint32_t kLengthMask = 0xffff8000U;
constexpr int kLengthShiftRight = 2;
constexpr uint32_t kLengthBias = 63U << 23;
constexpr uint32_t kRatioMask = 0x7fffU;
constexpr int kRatioShiftLeft = 10;
constexpr uint32_t kRatioBias = 127U << 23;

}  // namespace faiss_bebr
