#include "faiss_bebr/base/best_first.h"

#include <cassert>
#include <utility>

namespace faiss_bebr {

Scratch<uint64_t> by_falling_score(const float* scores, size_t n) {
    assert(n > 0 && n <= UINT32_MAX);
    // Two digits of n to 2 n values each leave few equal keys.
    const int bits = std::clamp(64 - __builtin_clzll(n), 4, 11);
    const uint32_t digits = 1U << bits;
    float best = scores[0];
    float worst = best;
    for (size_t i = 1; i < n; ++i) {
        best = std::max(best, scores[i]);
        worst = std::min(worst, scores[i]);
    }
    const auto last_key = static_cast<float>(digits * digits - 1);
    const float scale = last_key / (best - worst);

    Scratch<uint64_t> words(n);
    Scratch<uint32_t> starts(size_t{2} * digits, 0);
    uint32_t* const low_starts = starts.data();
    uint32_t* const high_starts = low_starts + digits;
    for (size_t i = 0; i < n; ++i) {
        // Equal or infinite scores give NaNs. Those of the best become 0, and all others the last.
        const float key = scores[i] < best ? std::min(last_key, (best - scores[i]) * scale) : 0;
        const auto whole = static_cast<uint32_t>(key);
        words[i] = uint64_t{whole} << 32 | i;
        ++low_starts[whole & (digits - 1)];
        ++high_starts[whole >> bits];
    }
    for (uint32_t digit = 0, low = 0, high = 0; digit < digits; ++digit) {
        low += std::exchange(low_starts[digit], low);
        high += std::exchange(high_starts[digit], high);
    }
    Scratch<uint64_t> by_low_digit(n);
    for (const uint64_t word : words) {
        by_low_digit[low_starts[(word >> 32) & (digits - 1)]++] = word;
    }
    for (const uint64_t word : by_low_digit) {
        words[high_starts[word >> 32 >> bits]++] = word;
    }
    return words;
}

}  // namespace faiss_bebr
