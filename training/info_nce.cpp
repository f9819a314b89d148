#include "training/info_nce.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <functional>
#include <limits>
#include <numeric>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/towers/rowwise.h"

namespace faiss_bebr::training {
namespace {

constexpr float kMasked = -std::numeric_limits<float>::infinity();
/// Bounds the scores in memory, however long the queue is.
constexpr size_t kAnchorsAtOnce = 512;
/// Rows of scores are padded to this many, so that sums over them can run in vector registers.
constexpr size_t kLanes = 16;

/// exp(x) for x <= 0, to a relative 3e-6; unlike std::exp, the compiler vectorizes it. Results
/// that are too small to matter are 0, which keeps slow subnormal numbers out of the gradients.
float fast_exp(float x) {
    constexpr float kLeast = -40;
    constexpr float kRounder = 0x1.8p23F;  // adding it leaves the nearest integer in the low bits
    const float power = (x > kLeast ? x : kLeast) * 1.442695041F;
    const float shifted = power + kRounder;
    const float r = (power - (shifted - kRounder)) * 0.6931471806F;
    const float series = 1 + r * (1 + r * (1.F / 2 + r * (1.F / 6 + r * (1.F / 24 + r / 120))));
    const uint32_t exponent = (load_unaligned<uint32_t>(&shifted) + 127) << 23;
    return series * load_unaligned<float>(&exponent) * static_cast<float>(x > kLeast);
}

template <class Fold>
float fold_lanes(const float* values, size_t n, float start, const Fold& fold) {
    std::array<float, kLanes> lanes{};
    lanes.fill(start);
    for (size_t i = 0; i < n; i += kLanes) {
#pragma GCC unroll 1  // unrolled, it would no longer be vectorized
        for (size_t lane = 0; lane < kLanes; ++lane) {
            lanes[lane] = fold(lanes[lane], values[i + lane]);
        }
    }
    return std::accumulate(lanes.begin(), lanes.end(), start, fold);
}

/// Masks all but the k highest logits and any that tie with them.
void keep_highest(float* logits, size_t n, size_t k) {
    std::vector<float> order(logits, logits + n);
    // A NaN would break the ordering that nth_element needs.
    std::replace_if(
        order.begin(), order.end(), [](float x) { return std::isnan(x); }, kMasked);
    const auto kth = order.begin() + static_cast<ptrdiff_t>(k - 1);
    std::nth_element(order.begin(), kth, order.end(), std::greater<>());
    std::transform(logits, logits + n, logits,
                   [least = *kth](float x) { return x < least ? kMasked : x; });
}

/// Replaces the logits by `factor` times the loss's derivatives.
/// @return the loss
double cross_entropy(float& positive, float* negatives, size_t n, float factor) {
    const float top =
        fold_lanes(negatives, n, positive, [](float a, float b) { return a > b ? a : b; });
    std::transform(negatives, negatives + n, negatives,
                   [top](float x) { return fast_exp(x - top); });
    const float of_negatives = fold_lanes(negatives, n, 0, std::plus<>());
    const float total = of_negatives + std::exp(positive - top);
    const double loss = std::log(static_cast<double>(total)) + (top - positive);
    scale(negatives, factor / total, n);
    positive = -factor * of_negatives / total;
    return loss;
}

/// The logits of some anchors against every negative, and then their derivatives.
class Logits {
public:
    Logits(Rows anchors, const Origin* origins, const std::vector<Negatives>& negatives,
           float inverse_temperature)
        : anchors_(anchors), negatives_(negatives) {
        size_t width = 0;
        for (const Negatives& group : negatives) {
            firsts_.push_back(width);
            width += group.vectors.rows;
        }
        values = Matrix(anchors.rows, round_up(width + 1, kLanes));
        for (size_t i = 0; i < anchors.rows; ++i) {
            std::fill(values.row(i) + width, values.row(i + 1), kMasked);
        }
        const FalseNegatives false_negatives(origins, anchors.rows);
        for (size_t g = 0; g < negatives.size(); ++g) {
            const Negatives& group = negatives[g];
            float* first = values.row(0) + firsts_[g];
            for (size_t i = 0; i < anchors.rows && group.log_weight != 0; ++i) {
                std::fill_n(first + i * values.cols, group.vectors.rows, group.log_weight);
            }
            gemm(anchors, Transpose::No, group.vectors, Transpose::Yes, first, values.cols,
                 inverse_temperature, 1);
            false_negatives.mask(group.origins, group.vectors.rows, first, values.cols);
        }
    }

    /// Passes the derivatives back to the anchors and the negatives.
    void backward(float* of_anchors) const {
        for (size_t g = 0; g < negatives_.size(); ++g) {
            const Negatives& group = negatives_[g];
            const Rows slopes = values.view().some_cols(firsts_[g], group.vectors.rows);
            gemm(slopes, Transpose::No, group.vectors, Transpose::No, of_anchors, anchors_.cols, 1,
                 1);
            if (group.gradient != nullptr) {
                gemm(slopes, Transpose::Yes, anchors_, Transpose::No, group.gradient->row(0),
                     anchors_.cols, 1, 1);
            }
        }
    }

    Matrix values;

private:
    Rows anchors_;
    const std::vector<Negatives>& negatives_;
    std::vector<size_t> firsts_;
};

}  // namespace

double InfoNce::operator()(const Positives& pairs, const std::vector<Negatives>& negatives) const {
    const size_t n = pairs.anchors.rows;
    const size_t width = pairs.anchors.cols;
    const float factor = weight / (temperature * static_cast<float>(n));
    std::vector<double> losses(n);
    for (size_t first = 0; first < n; first += kAnchorsAtOnce) {
        const size_t count = std::min(kAnchorsAtOnce, n - first);
        Logits logits(pairs.anchors.some_rows(first, count), pairs.origins + first, negatives,
                      1 / temperature);
        parallel_for(count, [&](size_t row) {
            const size_t i = first + row;
            float* scores = logits.values.row(row);
            if (hard_negatives > 0 && hard_negatives < logits.values.cols) {
                keep_highest(scores, logits.values.cols, hard_negatives);
            }
            const float* anchor = pairs.anchors.row(i);
            float slope = (dot(anchor, pairs.positives.row(i), width) - margin) / temperature;
            losses[i] = cross_entropy(slope, scores, logits.values.cols, factor);
            add_scaled(pairs.of_anchors->row(i), slope, pairs.positives.row(i), width);
            if (pairs.of_positives != nullptr) {
                add_scaled(pairs.of_positives->row(i), slope, anchor, width);
            }
        });
        logits.backward(pairs.of_anchors->row(first));
    }
    return weight * std::accumulate(losses.begin(), losses.end(), 0.0) / static_cast<double>(n);
}

}  // namespace faiss_bebr::training
