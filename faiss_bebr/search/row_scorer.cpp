#include "faiss_bebr/search/row_scorer.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

constexpr size_t kAtOnce = 64;
/// A miss only costs a node at the edge of the beam, so this is less than a scan allows.
constexpr float kWalkSigmas = 0.25F;
constexpr float kInfinity = std::numeric_limits<float>::infinity();

/// The factor of a forged code can overflow, and a NaN has no place in an order.
float ordered(float key) {
    return std::max(std::numeric_limits<float>::lowest(), key);
}

}  // namespace

RowScorer::RowScorer(const CodeStore& store, Penalty penalty)
    : store_(store),
      penalty_(penalty),
      head_bytes_(store.layout().head_bytes),
      tail_bytes_(store.layout().row_bytes()) {}

void RowScorer::set_query(const float* weights, float base) {
    head_.assign(weights, head_bytes_);
    tail_.assign(weights + 8 * head_bytes_, tail_bytes_);
    base_ = base;
    slope_ = 1;
    room_ = kInfinity;
}

void RowScorer::allow_skipping(const Codec& codec, const float* weights) {
    const HeadBound bound(codec, head_bytes_, weights);
    slope_ = bound.slope;
    room_ = kWalkSigmas * bound.spread;
}

void RowScorer::score(Near* nodes, size_t n) const {
    float lift = 0;
    score_above(nodes, n, -kInfinity, lift);
}

void RowScorer::score_above(Near* nodes, size_t n, float floor, float& lift) const {
    std::array<const uint8_t*, kAtOnce> heads;
    std::array<const uint8_t*, kAtOnce> tails;
    std::array<int32_t, kAtOnce> head_sums;
    std::array<int32_t, kAtOnce> tail_sums;
    std::array<uint8_t, kAtOnce> kept;
    for (Near* const end = nodes + n; nodes < end; nodes += n) {
        n = std::min<size_t>(kAtOnce, end - nodes);
        for (size_t i = 0; i < n; ++i) {
            heads[i] = store_.head(nodes[i].node);
        }
        head_.sums(heads.data(), n, head_sums.data());
        const float bar = floor - std::max(lift, 0.0F);
        size_t count = 0;
        for (size_t i = 0; i < n; ++i) {
            const Terms own = terms(heads[i]);
            nodes[i].key = ordered(own.key(base_, slope_ * head_.estimate(head_sums[i])));
            kept[count] = i;
            count += nodes[i].key + own.scale * room_ < bar ? 0 : 1;
        }
        if (tail_bytes_ == 0) {
            continue;
        }
        for (size_t j = 0; j < count; ++j) {
            tails[j] = store_.row(nodes[kept[j]].node);
            prefetch_bytes(tails[j], std::min<size_t>(tail_bytes_, 512));
        }
        tail_.sums(tails.data(), count, tail_sums.data());
        for (size_t j = 0; j < count; ++j) {
            const size_t i = kept[j];
            const float sum = head_.estimate(head_sums[i]) + tail_.estimate(tail_sums[j]);
            const float key = ordered(terms(heads[i]).key(base_, sum));
            lift += (key >= floor ? 0.25F : 0) * (key - nodes[i].key - lift);
            nodes[i].key = key;
        }
    }
}

float RowScorer::key(Node node) const {
    Near one{0, node};
    score(&one, 1);
    return one.key;
}

float RowScorer::margin(Node node, bool against_radius) const {
    const Terms own = terms(store_.head(node));
    const float noise = std::sqrt(head_.noise * head_.noise + tail_.noise * tail_.noise);
    const float drift = against_radius ? head_.drift + tail_.drift : 0;
    return own.scale * (RoundedWeights::kNoiseSigmas * noise + drift) + own.rounding(base_);
}

}  // namespace faiss_bebr
