#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#include "faiss_bebr/simd/kernels.h"

// Packs the rows of a matrix into the panels that byte_dots, short_dots and nibble_dots read.
// `columns` is the padded width, a multiple of 8.

namespace faiss_bebr {

/// A nibble u stands for the odd number 2 u - kLargestNibble.
constexpr int kLargestNibble = 15;

/// Where a row starts, in panels that take `row_bytes` of each row, `run` at a time.
constexpr size_t panel_offset(size_t row, size_t row_bytes, size_t run) {
    return row / kPanelRows * kPanelRows * row_bytes + row % kPanelRows * run;
}

/// @tparam Run  the columns that lie together: 4 for byte_dots, and 2 for short_dots
template <size_t Run>
void pack_bytes(size_t row, const int8_t* values, size_t columns, int8_t* panels) {
    int8_t* const first = panels + panel_offset(row, columns, Run);
    for (size_t i = 0; i < columns; i += Run) {
        std::memcpy(first + i * kPanelRows, values + i, Run);
    }
}

/// @param values  from 0 to kLargestNibble, a byte each
inline void pack_nibbles(size_t row, const uint8_t* values, size_t columns, uint8_t* panels) {
    uint8_t* out = panels + panel_offset(row, columns / 2, 4);
    for (size_t first = 0; first < columns; first += 8, out += 4 * kPanelRows) {
        for (size_t i = 0; i < 4; ++i) {
            out[i] = static_cast<uint8_t>(values[first + i] | values[first + i + 4] << 4);
        }
    }
}

}  // namespace faiss_bebr
