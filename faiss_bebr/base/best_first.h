#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "faiss_bebr/base/scratch.h"

namespace faiss_bebr {

/// A word for each of n scores, in ascending order. Its low half is the score's position, and its
/// high half a key, which is never lower for a lower score.
Scratch<uint64_t> by_falling_score(const float* scores, size_t n);

/// std::sort, for items whose order is first of all that of a falling `score`. A radix sort of
/// rough keys does most of the work, because half of a comparison sort's branches go wrong.
template <class Item>
void sort_best_first(Scratch<Item>& items) {
    const size_t n = items.size();
    if (n < 2) {
        return;
    }
    Scratch<float> scores(n);
    std::transform(items.begin(), items.end(), scores.begin(),
                   [](const Item& item) { return item.score; });
    const Scratch<uint64_t> words = by_falling_score(scores.data(), n);
    Scratch<Item> sorted(n);
    for (size_t i = 0, first = 0; i < n; ++i) {
        sorted[i] = items[static_cast<uint32_t>(words[i])];
        if (i + 1 == n || words[i + 1] >> 32 != words[i] >> 32) {
            if (i > first) {
                std::sort(&sorted[first], &sorted[i] + 1);
            }
            first = i + 1;
        }
    }
    items.swap(sorted);
}

}  // namespace faiss_bebr
