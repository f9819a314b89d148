#pragma once

#include <algorithm>
#include <cstddef>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

/// The k-th best of the scores so far, or a floor until k exceed that.
class KthBest {
public:
    /// @param k  0 keeps the floor
    KthBest(size_t k, float floor) : k_(k), value_(floor) {}

    float value() const { return value_; }
    /// How many it holds. Past k, that is how many more exceed the value than it allows for.
    size_t size() const { return scores_.size(); }

    /// They count from the next `raise`.
    void add(const float* scores, size_t count) {
        if (k_ > 0) {
            const size_t first = scores_.size();
            scores_.reserve(kUsualSize);
            scores_.resize(first + count);
            scores_.resize(first + copy_above(scores, count, scores_.data() + first));
        }
    }
    void add(const KthBest& other) { add(other.scores_.data(), other.size()); }

    void raise() {
        if (k_ > 0 && size() >= k_) {
            value_ = std::max(value_, kernels().kth_largest(scores_.data(), size(), k_));
            const size_t count = copy_above(scores_.data(), size(), scores_.data());
            scores_.resize(k_);
            std::fill(scores_.data() + count, scores_.data() + k_, value_);
        }
    }

private:
    static constexpr size_t kUsualSize = 256;

    /// Without a branch on whether a score stays, which is as good as random.
    size_t copy_above(const float* scores, size_t count, float* out) const {
        const float least = value_;
        size_t kept = 0;
        for (size_t i = 0; i < count; ++i) {
            const float score = scores[i];
            out[kept] = score;
            kept += score > least ? 1 : 0;
        }
        return kept;
    }

    size_t k_;
    float value_;
    Scratch<float> scores_;  ///< the best k, and any since the last `raise`
};

}  // namespace faiss_bebr
