#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "faiss_bebr/scan/goal.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

/// The score that a vector needs: the k-th best of the lower bounds seen so far, or the radius.
class Threshold {
public:
    Threshold(const FloatQuery& query, const SearchGoal& goal)
        : k_(goal.top_size()), value_(goal.min_score) {
        if (query.penalty == Penalty::SquaredLength) {
            penalty_error_ = query.penalty_error;
            query_length_ = std::sqrt(-query.base);
        }
        cut_ = cut_for(value_);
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
    void add(const float* lowers, size_t count) {
        if (k_ > 0) {
            const size_t first = lowers_.size();
            lowers_.resize(first + count);
            lowers_.resize(first + copy_above(lowers, count, lowers_.data() + first));
        }
    }
    void add(const Threshold& other) { add(other.lowers_.data(), other.lowers_.size()); }

    void raise() {
        if (k_ > 0 && lowers_.size() >= k_) {
            value_ = std::max(value_, kernels().kth_largest(lowers_.data(), lowers_.size(), k_, 0));
            cut_ = cut_for(value_);
            const size_t count = copy_above(lowers_.data(), lowers_.size(), lowers_.data());
            lowers_.resize(k_);
            std::fill(lowers_.data() + count, lowers_.data() + k_, value_);
        }
    }

private:
    /// Without a branch on whether a value stays, which is as good as random.
    size_t copy_above(const float* values, size_t count, float* out) const {
        const float least = value_;
        size_t kept = 0;
        for (size_t i = 0; i < count; ++i) {
            out[kept] = values[i];
            kept += values[i] > least ? 1 : 0;
        }
        return kept;
    }

    size_t k_;  ///< 0 for a range
    float penalty_error_ = 0;
    float query_length_ = 0;  ///< from the centre
    float value_;
    float cut_;
    Scratch<float> lowers_;  ///< the best k, and any since the last `raise`
};

}  // namespace faiss_bebr
