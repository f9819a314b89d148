#include "faiss_bebr/index/ivf/stop.h"

#include <cmath>
#include <cstdint>

#include "faiss_bebr/base/span.h"

namespace faiss_bebr {

namespace {

/// The natural logarithm to within 0.06: a float's bits are nearly its logarithm.
float rough_log(float value) {
    constexpr float kOne = 0x3f800000;
    return (static_cast<float>(load_unaligned<int32_t>(&value)) - kOne) * (0.6931472F / 0x1p23F);
}

/// A NaN counts as the least.
float within(float value, float least, float most) {
    return value > least ? std::min(value, most) : least;
}

}  // namespace

Stop::Features Stop::features(Metric metric, float query_length, const QueryProgress& progress) {
    // Neither may depend on how long the query is, or on how dense the data is around it.
    const bool is_l2 = metric == Metric::L2;
    const float unit = std::max(is_l2 ? -progress.next_key : query_length, 0x1p-100F);
    const float most = is_l2 ? 3 : 0x1p60F;
    return {1, rough_log(std::max(progress.share, 0x1p-40F)),
            within((progress.cut - progress.next_key) / unit, -most, most),
            within((progress.first_key - progress.next_key) / unit, -most, most)};
}

float Stop::effort(const Features& weights, const Features& features) {
    float log_missed = 0;
    for (size_t i = 0; i < features.size(); ++i) {
        log_missed += weights[i] * features[i];
    }
    return features[1] - log_missed;
}

Stop::Stop(const RecallRule& rule, double recall, size_t k)
    : limit_(rule.effort.at(recall, k)),
      fixed_share_(std::min(std::exp(double{rule.share.at(recall, k)}), 1.0)) {
    /// Past the k that were measured, the weights predict too few misses. On `wordnet`, so much
    /// more effort for ten times the k makes up for that.
    constexpr double kEffortPerDecade = 1;
    limit_ += static_cast<float>(kEffortPerDecade * std::max(std::log10(k) - 2, 0.0));
    const auto part = static_cast<float>(std::clamp(std::log10(k) - 1, 0.0, 1.0));
    for (size_t i = 0; i < weights_.size(); ++i) {
        weights_[i] = (1 - part) * rule.weights[i] + part * rule.weights[weights_.size() + i];
    }
}

}  // namespace faiss_bebr
