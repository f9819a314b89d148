#pragma once

#include "faiss_bebr/simd/flip_steps.h"
#include "faiss_bebr/simd/vectors.h"

namespace faiss_bebr {

/// Single passes over arrays of floats.
template <class Isa>
class ArrayLoops {
public:
    static float squared_distance(const float* a, const float* b, size_t d) {
        if (d < kSumLanes) {
            return kScalarKernels.squared_distance(a, b, d);
        }
        Floats sums[kParts] = {};
        L::sweep(d, [&](size_t at, size_t part, auto fresh) {
            const Floats difference = fresh(L::floats(a + at) - L::floats(b + at));
            sums[part] = Isa::fma(difference, difference, sums[part]);
        });
        return L::total(sums);
    }

    /// Products, or squared distances. Four rows load side by side, and the next four behind them.
    template <bool kAreDistances>
    static void row_sums(const float* x, const float* const* rows, size_t n, size_t d, float* out) {
        if (d < kSumLanes) {
            return (kAreDistances ? kScalarKernels.row_distances : kScalarKernels.row_dots)(
                x, rows, n, d, out);
        }
        constexpr size_t kRows = 4;
        for (size_t first = 0; first < n; first += kRows) {
            const float* own[2 * kRows];
            FAISS_BEBR_UNROLL
            for (size_t i = 0; i < 2 * kRows; ++i) {
                own[i] = rows[L::min(first + i, n - 1)];
            }
            Floats sums[kRows][kParts] = {};
            L::sweep(
                d, [&](size_t at, size_t part, auto fresh) __attribute__((always_inline)) {
                    const Floats some = L::floats(x + at);
                    FAISS_BEBR_UNROLL
                    for (size_t i = 0; i < kRows; ++i) {
                        if (part == 0) {
                            __builtin_prefetch(own[kRows + i] + at);
                        }
                        const Floats row = L::floats(own[i] + at);
                        const Floats term = fresh(kAreDistances ? some - row : row);
                        sums[i][part] = Isa::fma(kAreDistances ? term : some, term, sums[i][part]);
                    }
                });
            FAISS_BEBR_UNROLL
            for (size_t i = 0; i < kRows; ++i) {
                out[L::min(first + i, n - 1)] = L::total(sums[i]);
            }
        }
    }

    static void add_scaled(float factor, const float* x, const float* y, size_t n, float* out) {
        if (n < kFloats) {
            for (size_t i = 0; i < n; ++i) {
                out[i] = __builtin_fmaf(factor, x[i], y != nullptr ? y[i] : 0.0F);
            }
            return;
        }
        const auto sums = [&](size_t i) {
            return Isa::fma(L::broadcast(factor), L::floats(x + i),
                            y != nullptr ? L::floats(y + i) : Floats{});
        };
        // The last register overlaps the one before, so it is read before that is written.
        const Floats last = sums(n - kFloats);
        for (size_t i = 0; i + kFloats < n; i += kFloats) {
            L::store(out + i, sums(i));
        }
        L::store(out + n - kFloats, last);
    }

    static float max_abs(const float* x, size_t n) {
        if (n < kSumLanes) {
            return kScalarKernels.max_abs(x, n);
        }
        const auto larger = [](auto a, auto b) { return a > b ? a : b; };
        // Sizes order as their bits do, and integers compare faster.
        const auto sizes = [x](size_t at) { return Ints(L::abs(L::floats(x + at))); };
        Ints largest = sizes(n - kFloats);
        size_t at = 0;
        for (; at + 4 * kFloats <= n; at += 4 * kFloats) {
            largest =
                larger(largest, larger(larger(sizes(at), sizes(at + kFloats)),
                                       larger(sizes(at + 2 * kFloats), sizes(at + 3 * kFloats))));
        }
        for (; at + kFloats < n; at += kFloats) {
            largest = larger(largest, sizes(at));
        }
        const auto bits = L::template fold<int32_t>(largest, larger);
        return L::template load<float>(&bits);
    }

