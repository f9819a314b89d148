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
        for (; i + 64 <= n; i += 64) {
            uint64_t mask = 0;
            for (size_t lane = 0; lane < 64; lane += kFloats) {
                mask |=
                    uint64_t{Isa::at_least(L::floats(values + i + lane), L::broadcast(threshold))}
                    << lane;
            }
            for (; mask != 0; mask &= mask - 1) {
                positions[count++] = i + __builtin_ctzll(mask);
            }
        }
        for (; i < n; ++i) {
            if (values[i] >= threshold) {
                positions[count++] = i;
            }
        }
        return count;
    }

    static void hits_between(const Hits& hits, float least, float limit, Hits& out) {
        const Hits from = hits;
        Hits to{out.scores, out.tags, 0};
        size_t i = 0;
        for (; i + kFloats <= from.count; i += kFloats) {
            const Floats scores = L::floats(from.scores + i);
            L::append(to, scores, L::template load<typename Isa::Uints>(from.tags + i),
                      Isa::at_least(scores, L::broadcast(least)) &
                          ~Isa::at_least(scores, L::broadcast(limit)));
        }
        for (; i < from.count; ++i) {
            const float score = from.scores[i];
            to.scores[to.count] = score;
            to.tags[to.count] = from.tags[i];
            to.count += (score >= least ? 1 : 0) & (score >= limit ? 0 : 1);
        }
        out.count = to.count;
    }

    static float kth_largest(const float* values, size_t n, size_t k, size_t slack) {
        static_assert(must_be_exact(kSumLanes, 1), "a sweep needs that many values");
        if (must_be_exact(n, slack) && n <= 4 * kFloats) {
            return n <= kSumLanes ? kth_of_few<Isa::kParts>(values, n, k)
                                  : kth_of_few<4>(values, n, k);
        }
        const auto lesser = [](auto a, auto b) { return a < b ? a : b; };
        const auto larger = [](auto a, auto b) { return a > b ? a : b; };
        Floats least = L::floats(values);
        Floats largest = least;
        L::sweep(n, [&](size_t at, size_t /*part*/, auto /*fresh*/) {
            least = lesser(least, L::floats(values + at));
            largest = larger(largest, L::floats(values + at));
        });
        const auto sides = [&](float pivot) {
            Ints reaching = {};
            Floats above = L::broadcast(__builtin_inff());
            Floats below = -above;
            L::sweep(n, [&](size_t at, size_t /*part*/, auto fresh) {
                const Floats some = L::floats(values + at);
                const Ints reaches = some >= pivot;
                reaching -= Ints(fresh(Floats(reaches)));
                above = lesser(above, reaches ? some : L::broadcast(__builtin_inff()));
                below = larger(below, reaches ? L::broadcast(-__builtin_inff()) : some);
            });
            return Sides{static_cast<size_t>(L::total(reaching)),
                         L::template fold<float>(above, lesser),
                         L::template fold<float>(below, larger)};
        };
        return bisect(L::template fold<float>(least, lesser),
                      L::template fold<float>(largest, larger), n, k, slack, sides);
    }

private:
    using L = Lanes<Isa>;
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;
    static constexpr size_t kFloats = Isa::kFloats;

    /// Compares all pairs, which for a few registers costs less than a bisection's wrong branches.
    template <size_t kRegisters>
    static float kth_of_few(const float* values, size_t n, size_t k) {
        Floats own[kRegisters];
        FAISS_BEBR_UNROLL
        for (size_t r = 0; r < kRegisters; ++r) {
            own[r] = L::broadcast(__builtin_inff());
        }
        std::memcpy(own, values, n * sizeof(float));
        Ints larger[kRegisters] = {};
        for (size_t i = 0; i < n; ++i) {
            FAISS_BEBR_UNROLL
            for (size_t r = 0; r < kRegisters; ++r) {
                larger[r] = own[r] < values[i] ? larger[r] + 1 : larger[r];
            }
        }
        Floats least = L::broadcast(__builtin_inff());
        FAISS_BEBR_UNROLL
        for (size_t r = 0; r < kRegisters; ++r) {
            const Floats top = larger[r] < static_cast<int32_t>(k) ? own[r] : least;
            least = top < least ? top : least;
        }
        return L::template fold<float>(least, [](auto a, auto b) { return a < b ? a : b; });
    }
};

}  // namespace faiss_bebr
