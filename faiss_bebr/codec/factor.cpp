#include "faiss_bebr/codec/factor.h"

#include <algorithm>

namespace faiss_bebr {

namespace {

/// The nearest of the floats whose bits are bias + (field << shift), for fields up to `top`.
uint32_t nearest_field(float value, uint32_t bias, int shift, uint32_t top) {
    const uint32_t bits = value > 0 ? std::max(load_unaligned<uint32_t>(&value), bias) : bias;
    return std::min((bits - bias + (1U << (shift - 1))) >> shift, top);
}

}  // namespace

uint32_t Factor::pack() const {
    constexpr int kRatioBits = 15;
    const uint32_t length_field = nearest_field(length, kLengthBias, kRatioBits - kLengthShiftRight,
                                                kLengthMask >> kRatioBits);
    return length_field << kRatioBits |
           nearest_field(ratio, kRatioBias, kRatioShiftLeft, kRatioMask);
}

}  // namespace faiss_bebr
