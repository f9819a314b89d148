#pragma once

#include <cstring>

#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

/// The steps of Kernels::search_flips. `update(row, change)` adds change * row to the field, and
/// returns the least barrier - sign * field (a quarter of what that flip adds to the error) with
/// the bit's number in its low bits. Both are copies, which no store can alias.
template <class Update>
size_t take_flip_steps(const FlipSearch search, const Update update) {
    float resting[FlipSearch::kMaxBits];  // the barriers of the bits that may not flip
    float error = 0;
    float best_error = 0;
    size_t best_count = 0;
    float least = update(search.gram, 0.0F);
    for (size_t step = 0; step < search.steps; ++step) {
        uint32_t bit = 0;
        std::memcpy(&bit, &least, sizeof(bit));
        bit &= FlipSearch::kMaxBits - 1;
        search.flips[step] = static_cast<uint16_t>(bit);
        error += search.barrier[bit] - search.signs[bit] * search.field[bit];
        best_count = error < best_error ? step + 1 : best_count;
        best_error = error < best_error ? error : best_error;

        const float sign = -search.signs[bit];
        search.signs[bit] = sign;
        resting[bit] = search.barrier[bit];
        search.barrier[bit] = FlipSearch::kForbidden;
        if (step >= search.tenure) {
            const size_t rested = search.flips[step - search.tenure];
            search.barrier[rested] = resting[rested];
        }
        least = update(search.gram + bit * search.bits, 2 * sign);
    }
    return best_count;
}

}  // namespace faiss_bebr
