#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/base/span.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

enum class CentroidBits : uint8_t { Bytes, Nibbles };

/// The offsets of some centroids from their mean, in bytes or in nibbles. Lengths and products are
/// in `unit`s, with which the largest value is 127. Immutable.
class RoundedCentroids {
public:
    RoundedCentroids(Rows centroids, const std::vector<float>& mean, CentroidBits bits);

    /// A query's values are rounded to within so much of 0.
    int largest_query_value() const { return nibbles_.empty() ? kZeroByte - 1 : INT8_MAX; }
    /// The bytes of a rounded query, and the floats of its products.
    size_t columns() const { return columns_; }
    size_t rows() const { return rows_; }

    /// @param queries  n x columns(), 0 past the last value; overwritten
    /// @param sums     of each query's values
    void write_products(size_t n, int8_t* queries, const int32_t* sums, float* out) const;

    float unit = 0;
    float longest = 0;  ///< the largest length of an offset
    float noise = 0;  ///< the variance of a value's rounding error, in the row where it is largest
    /// The largest rounding error of a row along the row itself, which a near query adds up in
    /// full.
    float drift = 0;
    std::vector<float> half_squares;  ///< of each offset's length

private:
    /// byte_dots wants a query's bytes unsigned, so they get this added.
    static constexpr int kZeroByte = 64;

    // Both write the rounded values.
    void keep_bytes(size_t row, const std::vector<float>& values, std::vector<float>& rounded);
    void keep_nibbles(size_t row, const std::vector<float>& values, std::vector<float>& rounded);

    size_t columns_;
    size_t rows_;
    AlignedVector<int8_t> bytes_;
    AlignedVector<uint8_t> nibbles_;
    std::vector<float> byte_sums_;
    std::vector<float> steps_;  ///< nibble u stands for 2 u - 15 of its row's
};

}  // namespace faiss_bebr
