#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "faiss_bebr/scan/goal.h"
#include "faiss_bebr/scan/kth_best.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

/// The score that a vector needs: the k-th best of the lower bounds seen so far, or the radius.
class Threshold {
public:
    Threshold(const FloatQuery& query, const SearchGoal& goal)
        : lowers_(goal.top_size(), goal.min_score) {
        if (query.penalty == Penalty::SquaredLength) {
            penalty_error_ = query.penalty_error;
            query_length_ = std::sqrt(-query.base);
        }
        cut_ = cut_for(lowers_.value());
    }

    /// The upper bound that a vector needs.
    float cut() const { return cut_; }
    /// The same if its score is to reach `score`.
    float cut_for(float score) const {
        // The kernel knows nothing of a penalty's error. But a row at the threshold is no longer
        // than this, and the error may have moved both its score and the threshold.
        const float longest = query_length_ + std::sqrt(std::max(-score, 0.0F));
        return penalty_error_ > 0 && std::isfinite(score)
                   ? score - 2 * penalty_error_ * longest * longest
                   : score;
    }

    /// They count from the next `raise`.
    void add(const float* lowers, size_t count) { lowers_.add(lowers, count); }
    void add(const Threshold& other) { lowers_.add(other.lowers_); }

    void raise() {
        lowers_.raise();
        cut_ = cut_for(lowers_.value());
    }

private:
    KthBest lowers_;
    float penalty_error_ = 0;
    float query_length_ = 0;  ///< from the centre
    float cut_;
};

}  // namespace faiss_bebr
