#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// The value that a share of the values do not exceed. There must be at least one.
float quantile(std::vector<float> values, float share);

/// Where most rows of a sample lie, by medians, which a few rows cannot move.
class Bulk {
public:
    /// @param sample  in random order
    explicit Bulk(Rows sample);

    /// Whether the row is many times as far from the middle as nine rows in ten.
    bool is_far(const float* row) const;
    /// The numbers of the far rows that are isolated, in order. The other far rows are a cluster of
    /// their own, but these are taken for faults in the data.
    std::vector<size_t> outliers(Rows rows) const;
    /// The distance from the middle that nine rows in ten stay within.
    double spread() const { return spread_; }

private:
    std::vector<float> middle_;
    double spread_ = 0;
};

/// The outliers among rows that are to be clustered: each would take a centroid, or drag one away.
/// None if fewer than `least` rows would be left.
std::vector<size_t> outliers_among(Rows rows, size_t least, uint64_t seed);

/// The mean of the sample's rows that are not far.
std::vector<float> robust_mean(Rows sample);
/// The rows but for those whose numbers are given, in order.
Matrix without_rows(Rows rows, const std::vector<size_t>& dropped);

}  // namespace faiss_bebr
