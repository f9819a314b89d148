#pragma once

#include "faiss_bebr/simd/bisect.h"
#include "faiss_bebr/simd/vectors.h"

namespace faiss_bebr {

/// Loops that pick from arrays of scores.
template <class Isa>
class SelectLoops {
public:
    static size_t at_least(const float* values, size_t n, float threshold, uint32_t* positions) {
        size_t count = 0;
        size_t i = 0;
        // Without a branch on each register, which would often be mispredicted.
        for (; i + kFloats <= n; i += kFloats) {
            const uint32_t mask = Isa::at_least(L::floats(values + i), L::broadcast(threshold));
            L::store(positions + count, Isa::compress(Uints(L::numbers()) + uint32_t(i), mask));
            count += __builtin_popcount(mask);
        }
        for (; i < n; ++i) {
            positions[count] = i;
            count += values[i] >= threshold ? 1 : 0;
        }
        return count;
    }

    static void split_hits(Hits& hits, float low, float high, Hits& best) {
        const Hits from = hits;
        Hits kept{hits.scores, hits.tags, 0};
        Hits moved{best.scores, best.tags, 0};
        const auto split = [&](size_t i, uint32_t lanes) __attribute__((always_inline)) {
            const Floats scores = L::floats(from.scores + i);
            const auto tags = L::template load<Uints>(from.tags + i);
            const uint32_t are_best = Isa::at_least(scores, L::broadcast(high)) & lanes;
            L::append(moved, scores, tags, are_best);
            L::append(kept, scores, tags,
                      Isa::at_least(scores, L::broadcast(low)) & lanes & ~are_best);
        };
        size_t i = 0;
        for (; i + kFloats < from.count; i += kFloats) {
            split(i, ~0U);
        }
        split(i, (1U << (from.count - i)) - 1);
        hits.count = kept.count;
        best.count = moved.count;
    }

    static float kth_largest(const float* values, size_t n, size_t k) {
        if (n <= kFewValues) {
            return kth_of_few(values, n, k);
        }
        float few[kFewValues + 2 * kFloats];
        if (groups_for_cut(n, k) != 0) {
            const size_t count =
                copy_between(values, n, cut_for_best(values, n, k), kInfinity, few);
            if (count <= kFewValues) {
                return kth_of_few(few, count, k);
            }
        }
        auto range = bisection(values, n);
        while (range.low < range.high && range.reaching - range.above > kFewValues) {
            range.halve(k);
        }
        return range.low < range.high
                   ? kth_of_few(few, copy_between(values, n, range.low, range.high, few),
                                k - range.above)
                   : range.low;
    }

    static float cut_for_best(const float* values, size_t n, size_t k) {
        switch (groups_for_cut(n, k)) {
            case 0:
                return bisection(values, n).cut_for_best(k);
            case 16:
                return kth_of_maxima<16>(values, n, k);
            case 32:
                return kth_of_maxima<32>(values, n, k);
            case 64:
                return kth_of_maxima<64>(values, n, k);
            default:
                return kth_of_few(values, n, k);
        }
    }

private:
    using L = Lanes<Isa>;
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;
    using Uints = typename Isa::Uints;
    static constexpr size_t kFloats = Isa::kFloats;
    static constexpr float kInfinity = __builtin_inff();
    static constexpr auto kLesser = [](auto a, auto b) { return a < b ? a : b; };
    static constexpr auto kLarger = [](auto a, auto b) { return a > b ? a : b; };

    /// The register of values from `at` on, with minus infinity past the n-th.
    static FAISS_BEBR_INLINE Floats padded(const float* values, size_t n, size_t at) {
        const Ints exists = L::numbers() < static_cast<int32_t>(L::min(n - L::min(n, at), kFloats));
        return exists ? Isa::load_where(values + L::min(n, at), exists) : L::broadcast(-kInfinity);
    }