    static Rounding round_to_bytes(const float* x, size_t n, float scale, int8_t* out) {
        if (n < kSumLanes) {
            return kScalarKernels.round_to_bytes(x, n, scale, out);
        }
        // Adding this leaves no bits for a fraction.
        constexpr float kRounder = 0x1.8p23F;
        using Shorts = typename VectorOf<int16_t, 2 * kFloats>::Type;
        using Narrow = typename VectorOf<int8_t, kFloats>::Type;
        Floats squared_error[kParts] = {};
        Floats shortfall[kParts] = {};
        Floats energy[kParts] = {};
        Ints sum = {};
        L::sweep(n, [&](size_t at, size_t part, auto fresh) {
            const Floats exact = L::floats(x + at) * scale;
            const Floats rounded = (exact + kRounder) - kRounder;
            const Floats error = fresh(exact - rounded);
            squared_error[part] = Isa::fma(error, error, squared_error[part]);
            shortfall[part] += fresh(L::abs(exact) - L::abs(rounded));
            energy[part] = Isa::fma(fresh(exact), exact, energy[part]);
            sum += __builtin_convertvector(fresh(rounded), Ints);
            // In two steps, because GCC narrows by four one lane at a time.
            const auto shorts =
                __builtin_convertvector(__builtin_convertvector(rounded, Ints), Shorts);
            L::store(out + at, __builtin_convertvector(shorts, Narrow));
        });
        return {L::total(squared_error), L::total(shortfall), L::total(energy), L::total(sum)};
    }

    static LevelFit fit_levels(const Grids& grids, const float* sizes, float gain) {
        Floats product[kParts] = {};
        Floats energy[kParts] = {};
        L::sweep(grids.count, [&](size_t at, size_t part, auto /*fresh*/) {
            const Floats size = L::floats(sizes + at);
            const Floats cell = size * gain * L::floats(grids.inverse_steps + at);
            const Floats top = L::floats(grids.tops + at);
            const Ints whole = __builtin_convertvector(top < cell ? top : cell, Ints);
            const Floats level =
                (__builtin_convertvector(whole, Floats) + 0.5F) * L::floats(grids.steps + at);
            product[part] = Isa::fma(size, level, product[part]);
            energy[part] = Isa::fma(level, level, energy[part]);
        });
        return {L::total(product), L::total(energy)};
    }

    static size_t search_flips(const FlipSearch& search) {
        const size_t bits = search.bits;
        float* const field = search.field;
        const float* const signs = search.signs;
        const float* const barrier = search.barrier;
        return take_flip_steps(search, [=](const Half* row, float change) {
            const auto lesser = [](auto a, auto b) { return a < b ? a : b; };
            Ints numbers = L::numbers();
            const auto costs = [&](size_t at) {
                const Floats sum =
                    Isa::fma(L::broadcast(change), L::floats(row + at), L::floats(field + at));
                L::store(field + at, sum);
                const Floats cost = Isa::fma(-L::floats(signs + at), sum, L::floats(barrier + at));
                const Ints tagged = (Ints(cost) & -int32_t{FlipSearch::kMaxBits}) | numbers;
                numbers += int32_t{kFloats};
                return Floats(tagged);
            };
            // Two minima, because each waits four cycles for the one before.
            Floats even = L::broadcast(2 * FlipSearch::kForbidden);
            Floats odd = even;
            size_t at = 0;
            for (; at + 2 * kFloats <= bits; at += 2 * kFloats) {
                even = lesser(even, costs(at));
                odd = lesser(odd, costs(at + kFloats));
            }
            if (at < bits) {
                even = lesser(even, costs(at));
            }
            return L::template fold<float>(lesser(even, odd), lesser);
        });
    }

private:
    using L = Lanes<Isa>;
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;
    static constexpr size_t kFloats = Isa::kFloats;
    static constexpr size_t kParts = Isa::kParts;
};

}  // namespace faiss_bebr
