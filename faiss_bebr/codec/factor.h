#pragma once

#include <cstddef>
#include <cstdint>

namespace faiss_bebr {

// A code's factor holds two small unsigned floats in 32 bits:
//
//   bits 15-31  length, |reconstruction - centre|: 7 bits of exponent from 2^-64, 10 of mantissa
//   bits 0-14   ratio, 1 / (unit * |decoded(s)|): 2 bits of exponent from 1, 13 of mantissa
//
// and scale = length * ratio * unit. The length may be coarse because the reconstruction is defined
// by it. The ratio is fine, so that a score built from both is the distance to that reconstruction.

constexpr size_t kFactorBytes = 4;

// Each field becomes an IEEE float as ((factor & mask) shifted) + bias, in the kernels too.
constexpr uint32_t kLengthMask = 0xffff8000U;
constexpr int kLengthShiftRight = 2;
constexpr uint32_t kLengthBias = 63U << 23;
constexpr uint32_t kRatioMask = 0x7fffU;
constexpr int kRatioShiftLeft = 10;
constexpr uint32_t kRatioBias = 127U << 23;

struct Factor {
    float length;
    float ratio;

    static Factor unpack(uint32_t word);
    /// Rounds both fields to the nearest value that can be stored.
    uint32_t pack() const;
};

}  // namespace faiss_bebr
