#include "faiss_bebr/index/ivf/centroid_search.h"

#include <algorithm>
#include <array>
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

/// Of the difference between two rough scores, whose deviation is 1.4 times that of one.
constexpr float kMarginSigmas = 5;
constexpr size_t kQueriesAtOnce = 16;
/// Rounded centroids are told apart if in doubt are no more than this many beyond twice the k.
/// That grows with their number.
constexpr size_t kFewCentroids = 16;
constexpr size_t kCentroidsPerFew = 32;

std::vector<float> checked_mean(Rows centroids) {
    require(are_in_range(centroids.data, centroids.rows * centroids.cols),
            "a centroid of the quantizer is not finite");
    return mean_row(centroids);
}

}  // namespace

CentroidSearch::CentroidSearch(const float* centroids, size_t count, size_t d, Metric metric,
                               CentroidBits bits)
    : centroids_(centroids),
      count_(count),
      d_(d),
      metric_(metric),
      bits_(bits),
      mean_(checked_mean({centroids, count, d})),
      rounded_({centroids, count, d}, mean_, bits) {}

CentroidSearch CentroidSearch::for_queries(const float* centroids, size_t count, size_t d,
                                           Metric metric) {
    // Speed in the `high-recall-ivf` and `short-lists` benchmarks sets these.
    constexpr size_t kLeastValues = size_t{1} << 19;
    constexpr size_t kAsked = 32;
    constexpr size_t kNearest = 16;
    if (count * d >= kLeastValues && count >= 8 * kAsked) {
        // A centroid's neighbors among the others are about as crowded as a query's.
        CentroidSearch search(centroids, count, d, metric, CentroidBits::Nibbles);
        std::array<Probe, kNearest> nearest;
        size_t compared = 0;
        for (size_t i = 0; i < kAsked; ++i) {
            compared +=
                search.search(1, centroids + i * count / kAsked * d, kNearest, nearest.data());
        }
        if (compared <=
            (kNearest + std::max(kFewCentroids, count / (2 * kCentroidsPerFew))) * kAsked) {
            return search;
        }
    }
    return {centroids, count, d, metric};
}

CentroidSearch::Rounded CentroidSearch::round_query(const float* x, float* offset,
                                                    int8_t* bytes) const {
    const Kernels& simd = kernels();
    simd.add_scaled(metric_ == Metric::L2 ? -1 : 0, mean_.data(), x, d_, offset);
    // Never far below the centroids' unit, so that their squares stay in range beside the products.
    const float least = metric_ == Metric::L2 ? rounded_.unit / 1024 : 0x1p-60F;
    const float unit = std::max(
        simd.max_abs(offset, d_) / static_cast<float>(rounded_.largest_query_value()), least);
    const Rounding rounding = simd.round_to_bytes(offset, d_, 1 / unit, bytes);
    std::fill(bytes + d_, bytes + rounded_.columns(), 0);
    const float length = std::sqrt(rounding.energy);
    const float longest = rounded_.longest;
    const float variance = rounding.squared_error / static_cast<float>(d_) * longest * longest +
                           rounding.energy * rounded_.noise;
    // Errors are not always as good as random: small values all round to zero, and equal ones
    // alike.
    // A centroid shares the query's signs at most, and has its length spread over d values.
    const float random = kMarginSigmas * std::sqrt(variance);
    const float aligned = length * rounded_.drift + std::fabs(rounding.shortfall) * longest /
                                                        std::sqrt(static_cast<float>(d_));
    return {unit, std::max(random, 2 * aligned - random) + 1, rounding.sum};
}

size_t CentroidSearch::choose(const float* x, float* rough, const Rounded& rounded, size_t k,
                              Probe* out) const {
    const Kernels& simd = kernels();
    if (metric_ == Metric::L2) {
        simd.add_scaled(-rounded_.unit / rounded.unit, rounded_.half_squares.data(), rough, count_,
                        rough);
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
    const float unit = (l2 ? 2.0F : 1.0F) * rounded.unit * rounded_.unit;
    const float common = exact_score(metric_, x, mean_.data(), d_);
    std::fill_n(out, count_, common);
    kernels().add_scaled(unit, rough, out, count_, out);
    const float reach = rounded_.longest * rounded_.unit;
    const float largest_terms =
        l2 ? 2 * (reach * reach - common)
           : std::sqrt(dot(x, x, d_)) * (std::sqrt(dot(mean_.data(), mean_.data(), d_)) + reach);
    return unit * rounded.margin + FloatQuery::kFloatError * largest_terms;
}

size_t CentroidSearch::search(size_t n, const float* x, size_t k, Probe* out,
                              const RoughScores* all) const {
    assert(k > 0 && k <= count_);
    const size_t most = std::min(n, kQueriesAtOnce);
    const size_t columns = rounded_.columns();
    Scratch<float> offset(d_);
    Scratch<int8_t> bytes(most * columns);
    Scratch<float> rough(most * rounded_.rows());
    std::array<Rounded, kQueriesAtOnce> rounded;
    std::array<int32_t, kQueriesAtOnce> sums;
    size_t total = 0;
    for (size_t first = 0; first < n; first += most) {
        const size_t count = std::min(most, n - first);
        for (size_t q = 0; q < count; ++q) {
            rounded[q] = round_query(x + (first + q) * d_, offset.data(), &bytes[q * columns]);
            sums[q] = rounded[q].sum;
        }
        rounded_.write_products(count, bytes.data(), sums.data(), rough.data());
        for (size_t q = 0; q < count; ++q) {
            const size_t at = first + q;
            float* const own = &rough[q * rounded_.rows()];
            const size_t compared = choose(x + at * d_, own, rounded[q], k, out + at * k);
            total += compared;
            if (all != nullptr) {
                all->errors[at] =
                    compared > 2 * k + std::max(kFewCentroids, count_ / kCentroidsPerFew)
                        ? HUGE_VALF
                        : write_scores(x + at * d_, own, rounded[q],
                                       all->values + at * all->stride);
            }
        }
    }
    return total;
}

}  // namespace faiss_bebr
