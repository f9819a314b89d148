#include <gtest/gtest.h>

#include <cmath>

#include "faiss_bebr/base/best_first.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/scan/goal.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

/// Spread evenly, with ties, with far outliers, with infinities, or all alike.
Scratch<Scored> drawn(size_t n, Random& random) {
    const size_t kind = random.below(5);
    Scratch<Scored> items(n);
    for (size_t i = 0; i < n; ++i) {
        const float value = kind == 4 ? 1e-42F : random.normal();
        items[i] = {kind == 1 ? std::round(value) : value, 0, i,
                    static_cast<idx_t>(random.below(n))};
    }
    items[0].score = kind == 2 ? 3e38F : kind == 3 ? HUGE_VALF : items[0].score;
    items[n / 2].score = kind == 2 ? -3e38F : kind == 3 ? -HUGE_VALF : items[n / 2].score;
    return items;
}

TEST(BestFirst, SortsAndSelectsAsTheStandardSortDoes) {
    Random random(1);
    for (size_t n = 1; n < 6000; n += 1 + n / 30) {
        Scratch<Scored> items = drawn(n, random);
        std::vector<float> scores;
        for (const Scored& item : items) {
            scores.push_back(item.score);
        }
        Scratch<Scored> expected = items;
        std::sort(expected.begin(), expected.end());
        sort_best_first(items);
        for (size_t i = 0; i < n; ++i) {
            ASSERT_EQ(items[i].row, expected[i].row) << "n = " << n;
        }
        const size_t k = 1 + random.below(n % 2 == 0 ? n : std::min<size_t>(n, 40));
        EXPECT_EQ(kernels().kth_largest(scores.data(), n, k), expected[k - 1].score);
        EXPECT_LE(kernels().cut_for_best(scores.data(), n, k), expected[k - 1].score);
    }
}

}  // namespace
}  // namespace faiss_bebr
