#pragma once

#include "faiss_bebr/simd/vectors.h"

namespace faiss_bebr {

/// Matrix products in floats, a tile of sums at a time.
template <class Isa>
class MatrixLoops {
public:
    template <class T>
    static void dots(const float* a, size_t na, const T* b, size_t nb, size_t d, float* out) {
        if (d < kSumLanes) {
            return scalar_dots(a, na, b, nb, d, out);
        }
        // b is the large one, so each piece of it meets all of a while it is in the cache.
        size_t j = 0;
        for (; j + Isa::kTileCols <= nb; j += Isa::kTileCols) {
            dots_strip<Isa::kTileCols>(a, na, b + j * d, nb, d, out + j);
        }
        for (; j < nb; ++j) {
            dots_strip<1>(a, na, b + j * d, nb, d, out + j);
        }
    }

    static void combine(const float* a, size_t na, const Half* b, size_t nb, size_t d, float* out) {
        constexpr size_t kWide = kCombineCols * kFloats;
        if (d >= kWide) {
            for (size_t c = 0; c < d; c += kWide) {
                const size_t at = L::min(c, d - kWide);
                combine_strip<kCombineCols, false>(a, na, b + at, nb, d, out + at);
            }
        } else if (d >= kFloats) {
            for (size_t c = 0; c < d; c += kFloats) {
                const size_t at = L::min(c, d - kFloats);
                combine_strip<1, false>(a, na, b + at, nb, d, out + at);
            }
        } else {
            kScalarKernels.combine(a, na, b, nb, d, out);
        }
    }

    static void add_product(const float* a, size_t na, const float* b, size_t nb, float* out) {
        constexpr size_t kCols = kCombineCols >= 4 ? 4 : 2;
        for (size_t c = 0; c < kPanelCols; c += kCols * kFloats) {
            combine_strip<kCols, true>(a, na, b + c, nb, kPanelCols, out + c);
        }
    }

private:
    using L = Lanes<Isa>;
    using Floats = typename Isa::Floats;
    static constexpr size_t kFloats = Isa::kFloats;
    static constexpr size_t kParts = Isa::kParts;
    static constexpr size_t kCombineRows = 4;
    static constexpr size_t kCombineCols = Isa::kTileRows * Isa::kTileCols * kParts / kCombineRows;

    static void scalar_dots(const float* a, size_t na, const float* b, size_t nb, size_t d,
                            float* out) {
        kScalarKernels.dots(a, na, b, nb, d, out);
    }
    static void scalar_dots(const float* a, size_t na, const Half* b, size_t nb, size_t d,
                            float* out) {
        kScalarKernels.half_dots(a, na, b, nb, d, out);
    }

    template <size_t kCols, class T>
    static void dots_strip(const float* a, size_t na, const T* b, size_t nb, size_t d, float* out) {
        size_t i = 0;
        for (; i + Isa::kTileRows <= na; i += Isa::kTileRows) {
            dots_tile<Isa::kTileRows, kCols>(a + i * d, b, nb, d, out + i * nb);
        }
        for (; i < na; ++i) {
            dots_tile<1, kCols>(a + i * d, b, nb, d, out + i * nb);
        }
    }

    template <size_t kRows, size_t kCols, class T>
    static FAISS_BEBR_INLINE void dots_tile(const float* a, const T* b, size_t nb, size_t d,
                                            float* out) {
        Floats sums[kRows][kCols][kParts] = {};
        L::sweep(
            d, [&](size_t at, size_t part, auto fresh) __attribute__((always_inline)) {
                if constexpr (kRows == 1 && kCols > 1) {
                    // One query is bound by memory, and these rows are too short for the hardware
                    // to learn their streams.
                    for (size_t line = 0; line < kCols * kFloats * sizeof(T); line += 64) {
                        __builtin_prefetch(b + 2 * kCols * d + at * kCols + line / sizeof(T));
                    }
                }
                FAISS_BEBR_UNROLL
                for (size_t j = 0; j < kCols; ++j) {
                    const Floats column = fresh(L::floats(b + j * d + at));
                    FAISS_BEBR_UNROLL
                    for (size_t i = 0; i < kRows; ++i) {
                        sums[i][j][part] =
                            Isa::fma(L::floats(a + i * d + at), column, sums[i][j][part]);
                    }
                }
            });
        FAISS_BEBR_UNROLL
        for (size_t i = 0; i < kRows; ++i) {
            FAISS_BEBR_UNROLL
            for (size_t j = 0; j < kCols; ++j) {
                out[i * nb + j] = L::total(sums[i][j]);
            }
        }
    }

    template <size_t kCols, bool kAdds, class T>
    static void combine_strip(const float* a, size_t na, const T* b, size_t nb, size_t d,
                              float* out) {
        size_t i = 0;
        for (; i + kCombineRows <= na; i += kCombineRows) {
            combine_tile<kCombineRows, kCols, kAdds>(a + i * nb, b, nb, d, out + i * d);
        }
        for (; i < na; ++i) {
            combine_tile<1, kCols, kAdds>(a + i * nb, b, nb, d, out + i * d);
        }
    }

    template <size_t kRows, size_t kCols, bool kAdds, class T>
    static FAISS_BEBR_INLINE void combine_tile(const float* a, const T* b, size_t nb, size_t d,
                                               float* out) {
        Floats sums[kRows][kCols];
        FAISS_BEBR_UNROLL
        for (size_t at = 0; at < kRows * kCols; ++at) {
            const float* old = out + at / kCols * d + at % kCols * kFloats;
            sums[at / kCols][at % kCols] = kAdds ? L::floats(old) : Floats{};
        }
        for (size_t j = 0; j < nb; ++j) {
            Floats row[kCols];
            FAISS_BEBR_UNROLL
            for (size_t c = 0; c < kCols; ++c) {
                row[c] = L::floats(b + j * d + c * kFloats);
            }
            FAISS_BEBR_UNROLL
            for (size_t at = 0; at < kRows * kCols; ++at) {
                Floats& sum = sums[at / kCols][at % kCols];
                sum = Isa::fma(L::broadcast(a[at / kCols * nb + j]), row[at % kCols], sum);
            }
        }
        FAISS_BEBR_UNROLL
        for (size_t i = 0; i < kRows; ++i) {
            FAISS_BEBR_UNROLL
            for (size_t c = 0; c < kCols; ++c) {
                L::store(out + i * d + c * kFloats, sums[i][c]);
            }
        }
    }
};

}  // namespace faiss_bebr