    /// Stops once it has more than kFewValues.
    static size_t copy_between(const float* values, size_t n, float low, float high, float* out) {
        size_t count = 0;
        const auto copy = [&](Floats some, uint32_t lanes) __attribute__((always_inline)) {
            const uint32_t mask = Isa::at_least(some, L::broadcast(low)) &
                                  Isa::at_least(L::broadcast(high), some) & lanes;
            L::store(out + count, Isa::compress(Uints(some), mask));
            count += __builtin_popcount(mask);
        };
        size_t i = 0;
        for (; i + kFloats <= n && count <= kFewValues; i += kFloats) {
            copy(L::floats(values + i), ~0U);
        }
        copy(padded(values, n, i), (1U << n % kFloats) - 1);
        return count;
    }

    static auto bisection(const float* values, size_t n) {
        Floats least = L::floats(values);
        Floats largest = least;
        L::sweep(n, [&](size_t at, size_t /*part*/, auto /*fresh*/) {
            least = kLesser(least, L::floats(values + at));
            largest = kLarger(largest, L::floats(values + at));
        });
        const auto sides = [values, n](float pivot) {
            Ints reaching = {};
            Floats above = L::broadcast(kInfinity);
            Floats below = -above;
            L::sweep(n, [&](size_t at, size_t /*part*/, auto fresh) {
                const Floats some = L::floats(values + at);
                const Ints reaches = some >= pivot;
                reaching -= Ints(fresh(Floats(reaches)));
                above = kLesser(above, reaches ? some : L::broadcast(kInfinity));
                below = kLarger(below, reaches ? L::broadcast(-kInfinity) : some);
            });
            return Sides{static_cast<size_t>(L::total(reaching)),
                         L::template fold<float>(above, kLesser),
                         L::template fold<float>(below, kLarger)};
        };
        return Bisection<decltype(sides)>{L::template fold<float>(least, kLesser),
                                          L::template fold<float>(largest, kLarger), n, 0, sides};
    }

    template <size_t kGroups>
    static float kth_of_maxima(const float* values, size_t n, size_t k) {
        Floats maxima[kGroups / kFloats];
        const size_t whole = n / kGroups * kGroups;
        FAISS_BEBR_UNROLL
        for (size_t r = 0; r < kGroups / kFloats; ++r) {
            maxima[r] = padded(values, n, whole + r * kFloats);
        }
        for (size_t at = 0; at < whole; at += kGroups) {
            FAISS_BEBR_UNROLL
            for (size_t r = 0; r < kGroups / kFloats; ++r) {
                maxima[r] = kLarger(maxima[r], L::floats(values + at + r * kFloats));
            }
        }
        float stored[kGroups];
        std::memcpy(stored, maxima, sizeof(stored));
        return kth_by_pairs<kGroups>(stored, kGroups, k);
    }

    static float kth_of_few(const float* values, size_t n, size_t k) {
        return n <= 16   ? kth_by_pairs<16>(values, n, k)
               : n <= 32 ? kth_by_pairs<32>(values, n, k)
                         : kth_by_pairs<kFewValues>(values, n, k);
    }

    /// The largest value that k reach.
    template <size_t kMost>
    static FAISS_BEBR_INLINE float kth_by_pairs(const float* values, size_t n, size_t k) {
        constexpr size_t kRegisters = kMost / kFloats;
        Floats own[kRegisters];
        FAISS_BEBR_UNROLL
        for (size_t r = 0; r < kRegisters; ++r) {
            own[r] = padded(values, n, r * kFloats);
        }
        Ints reaching[kRegisters] = {};
        for (size_t i = 0; i < n; ++i) {
            FAISS_BEBR_UNROLL
            for (size_t r = 0; r < kRegisters; ++r) {
                reaching[r] = own[r] <= values[i] ? reaching[r] + 1 : reaching[r];
            }
        }
        Floats largest = L::broadcast(-kInfinity);
        FAISS_BEBR_UNROLL
        for (size_t r = 0; r < kRegisters; ++r) {
            largest = kLarger(largest, reaching[r] >= static_cast<int32_t>(k) ? own[r] : largest);
        }
        return L::template fold<float>(largest, kLarger);
    }
};

}  // namespace faiss_bebr
