#include "faiss_bebr/index/ivf/centroid_search.h"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "faiss_bebr/base/best_first.h"
#include "faiss_bebr/base/error.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/exact_scores.h"
#include "faiss_bebr/index/result_handler.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

namespace {

/// A query's bytes are its rounded values, within +-63, plus this: byte_dots wants them unsigned.
constexpr int kZeroByte = 64;
/// Of the difference between two rough scores, whose deviation is 1.4 times that of one.
constexpr float kMarginSigmas = 5;
constexpr size_t kQueriesAtOnce = 16;
/// Bytes tell centroids apart if they leave in doubt no more than this many beyond twice the k.
constexpr size_t kFewCentroids = 16;

/// The part of the error of rounding x / unit to `bytes` that lies along x.
float error_along(const float* x, float unit, const int8_t* bytes, size_t d) {
    double product = 0;
    double square = 0x1p-100;
    for (size_t i = 0; i < d; ++i) {
        const double value = double{x[i]} / unit;
        product += value * (value - bytes[i]);
        square += value * value;
    }
    return static_cast<float>(std::fabs(product) / std::sqrt(square));
}

}  // namespace

CentroidSearch::CentroidSearch(const float* centroids, size_t count, size_t d, Metric metric)
    : centroids_(centroids),
      count_(count),
      d_(d),
      metric_(metric),
      quads_(divide_up(d, 4)),
      padded_(round_up(count, kPanelRows)),
      panels_(padded_ * 4 * quads_),
      byte_sums_(count),
      half_squares_(count) {
    require(are_in_range(centroids, count * d), "a centroid of the quantizer is not finite");
    const Kernels& simd = kernels();
    mean_ = mean_row({centroids, count, d});
    std::vector<float> offset(d);
    float largest = 0x1p-60F;
    for (size_t i = 0; i < count; ++i) {
        simd.add_scaled(-1, mean_.data(), centroids + i * d, d, offset.data());
        largest = std::max(largest, simd.max_abs(offset.data(), d));
    }
    unit_ = largest / 127;
    std::vector<int8_t> bytes(4 * quads_);
    for (size_t i = 0; i < count; ++i) {
        simd.add_scaled(-1, mean_.data(), centroids + i * d, d, offset.data());
        byte_sums_[i] =
            static_cast<float>(simd.round_to_bytes(offset.data(), d, 1 / unit_, bytes.data()).sum);
        half_squares_[i] = dot(offset.data(), offset.data(), d) / unit_ / unit_ / 2;
        longest_ = std::max(longest_, std::sqrt(2 * half_squares_[i]));
        drift_ = std::max(drift_, error_along(offset.data(), unit_, bytes.data(), d));
        int8_t* const first = &panels_[4 * (i / kPanelRows * kPanelRows * quads_ + i % kPanelRows)];
        for (size_t quad = 0; quad < quads_; ++quad) {
            std::copy_n(&bytes[4 * quad], 4, first + 4 * kPanelRows * quad);
        }
    }
}

CentroidSearch::Rounded CentroidSearch::round_query(const float* x, float* offset,
                                                    uint8_t* bytes) const {
    const Kernels& simd = kernels();
    simd.add_scaled(metric_ == Metric::L2 ? -1 : 0, mean_.data(), x, d_, offset);
    // Never far below the centroids' unit, so that their squares stay in range beside the products.
    const float least = metric_ == Metric::L2 ? unit_ / 1024 : 0x1p-60F;
    const float unit = std::max(simd.max_abs(offset, d_) / (kZeroByte - 1), least);
    const Rounding rounding =
        simd.round_to_bytes(offset, d_, 1 / unit, reinterpret_cast<int8_t*>(bytes));
    for (size_t i = 0; i < d_; ++i) {
        bytes[i] += kZeroByte;
    }
    const float length = std::sqrt(dot(offset, offset, d_)) / unit;
    const float variance = rounding.squared_error / static_cast<float>(d_) * longest_ * longest_ +
                           length * length / 12;
    // Errors are not always as good as random: small values all round to zero, and equal ones
    // alike.
    // A centroid shares the query's signs at most, and has its length spread over d values.
    const float random = kMarginSigmas * std::sqrt(variance);
    const float aligned = length * drift_ + std::fabs(rounding.shortfall) * longest_ /
                                                std::sqrt(static_cast<float>(d_));
    return {unit, std::max(random, 2 * aligned - random) + 1};
}

