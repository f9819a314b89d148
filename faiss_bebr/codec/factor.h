#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_bebr/base/span.h"
#include "faiss_bebr/simd/factor_bits.h"

namespace faiss_bebr {

// A code's factor holds two small unsigned floats in 32 bits:
//
//   bits 15-31  length, |reconstruction - centre|: 7 bits of exponent from 2^-64, 10 of mantissa
//   bits 0-14   ratio, 1 / (unit * |decoded(s)|): 2 bits of exponent from 1, 13 of mantissa
//
// and scale = length * ratio * unit. The length may be coarse because the reconstruction is defined
// by it. The ratio is fine, so that a score built from both is the distance to that reconstruction.

constexpr size_t kFactorBytes = 4;

struct Factor {
    float length;
    float ratio;

    static Factor unpack(uint32_t word) {
        const uint32_t length = ((word & kLengthMask) >> kLengthShiftRight) + kLengthBias;
        const uint32_t ratio = ((word & kRatioMask) << kRatioShiftLeft) + kRatioBias;
        return {load_unaligned<float>(&length), load_unaligned<float>(&ratio)};
    }
    static Factor load(const uint8_t* bytes) { return unpack(load_unaligned<uint32_t>(bytes)); }
    /// Rounds both fields to the nearest value that can be stored.
    uint32_t pack() const;
};

}  // namespace faiss_bebr
