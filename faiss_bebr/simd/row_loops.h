#pragma once

#include "faiss_bebr/simd/vectors.h"

namespace faiss_bebr {

/// For each pattern of bits, +1 for the set ones and -1 for the others.
template <size_t kBits>
struct SignTable {
    float of[1 << kBits][kBits] = {};

    constexpr SignTable() {
        for (size_t i = 0; i < kBits << kBits; ++i) {
            of[i / kBits][i % kBits] = (i / kBits >> i % kBits & 1) != 0 ? 1 : -1;
        }
    }
};

/// Loops over codes that are stored as rows.
template <class Isa>
class RowLoops {
public:
    static void expand_signs(const uint8_t* signs, size_t bytes, float* out) {
        if (8 * bytes < kSumLanes) {
            return kScalarKernels.expand_signs(signs, bytes, out);
        }
        L::sweep(8 * bytes, [&](size_t at, size_t /*part*/, auto /*fresh*/) {
            L::store(out + at, signs_at(signs, at));
        });
    }

    static void signed_sums(const float* weights, const uint8_t* signs, size_t n, size_t stride,
                            size_t bytes, float* out) {
        if (8 * bytes < kSumLanes) {
            return kScalarKernels.signed_sums(weights, signs, n, stride, bytes, out);
        }
        constexpr size_t kRows = Isa::kParts > 2 ? 2 : 4;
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
        // The rows share each load of weights and hide the latency of each other's sums.
        size_t i = 0;
        for (; i + 8 <= n; i += 8) {
            sum_rows<8>(weights, rows + i, bytes, out + i);
        }
        for (; i < n; i += 4) {
            const auto row = [&](size_t j) { return rows[L::min(i + j, n - 1)]; };
            const uint8_t* const last[] = {row(0), row(1), row(2), row(3)};
            sum_rows<4>(weights, last, bytes, out + i);
        }
    }

private:
    using L = Lanes<Isa>;
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;

    /// +1 in the lanes whose bit, counted from `first`, is set, and -1 in the others.
    static FAISS_BEBR_INLINE Floats signs_at(const uint8_t* signs, size_t first) {
        if constexpr (Isa::kFloats > 8) {
            return Isa::signs_of(L::template load<uint16_t>(signs + first / 8));
        } else {
            alignas(Floats) static constexpr SignTable<Isa::kFloats> kTable;
            return L::floats(kTable.of[(signs[first / 8] >> (first % 8)) % (1 << Isa::kFloats)]);
        }
    }

    template <size_t kRows>
    static FAISS_BEBR_INLINE void sum_signed_rows(const float* weights, const uint8_t* signs,
                                                  size_t stride, size_t bytes, float* out) {
        Floats sums[kRows][Isa::kParts] = {};
        L::sweep(
            8 * bytes, [&](size_t at, size_t part, auto fresh) __attribute__((always_inline)) {
                const Floats some = fresh(L::floats(weights + at));
                FAISS_BEBR_UNROLL
                for (size_t i = 0; i < kRows; ++i) {
                    sums[i][part] = Isa::fma(some, signs_at(signs + i * stride, at), sums[i][part]);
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
            for (size_t at = first; at < L::min(bytes, first + 64); at += 8) {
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
        for (size_t i = 0; i < kRows; i += 4) {
            L::store(out + i, L::totals(sums[i], sums[i + 1], sums[i + 2], sums[i + 3]));
        }
    }
};

}  // namespace faiss_bebr
