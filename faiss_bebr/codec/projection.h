#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/base/half.h"
#include "faiss_bebr/base/span.h"

namespace faiss_bebr {

/// Rounds each row of d halves to a byte times a step of the row's own.
void round_rows_to_bytes(std::vector<Half>& rows, size_t d);
/// Rounds the first `fine_rows` so, and each other row to a nibble: an odd number from -15 to 15,
/// times a step that keeps the row's length. That moves it by about a tenth of its length.
void round_rows_to_nibbles(std::vector<Half>& rows, size_t d, size_t fine_rows);

/// The dot products of vectors with the rows of a matrix.
///
/// For a single vector that takes as long as reading the matrix. So rows that were rounded as above
/// are also kept as bytes or nibbles, and multiplied with the vector rounded to 16 bits.
class Projection {
public:
    /// @param rows  must outlive this
    Projection(const std::vector<Half>& rows, size_t d);

    bool is_rounded() const { return !steps_.empty(); }
    bool has_nibbles() const { return !nibbles_.empty(); }
    /// How much of the matrix `apply` reads.
    size_t read_bytes() const {
        return is_rounded() ? bytes_.size() + nibbles_.size() : count_ * d_ * sizeof(Half);
    }

    /// The most by which `apply` rounds a value of x; 0 if it works in floats.
    float rounding(const float* x) const;
    /// x is n x d, and `out` n x rows.
    void apply(size_t n, const float* x, float* out) const;

private:
    bool keep_bytes(size_t row);
    void keep_nibbles(size_t row);

    const Half* halves_;
    size_t d_;
    size_t count_;
    size_t columns_;                  ///< d, padded for the kernels
    size_t fine_rows_;                ///< the first rows, which are in bytes
    AlignedVector<int8_t> bytes_;     ///< as short_dots takes them
    AlignedVector<uint8_t> nibbles_;  ///< as nibble_dots takes them
    std::vector<float> steps_;
    float top_;  ///< the largest rounded value with which no sum can overflow
};

}  // namespace faiss_bebr
