#pragma once

#include <cstddef>
#include <cstdint>

namespace faiss_bebr {

// A row in *nibbles* is a step times odd numbers from -15 to 15 (simd/panels.h).

/// The nearest odd number of steps, up to the largest nibble.
float odd_steps(float value, float step);

/// Writes the odd numbers that follow a row's direction best. One of them is the largest nibble.
/// @param largest  of the sizes of the values; not 0
void round_to_odd(const float* values, size_t d, float largest, float* odd);

/// Rounds a vector so that its largest value is `top`, and returns what 1 stands for.
float round_to_shorts(const float* x, size_t d, float top, int16_t* out);

/// The largest short whose high byte, once the low one is made signed, is still a signed byte.
constexpr float kLargestSplit = 127 * 256 + 127;

/// Some rows in nibbles, as nibble_dots takes them. Borrowed.
struct NibbleRows {
    const uint8_t* panels;
    size_t rows;
    size_t columns;  ///< a multiple of 8

    /// Writes the sums of n vectors with the rows' odd numbers, `stride` apart.
    /// @param rounded  n x columns, up to kLargestSplit
    void sum(size_t n, const int16_t* rounded, size_t stride, float* out) const;
};

}  // namespace faiss_bebr
