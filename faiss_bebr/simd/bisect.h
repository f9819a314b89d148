#pragma once

#include <cstddef>

namespace faiss_bebr {

/// Values on either side of a pivot.
struct Sides {
    size_t reaching;  ///< how many are at least the pivot
    float above;      ///< the least of those
    float below;      ///< the largest of the others
};

/// So many values are ranked by comparing all pairs, which costs less than a bisection's wrong
/// branches.
constexpr size_t kFewValues = 64;

/// How Kernels::cut_for_best finds its cut among n values: as the k-th largest of the maxima of so
/// many interleaved groups, or if this is 0, by a Bisection that stops within 1.5 k.
static constexpr size_t groups_for_cut(size_t n, size_t k) {
    const size_t groups = k <= 4 ? 16 : k <= 12 ? 32 : kFewValues;
    return n <= groups ? n : k <= 40 ? groups : 0;
}

/// A range of values that holds the k-th largest. A template over an instruction set, as vectors.h
/// requires; `Split` gives the Sides of a pivot.
template <class Split>
struct Bisection {
    float low;
    float high;
    size_t reaching;  ///< how many are at least `low`
    size_t above;     ///< how many exceed `high`
    Split sides;

    void halve(size_t k) {
        const float middle = (low > -__FLT_MAX__ ? low : -__FLT_MAX__) / 2 + high / 2;
        const Sides found = sides(middle > low && middle <= high ? middle : high);
        const bool is_enough = found.reaching >= k;
        low = is_enough ? found.above : low;
        reaching = is_enough ? found.reaching : reaching;
        high = is_enough ? high : found.below;
        above = is_enough ? above : found.reaching;
    }

    float cut_for_best(size_t k) {
        while (low < high && reaching > k + k / 2) {
            halve(k);
        }
        return low;
    }
};

}  // namespace faiss_bebr
