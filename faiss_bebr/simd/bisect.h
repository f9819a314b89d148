#pragma once

#include <cstddef>

namespace faiss_bebr {

/// Values on either side of a pivot.
struct Sides {
    size_t reaching;  ///< how many are at least the pivot
    float above;      ///< the least of those
    float below;      ///< the largest of the others
};

/// Whether Kernels::kth_largest must give the k-th largest itself. Only then may an instruction set
/// find it in another way than by `bisect`, whose choice within the slack is the same for all.
constexpr bool must_be_exact(size_t n, size_t slack) {
    return slack == 0 || n <= 64;
}

/// Kernels::kth_largest, given the least and the largest value and `sides(pivot)`.
template <class Split>
float bisect(float low, float high, size_t n, size_t k, size_t slack, const Split& sides) {
    slack = must_be_exact(n, slack) ? 0 : slack;
    if (k == 1) {
        return high;
    }
    while (low < high) {
        const float middle = (low > -__FLT_MAX__ ? low : -__FLT_MAX__) / 2 + high / 2;
        const Sides found = sides(middle > low && middle <= high ? middle : high);
        if (found.reaching >= k && found.reaching <= k + slack) {
            return found.above;
        }
        low = found.reaching > k ? found.above : low;
        high = found.reaching > k ? high : found.below;
    }
    return low;
}

}  // namespace faiss_bebr
