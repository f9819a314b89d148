#pragma once

#include "faiss_bebr/simd/vectors.h"

namespace faiss_bebr {

/// Loops over codes that are stored as rows.
template <class Isa>
class RowLoops {
public:
    static void expand_signs(const uint8_t* signs, size_t bytes, float* out) {
        if (8 * bytes < kSumLanes) {
            return kScalarKernels.expand_signs(signs, bytes, out);
        }
        L::sweep(8 * bytes, [&](size_t at, size_t /*part*/, auto /*fresh*/) {
            L::store(out + at, with_signs(L::all(1), signs, at));
        });
    }

    static void signed_sums(const float* weights, const uint8_t* signs, size_t n, size_t stride,
                            size_t bytes, float* out) {
        if (8 * bytes < kSumLanes) {
            return kScalarKernels.signed_sums(weights, signs, n, stride, bytes, out);
        }
        constexpr size_t kRows = 4 / Isa::kParts;
        size_t i = 0;
        for (; i + kRows <= n; i += kRows) {
            sum_signed_rows<kRows>(weights, signs + i * stride, stride, bytes, out + i);
        }
        for (; i < n; ++i) {
            sum_signed_rows<1>(weights, signs + i * stride, stride, bytes, out + i);
        }
    }

    static void bit_sums(const int8_t* weights, const uint8_t* const* rows, size_t n, size_t bytes,
                         int32_t* out) {
        // Four rows share each load of weights and hide the latency of each other's sums.
        size_t i = 0;
        for (; i + 4 <= n; i += 4) {
            sum_rows<4>(weights, rows + i, bytes, out + i);
        }
        if (i + 2 <= n) {
            sum_rows<2>(weights, rows + i, bytes, out + i);
            i += 2;
        }
        if (i < n) {
            sum_rows<1>(weights, rows + i, bytes, out + i);
        }
    }

private:
    using L = Lanes<Isa>;
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;
    using Uints = typename Isa::Uints;

    /// x, negated in the lanes whose bit, counted from `first`, is clear.
    static FAISS_BEBR_INLINE Floats with_signs(Floats x, const uint8_t* signs, size_t first) {
        const uint32_t bits = Isa::kFloats > 8 ? L::template load<uint16_t>(signs + first / 8)
                                               : signs[first / 8] >> (first % 8);
        const Uints in_sign_position = (Uints{} + bits) << Uints(31 - L::numbers());
        return Floats(Uints(x) ^ (~in_sign_position & 0x80000000U));
    }

    template <size_t kRows>
    static FAISS_BEBR_INLINE void sum_signed_rows(const float* weights, const uint8_t* signs,
                                                  size_t stride, size_t bytes, float* out) {
        Floats sums[kRows][Isa::kParts] = {};
        L::sweep(
            8 * bytes, [&](size_t at, size_t part, auto fresh) __attribute__((always_inline)) {
                const Floats some = L::floats(weights + at);
                FAISS_BEBR_UNROLL
                for (size_t i = 0; i < kRows; ++i) {
                    sums[i][part] += fresh(with_signs(some, signs + i * stride, at));
                }
            });
        FAISS_BEBR_UNROLL
        for (size_t i = 0; i < kRows; ++i) {
            out[i] = L::total(sums[i]);
        }
    }

    template <size_t kRows>
    static FAISS_BEBR_INLINE void sum_rows(const int8_t* weights, const uint8_t* const* rows,
                                           size_t bytes, int32_t* out) {
        Ints sums[kRows] = {};
        for (size_t first = 0; first < bytes; first += 64) {
            typename Isa::BitSums narrow[kRows] = {};
            for (size_t at = first; at < L::least(bytes, first + 64); at += 8) {
                FAISS_BEBR_UNROLL
                for (size_t i = 0; i < kRows; ++i) {
                    narrow[i] = Isa::add_bits(narrow[i], rows[i] + at, weights + 8 * at);
                }
            }
            FAISS_BEBR_UNROLL
            for (size_t i = 0; i < kRows; ++i) {
                sums[i] += Isa::widen(narrow[i]);
            }
        }
        FAISS_BEBR_UNROLL
        for (size_t i = 0; i < kRows; ++i) {
            out[i] = L::total(sums[i]);
        }
    }
};

}  // namespace faiss_bebr
