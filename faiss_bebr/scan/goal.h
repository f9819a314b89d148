#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <tuple>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/scan/selector.h"

namespace faiss_bebr {

/// A stored vector and its raw score in floats.
struct Scored {
    float score;
    uint32_t list;
    size_t row;
    idx_t id;

    /// Best first; of equal scores, the lower id.
    bool operator<(const Scored& other) const {
        return std::tie(other.score, id, list, row) <
               std::tie(score, other.id, other.list, other.row);
    }
};

/// What a search keeps: the best k admitted vectors among those whose score exceeds `min_score`.
struct SearchGoal {
    size_t k = std::numeric_limits<size_t>::max();
    float min_score = -std::numeric_limits<float>::infinity();
    Selector selector;

    bool is_range() const { return k == std::numeric_limits<size_t>::max(); }
    /// k, or 0 for a range; small enough to multiply.
    size_t top_size() const { return is_range() ? 0 : std::min<size_t>(k, 1ULL << 48); }

    /// Leaves in `found` what meets k and min_score, best first.
    void keep_best(Scratch<Scored>& found) const;
};

}  // namespace faiss_bebr
