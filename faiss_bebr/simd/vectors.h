#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#include "faiss_bebr/simd/kernels.h"

// The loops in this folder are templates over an instruction set: a struct that derives from
// Vectors<bytes in a register> and adds what C++ operators cannot say.
//
//   kTileRows, kTileCols       a tile of sums that fits in the registers
//   fma(a, b, c)               a * b + c, rounded once
//   load_halves(p)             Floats from halves
//   load_where(p, mask)        Floats in the lanes of a mask of Ints; reads no others
//   at_least(a, b)             a bit for each lane where a >= b
//   signs_of(bits)             with 16 lanes, +1 in those whose bits are set and -1 in the others
//   compress(lanes, mask)      the lanes whose bits are set, moved to the front
//   zip_low(a, b), zip_high    in each 16 bytes, the first or the last two Ints of both in turn
//   kTableBits                 of an index into a table of bytes: 4, or 6
//   look_up(table, indices)    with 6 bits, it ignores the other two
//   add_pairs(even, odd, bytes, factors)
//                              adds each even and each odd byte, times a factor, to 16-bit sums
//   add_bits(sums, p, weights) adds the weights of the set bits of 8 bytes to a BitSums
//   widen(sums)                Ints of the same total, after at most 8 of those steps
//   dot4(sums, u, s)           adds four products of bytes to each sum; u is at most 127, or on
//                              x86 128
//   dot8(sums, u, s, v, t)     the same for two pairs of registers; u and v are at most 15
//   dot2(sums, shorts, p)      adds two products of a short and a signed byte to each sum
//
// Each struct lives in an unnamed namespace, and the loops call no inline function that is not a
// template over it. Otherwise the linker could give code built for one CPU to callers on another.

#define FAISS_BEBR_INLINE inline __attribute__((always_inline))
#define FAISS_BEBR_UNROLL _Pragma("GCC unroll 16")

namespace faiss_bebr {

template <class T, size_t kBytes>
struct VectorOf {
    // GCC ignores the attribute on an alias of a dependent type.
    typedef T Type __attribute__((vector_size(kBytes)));  // NOLINT(modernize-use-using)
};

template <size_t kRegisterBytes>
struct Vectors {
    static constexpr size_t kBytes = kRegisterBytes;
    static constexpr size_t kFloats = kBytes / sizeof(float);
    /// Registers that hold the kSumLanes parts of a sum.
    static constexpr size_t kParts = kSumLanes / kFloats;
    static constexpr int64_t kEachByte = 0x0101010101010101;

    using Floats = typename VectorOf<float, kBytes>::Type;
    using Ints = typename VectorOf<int32_t, kBytes>::Type;
    using Uints = typename VectorOf<uint32_t, kBytes>::Type;
    using Words = typename VectorOf<uint16_t, kBytes>::Type;
    using Bytes = typename VectorOf<uint8_t, kBytes>::Type;
};

/// A factor in the even bytes and in the odd bytes of a word.
struct PairFactors {
    uint32_t even;
    uint32_t odd;
};

/// For each mask, the numbers of its set bits: `compress` as a permutation.
template <size_t kLanes>
struct SetLanes {
    uint8_t of[1 << kLanes][kLanes] = {};

    constexpr SetLanes() {
        for (size_t mask = 0; mask < 1 << kLanes; ++mask) {
            for (size_t lane = 0, count = 0; lane < kLanes; ++lane) {
                if ((mask >> lane & 1) != 0) {
                    of[mask][count++] = lane;
                }
            }
        }
    }
};

/// Helpers for the loops.
template <class Isa>
struct Lanes {
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;
    static constexpr size_t kFloats = Isa::kFloats;
    static constexpr size_t kParts = Isa::kParts;

    template <class V>
    static FAISS_BEBR_INLINE V load(const void* from) {
        V vector;
        std::memcpy(&vector, from, sizeof(V));
        return vector;
    }
    template <class V>
    static FAISS_BEBR_INLINE void store(void* to, V vector) {
        std::memcpy(to, &vector, sizeof(V));
    }
    static FAISS_BEBR_INLINE Floats floats(const float* from) { return load<Floats>(from); }
    static FAISS_BEBR_INLINE Floats floats(const Half* from) { return Isa::load_halves(from); }
    static FAISS_BEBR_INLINE Floats broadcast(float value) { return value - Floats{}; }
    static FAISS_BEBR_INLINE Floats abs(Floats x) { return Floats(Ints(x) & 0x7fffffff); }
    static FAISS_BEBR_INLINE size_t min(size_t a, size_t b) { return a < b ? a : b; }

