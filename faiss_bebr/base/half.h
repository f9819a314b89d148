#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace faiss_bebr {

/// The bits of an IEEE half-precision float. A single query is as slow as reading the matrix that
/// turns it into weights, so those matrices are kept at half the size.
using Half = uint16_t;

/// Rounds to the nearest half; values beyond its range become the largest finite one.
Half to_half(float value);
std::vector<Half> to_halves(const std::vector<float>& values);
/// Exact for finite halves.
float to_float(Half half);
std::vector<float> to_floats(const std::vector<Half>& halves);

constexpr bool is_finite(Half half) {
    return (half & 0x7c00) != 0x7c00;
}

}  // namespace faiss_bebr
