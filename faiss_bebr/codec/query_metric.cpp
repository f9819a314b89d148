#include "faiss_bebr/codec/query_metric.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "faiss_bebr/codec/fit_steps.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

/// Time to train sets it.
constexpr size_t kMostDirections = 1536;
/// Every direction gets this share of the mean weight, leaving aside the first, which may be that
/// of a large mean. Recall in the `queries` benchmark sets it.
constexpr float kEvenShare = 0.06F;
/// With a lower weight, an axis would be too long for half floats.
constexpr float kLeastWeight = 0x1p-14F;

}  // namespace

QueryMetric::QueryMetric(const Matrix& directions, Random& random) {
    const size_t d = directions.cols;
    Eigen eigen = principal_directions(directions, std::min(d, kMostDirections), random);
    const std::vector<float>& values = eigen.values;
    const float rest = std::accumulate(values.begin() + 1, values.end(), 0.0F) +
                       static_cast<float>(d - values.size()) * values.back();
    const float even = kEvenShare * rest / static_cast<float>(d);
    for (const float value : values) {
        weights_.push_back(std::max(std::sqrt((value + even) / (values[0] + even)), kLeastWeight));
    }
    directions_ = std::move(eigen.vectors);
}

Matrix QueryMetric::scaled(Rows rows, float power) const {
    const float last = std::pow(weights_.back(), power);
    // Unless the directions are complete, all is scaled as the last, and they add their difference.
    const float common = directions_.rows < directions_.cols ? last : 0;
    Matrix scaled_directions = directions_;
    for (size_t j = 0; j < directions_.rows; ++j) {
        kernels().add_scaled(std::pow(weights_[j], power) - common, directions_.row(j), nullptr,
                             directions_.cols, scaled_directions.row(j));
    }
    Matrix result(rows);
    gemm(times_transposed(rows, directions_), Transpose::No, scaled_directions, Transpose::No,
         result.row(0), result.cols, 1, common);
    return result;
}

}  // namespace faiss_bebr