    /// 0, 1, 2...
    static FAISS_BEBR_INLINE Ints numbers() {
        static constexpr int32_t kNumbers[] = {0, 1, 2,  3,  4,  5,  6,  7,
                                               8, 9, 10, 11, 12, 13, 14, 15};
        return load<Ints>(kNumbers);
    }

    /// Appends the lanes of `mask`, and overwrites up to a register's worth after them.
    static FAISS_BEBR_INLINE void append(Hits& hits, Floats scores, typename Isa::Uints tags,
                                         uint32_t mask) {
        store(hits.scores + hits.count, Isa::compress(decltype(tags)(scores), mask));
        store(hits.tags + hits.count, Isa::compress(tags, mask));
        hits.count += __builtin_popcount(mask);
    }

    /// Joins the two halves of a vector with `join` until one lane is left.
    template <class T, class V, class Join>
    static FAISS_BEBR_INLINE T fold(V vector, const Join& join) {
        if constexpr (sizeof(V) == 64) {
            return fold<T>(
                join(__builtin_shufflevector(vector, vector, 0, 1, 2, 3, 4, 5, 6, 7),
                     __builtin_shufflevector(vector, vector, 8, 9, 10, 11, 12, 13, 14, 15)),
                join);
        } else if constexpr (sizeof(V) == 32) {
            return fold<T>(join(__builtin_shufflevector(vector, vector, 0, 1, 2, 3),
                                __builtin_shufflevector(vector, vector, 4, 5, 6, 7)),
                           join);
        } else {
            const V two = join(vector, __builtin_shufflevector(vector, vector, 2, 3, 2, 3));
            return join(two, __builtin_shufflevector(two, two, 1, 1, 1, 1))[0];
        }
    }
    static FAISS_BEBR_INLINE int32_t total(Ints sums) {
        return fold<int32_t>(sums, [](auto a, auto b) { return a + b; });
    }
    /// The totals of four registers, with few more shuffles than one takes.
    static FAISS_BEBR_INLINE auto totals(Ints a, Ints b, Ints c, Ints d) {
        const auto pairs = [](Ints x, Ints y) { return Isa::zip_low(x, y) + Isa::zip_high(x, y); };
        return fold_to_four(pairs(pairs(a, c), pairs(b, d)));
    }
    template <class V>
    static FAISS_BEBR_INLINE auto fold_to_four(V sums) {
        if constexpr (sizeof(V) == 64) {
            return fold_to_four(__builtin_shufflevector(sums, sums, 0, 1, 2, 3, 4, 5, 6, 7) +
                                __builtin_shufflevector(sums, sums, 8, 9, 10, 11, 12, 13, 14, 15));
        } else if constexpr (sizeof(V) == 32) {
            return __builtin_shufflevector(sums, sums, 0, 1, 2, 3) +
                   __builtin_shufflevector(sums, sums, 4, 5, 6, 7);
        } else {
            return sums;
        }
    }
    static FAISS_BEBR_INLINE float total(Floats (&parts)[kParts]) {
        FAISS_BEBR_UNROLL
        for (size_t half = kParts / 2; half > 0; half /= 2) {
            FAISS_BEBR_UNROLL
            for (size_t part = 0; part < half; ++part) {
                parts[part] += parts[part + half];
            }
        }
        return fold<float>(parts[0], [](auto a, auto b) { return a + b; });
    }

    /// Calls step(at, part, fresh) for the registers that cover n >= kSumLanes values. The last
    /// ones overlap those before; `fresh` zeroes the lanes that were already seen.
    template <class Step>
    static FAISS_BEBR_INLINE void sweep(size_t n, const Step& step) {
        for (size_t at = 0; at + kSumLanes <= n; at += kSumLanes) {
            FAISS_BEBR_UNROLL
            for (size_t part = 0; part < kParts; ++part) {
                step(at + part * kFloats, part, [](Floats x) { return x; });
            }
        }
        if (n % kSumLanes != 0) {
            const auto seen = static_cast<int32_t>(kSumLanes - n % kSumLanes);
            FAISS_BEBR_UNROLL
            for (size_t part = 0; part < kParts; ++part) {
                const Ints keep = numbers() + static_cast<int32_t>(part * kFloats) >= seen;
                step(n - kSumLanes + part * kFloats, part,
                     [keep](Floats x) { return Floats(Ints(x) & keep); });
            }
        }
    }
};

}  // namespace faiss_bebr
