#include "faiss_bebr/scan/prepared_query.h"

#include <algorithm>
#include <array>
#include <cassert>
#include <cmath>

#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

PreparedQuery::PreparedQuery(const FloatQuery& query, size_t head_bytes, float sigmas,
                             bool is_range)
    : query_(query), head_(query.weights, head_bytes, lead_groups_for(*query.codec, head_bytes)) {
    tail_.assign(query.weights + 8 * head_bytes, query.sign_bytes - head_bytes);
    // Drift lifts all near rows alike, so within the noise it matters against a radius alone.
    const auto drift = [&](const RoundedWeights& part) {
        return is_range ? part.drift : part.excess_drift();
    };
    margin_ = RoundedWeights::kNoiseSigmas * std::hypot(head_.noise, tail_.noise) + drift(head_) +
              drift(tail_) + query.scale_error;
    const HeadBound bound(*query.codec, head_bytes, query.weights);
    const float noise = bound.slope * head_.noise;
    slope_ = bound.slope;
    tail_allowance_ =
        slope_ * drift(head_) + query.scale_error +
        std::max(sigmas * std::hypot(bound.spread, noise), RoundedWeights::kNoiseSigmas * noise);
    /// A risky bound rules a vector out even if it is within the margin of the threshold. This
    /// share of the margin keeps the recall that the `two-stage` benchmark shows without that rule.
    constexpr float kMarginShare = 0.2F;
    tail_allowance_ += sigmas < kSafeSigmas && bound.spread > 0 ? kMarginShare * margin_ : 0;
}

void PreparedQuery::narrow(BoundedRow* rows, size_t count, float* lowers) const {
    /// How far ahead bytes are loaded. Speed in the `flat` benchmark sets it.
    constexpr size_t kRowsAhead = 8;
    assert(count > 0 && count <= kMostRows);
    const size_t tail_bytes = rows->store->layout().row_bytes();
    std::array<const uint8_t*, kMostRows> tails;
    std::array<CodeStore::Words, kMostRows> words;
    std::array<int32_t, kMostRows> sums;
    for (size_t located = 0, done = 0; done < count; done += 4) {
        for (; located < std::min(count, done + 4 + kRowsAhead); ++located) {
            const BoundedRow& one = rows[located];
            tails[located] = one.store->row(one.row);
            words[located] = one.store->words(one.row);
            prefetch_bytes(tails[located], tail_bytes);
            prefetch_line(words[located].factor);
            prefetch_line(words[located].bias);
        }
        tail_.sums(&tails[done], std::min<size_t>(4, count - done), &sums[done]);
    }

    const float share = 1 / slope_;
    const FloatQuery query = query_;  // A copy that no store below can alias.
    for (size_t i = 0; i < count; ++i) {
        BoundedRow& one = rows[i];
        const RowTerms row = query.terms(words[i].factor, words[i].bias, one.base);
        const float head = (one.upper - FloatQuery::score(row, one.base, tail_allowance_)) * share;
        const float base_error = one.base_error * (1 + row.gain);
        const float score =
            FloatQuery::score(row, one.base, tail_.estimate(sums[i])) + head - base_error;
        const float margin =
            row.scale * margin_ + std::fabs(base_error) +
            FloatQuery::kFloatError * (std::fabs(one.base) + std::fabs(row.penalty));
        lowers[i] = std::min(score - margin, one.upper);
        one.upper = std::min(score + margin, one.upper);
    }
}

}  // namespace faiss_bebr
