#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/index/recall_state.h"

// A search to a recall takes lists in *steps*, and before each step predicts the share of a full
// scan's results that it still misses. It stops once that is small beside the share of the entries
// that it has scanned, so work goes to the queries that gain most from it. The prediction is a
// Poisson regression (fit_stop.cpp).
//
// It needs the k-th best score so far, and to learn that, a scan must finish what it has begun. So
// steps are scanned in *rounds*, and the steps of a round all use the score from before it.

namespace faiss_bebr {

/// How far a query has come.
struct QueryProgress {
    float first_key;  ///< as in ListRanking, of the first list
    float next_key;   ///< of the first that is not taken
    float cut;        ///< the k-th best score so far
    float share;      ///< of the entries, those that are taken
};

class Stop {
public:
    /// 1, the logarithm of the share, and by how much the cut and the first key exceed the next.
    using Features = std::array<float, 4>;
    /// The rule has weights for k = 10 and for k = 100.
    static constexpr size_t kWeights = 2 * std::tuple_size_v<Features>;
    /// The k-th score of a smaller k varies too much to predict from.
    static constexpr size_t kLeastK = 10;

    /// How many lists are taken after the step that follows `lists`.
    static size_t after_step(size_t lists) { return lists + 1 + lists / 8; }
    /// How many entries end the round that follows `entries`. Set by the `recall` benchmark.
    static size_t after_round(size_t entries, size_t k) {
        return std::max(96 + 8 * std::max(k, kLeastK), 6 * entries);
    }

    /// @param query_length  counts only for the inner product
    static Features features(Metric metric, float query_length, const QueryProgress& progress);
    /// Minus the logarithm of the share that is missed over the share that is scanned.
    static float effort(const Features& weights, const Features& features);

    /// @param rule  not empty   @param recall  below 1
    Stop(const RecallRule& rule, double recall, size_t k);

    bool is_enough(const Features& features) const { return effort(weights_, features) >= limit_; }
    /// The share of the entries that meets the recall if every query scans it.
    double fixed_share() const { return fixed_share_; }

private:
    Features weights_;
    float limit_;
    double fixed_share_;
};

}  // namespace faiss_bebr
