#include "faiss_bebr/scan/prepared_query.h"

#include <algorithm>
#include <array>
#include <cassert>
#include <cmath>

#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

/// A long tail is read in two steps, of which this is the first. Set by the `high-recall-ivf`
/// benchmark.
constexpr size_t kNearBytes = 96;
/// The bound after that step allows so many more deviations than the head's, so it adds few misses.
/// The number is an estimate.
constexpr float kMoreSigmas = 1.5F;
/// A risky bound rules a vector out even if it is within the margin of the threshold. This share of
/// the margin keeps the recall that the `two-stage` benchmark shows without that rule.
constexpr float kMarginShare = 0.2F;

size_t near_bytes_of(size_t tail_bytes) {
    return tail_bytes >= 2 * kNearBytes ? kNearBytes : tail_bytes;
}

}  // namespace

PreparedQuery::PreparedQuery(const FloatQuery& query, size_t head_bytes, float sigmas)
    : query_(query),
      head_(query.weights, head_bytes, lead_groups_for(*query.codec, head_bytes)),
      near_bytes_(near_bytes_of(query.sign_bytes - head_bytes)),
      far_bytes_(query.sign_bytes - head_bytes - near_bytes_) {
    near_.assign(query.weights + 8 * head_bytes, near_bytes_);
    far_.assign(query.weights + 8 * (head_bytes + near_bytes_), far_bytes_);
    // Where no score is held to its bounds (rescorer.h), those must not fail.
    const bool is_safe = sigmas >= kSafeSigmas;
    const float noise_sigmas = is_safe ? kSafeSigmas : RoundedWeights::kNoiseSigmas;
    const auto drift = [&](const RoundedWeights& part) {
        return is_safe ? part.drift : part.excess_drift();
    };
    const float near_noise = std::hypot(head_.noise, near_.noise);
    margin_ = noise_sigmas * std::hypot(near_noise, far_.noise) + drift(head_) + drift(near_) +
              drift(far_) + query.scale_error;

    const auto bound = [&](const HeadBound& rest, float own_sigmas, float noise, float drifts) {
        noise *= rest.slope;
        return Bound{rest.slope, rest.slope * drifts + query.scale_error +
                                     std::max(own_sigmas * std::hypot(rest.spread, noise),
                                              noise_sigmas * noise) +
                                     (!is_safe && rest.spread > 0 ? kMarginShare * margin_ : 0)};
    };
    const float head_energy = dot(query.weights, query.weights, 8 * head_bytes);
    by_head_ = bound({*query.codec, head_bytes, {head_energy, near_.energy + far_.energy}}, sigmas,
                     head_.noise, drift(head_));
    by_near_step_ =
        bound({*query.codec, head_bytes + near_bytes_, {head_energy + near_.energy, far_.energy}},
              sigmas + kMoreSigmas, near_noise, drift(head_) + drift(near_));
}

void PreparedQuery::narrow(BoundedRows& rows, float cut) const {
    // Copies that no store below can alias.
    const FloatQuery query = query_;
    const RoundedWeights near = near_;
    const RoundedWeights far = far_;
    const Bound by_head = by_head_;
    const Bound by_near_step = by_near_step_;
    const float margin = margin_;
    const bool has_far_step = far_bytes_ > 0;

    BoundedRows::Each<int32_t> sums;
    BoundedRows::Each<float> scales;
    BoundedRows::Each<float> scores;  // as if the far step added nothing
    BoundedRows::Each<float> margins;
    near_.sums(rows.tails.data(), rows.count, sums.data());
    const float share = 1 / by_head.slope;
    size_t count = 0;
    for (size_t i = 0; i < rows.count; ++i) {
        const float base = rows.bases[i];
        const RowTerms row = query.terms(rows.factors[i], rows.biases[i], base);
        const float known =
            (rows.uppers[i] - FloatQuery::score(row, base, by_head.allowance)) * share +
            row.scale * near.estimate(sums[i]);
        const float base_error = rows.base_errors[i] * (1 + row.gain);
        const float float_error =
            FloatQuery::kFloatError * (std::fabs(base) + std::fabs(row.penalty));
        float upper = rows.uppers[i];
        if (has_far_step) {
            upper = std::min(upper, FloatQuery::score(row, base, by_near_step.allowance) +
                                        by_near_step.slope * (known + float_error));
        }
        // Without a branch on whether a row stays, which is as good as random.
        rows.tags[count] = rows.tags[i];
        rows.tails[count] = rows.tails[i] + near_bytes_;
        rows.uppers[count] = upper;
        scales[count] = row.scale;
        scores[count] = FloatQuery::score(row, base, 0) + known - base_error;
        margins[count] = row.scale * margin + std::fabs(base_error) + float_error;
        count += upper < cut ? 0 : 1;
    }
    rows.count = count;

    if (has_far_step) {
        for (size_t i = 0; i < count; ++i) {
            prefetch_bytes(rows.tails[i], far_bytes_);
        }
        far_.sums(rows.tails.data(), count, sums.data());
        for (size_t i = 0; i < count; ++i) {
            scores[i] += scales[i] * far.estimate(sums[i]);
        }
    }
    for (size_t i = 0; i < count; ++i) {
        rows.lowers[i] = std::min(rows.uppers[i], scores[i] - margins[i]);
        rows.uppers[i] = std::min(rows.uppers[i], scores[i] + margins[i]);
    }
}

}  // namespace faiss_bebr
