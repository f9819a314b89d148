#include "faiss_bebr/codec/outliers.h"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <functional>

#include "faiss_bebr/base/precise.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

// Recall with outliers, heavy tails and small far groups in the `awkward` benchmark sets these.

constexpr size_t kMedianRows = 1024;
/// Among fewer rows, none can be told from the rest.
constexpr size_t kLeastRows = 16;
constexpr double kFarSpreads = 8;
/// A far row is in a cluster if kLeastCluster of at most kMostCompared others are near it.
constexpr size_t kLeastCluster = 8;
constexpr size_t kMostCompared = 512;

}  // namespace

float quantile(std::vector<float> values, float share) {
    assert(!values.empty());
    const auto at = values.begin() + std::lround(share * static_cast<float>(values.size() - 1));
    std::nth_element(values.begin(), at, values.end());
    return *at;
}

Bulk::Bulk(Rows sample) : middle_(sample.cols) {
    const Matrix columns = transposed(sample.some_rows(0, std::min(sample.rows, kMedianRows)));
    for (size_t c = 0; c < columns.rows; ++c) {
        middle_[c] = quantile({columns.row(c), columns.row(c) + columns.cols}, 0.5F);
    }
    std::vector<float> distances(columns.cols);
    for (size_t i = 0; i < distances.size(); ++i) {
        distances[i] = static_cast<float>(
            std::sqrt(precise_squared_distance(sample.row(i), middle_.data(), sample.cols)));
    }
    spread_ = quantile(std::move(distances), sample.rows < kLeastRows ? 1 : 0.9F);
}

bool Bulk::is_far(const float* row) const {
    const double radius = kFarSpreads * spread_;
    return radius > 0 &&
           kernels().squared_distance(row, middle_.data(), middle_.size()) > radius * radius;
}

std::vector<size_t> Bulk::outliers(Rows rows) const {
    std::vector<size_t> far;
    for (size_t i = 0; i < rows.rows; ++i) {
        if (is_far(rows.row(i))) {
            far.push_back(i);
        }
    }
    const size_t step = divide_up(far.size(), kMostCompared);
    const auto distance = [&](const float* a, const float* b) {
        return std::sqrt(kernels().squared_distance(a, b, rows.cols));
    };
    std::vector<size_t> isolated;
    for (const size_t i : far) {
        const double near = distance(rows.row(i), middle_.data()) / 4;
        size_t cluster = 0;
        for (size_t other = 0; other < far.size() && cluster <= kLeastCluster; other += step) {
            cluster += distance(rows.row(i), rows.row(far[other])) < near ? 1 : 0;
        }
        if (cluster <= kLeastCluster) {
            isolated.push_back(i);
        }
    }
    return isolated;
}

std::vector<float> robust_mean(Rows sample) {
    const Bulk bulk(sample);
    std::vector<double> sums(sample.cols);
    double count = 0;
    for (size_t i = 0; i < sample.rows; ++i) {
        if (!bulk.is_far(sample.row(i))) {
            std::transform(sums.begin(), sums.end(), sample.row(i), sums.begin(), std::plus<>());
            ++count;
        }
    }
    std::vector<float> mean(sample.cols);
    std::transform(sums.begin(), sums.end(), mean.begin(),
                   [&](double sum) { return static_cast<float>(sum / count); });
    return mean;
}

Matrix without_rows(Rows rows, const std::vector<size_t>& dropped) {
    Matrix rest(rows.rows - dropped.size(), rows.cols);
    for (size_t i = 0, skipped = 0; i < rows.rows; ++i) {
        if (skipped < dropped.size() && dropped[skipped] == i) {
            ++skipped;
        } else {
            std::copy_n(rows.row(i), rows.cols, rest.row(i - skipped));
        }
    }
    return rest;
}

std::vector<size_t> outliers_among(Rows rows, size_t least, uint64_t seed) {
    constexpr size_t kBulkRows = 1024;
    const std::vector<size_t> outliers =
        Bulk(chosen_rows(rows, Random(seed).sample(rows.rows, kBulkRows))).outliers(rows);
    return rows.rows - outliers.size() < least ? std::vector<size_t>() : outliers;
}

}  // namespace faiss_bebr