size_t CentroidSearch::choose(const float* x, float* rough, const Rounded& rounded, size_t k,
                              Probe* out) const {
    const Kernels& simd = kernels();
    simd.add_scaled(-kZeroByte, byte_sums_.data(), rough, count_, rough);
    if (metric_ == Metric::L2) {
        simd.add_scaled(-unit_ / rounded.unit, half_squares_.data(), rough, count_, rough);
    }
    Scratch<uint32_t> positions(count_);
    const size_t found = simd.at_least(
        rough, count_, simd.kth_largest(rough, count_, k) - rounded.margin, positions.data());
    require(found >= k, "search: a query is out of the range of floats beside the centroids");
    Scratch<const float*> rows(found);
    for (size_t i = 0; i < found; ++i) {
        rows[i] = centroids_ + positions[i] * d_;
    }
    Scratch<float> scores(found);
    exact_scores(metric_, x, rows.data(), found, d_, scores.data());
    Scratch<Probe> probes(found);
    for (size_t i = 0; i < found; ++i) {
        probes[i] = {scores[i], static_cast<int32_t>(positions[i])};
    }
    sort_best_first(probes);
    std::copy_n(probes.begin(), k, out);
    return found;
}

float CentroidSearch::write_scores(const float* x, const float* rough, const Rounded& rounded,
                                   float* out) const {
    const bool l2 = metric_ == Metric::L2;
    const float unit = (l2 ? 2.0F : 1.0F) * rounded.unit * unit_;
    const float common = exact_score(metric_, x, mean_.data(), d_);
    std::fill_n(out, count_, common);
    kernels().add_scaled(unit, rough, out, count_, out);
    const float reach = longest_ * unit_;
    const float largest_terms =
        l2 ? 2 * (reach * reach - common)
           : std::sqrt(dot(x, x, d_)) * (std::sqrt(dot(mean_.data(), mean_.data(), d_)) + reach);
    return unit * rounded.margin + FloatQuery::kFloatError * largest_terms;
}

void CentroidSearch::search(size_t n, const float* x, size_t k, Probe* out,
                            const RoughScores* all) const {
    assert(k > 0 && k <= count_);
    const size_t most = std::min(n, kQueriesAtOnce);
    Scratch<float> offset(d_);
    Scratch<uint8_t> bytes(most * 4 * quads_, 0);
    Scratch<float> rough(most * padded_);
    Scratch<Rounded> rounded(most);
    for (size_t first = 0; first < n; first += most) {
        const size_t count = std::min(most, n - first);
        for (size_t q = 0; q < count; ++q) {
            rounded[q] = round_query(x + (first + q) * d_, offset.data(), &bytes[q * 4 * quads_]);
        }
        kernels().byte_dots(bytes.data(), count, panels_.data(), padded_ / kPanelRows, quads_,
                            rough.data());
        for (size_t q = 0; q < count; ++q) {
            const size_t at = first + q;
            const size_t compared =
                choose(x + at * d_, &rough[q * padded_], rounded[q], k, out + at * k);
            if (all != nullptr) {
                all->errors[at] = compared > 2 * k + kFewCentroids
                                      ? HUGE_VALF
                                      : write_scores(x + at * d_, &rough[q * padded_], rounded[q],
                                                     all->values + at * all->stride);
            }
        }
    }
}

}  // namespace faiss_bebr
