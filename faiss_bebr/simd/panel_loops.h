#pragma once

#include "faiss_bebr/simd/vectors.h"

namespace faiss_bebr {

/// Matrix products in integers, a tile of sums at a time. The types of `a` and `b` tell byte_dots,
/// short_dots and nibble_dots apart.
template <class Isa>
class PanelLoops {
public:
    template <class A, class B>
    static void dots(const A* a, size_t na, const B* b, size_t panels, size_t steps, float* out) {
        const size_t nb = panels * kPanelRows;
        const size_t panel_bytes = steps * kStepBytes<A> * kPanelRows;
        size_t p = 0;
        for (; p + kPanels<A> <= panels; p += kPanels<A>) {
            strip<kPanels<A>>(a, na, b + p * panel_bytes, nb, steps, out + p * kPanelRows);
        }
        for (; p < panels; ++p) {
            strip<1>(a, na, b + p * panel_bytes, nb, steps, out + p * kPanelRows);
        }
    }

private:
    using L = Lanes<Isa>;
    using Floats = typename Isa::Floats;
    using Ints = typename Isa::Ints;
    using Bytes = typename Isa::Bytes;
    static constexpr size_t kFloats = Isa::kFloats;
    static constexpr size_t kParts = Isa::kParts;

    template <class A>
    static constexpr bool kHasNibbles = A(-1) < 0 && sizeof(A) == 1;
    /// The columns that a step takes, and the bytes that they have in a vector of a panel.
    template <class A>
    static constexpr size_t kStepCols = kHasNibbles<A> ? 8 : 4 / sizeof(A);
    template <class A>
    static constexpr size_t kStepBytes = 4 / sizeof(A);
    /// Unpacked nibbles take registers too.
    template <class A>
    static constexpr size_t kPanels = kHasNibbles<A>&& kParts > 1 ? 2 : Isa::kTileCols;

    template <size_t kWidth, class A, class B>
    static void strip(const A* a, size_t na, const B* b, size_t nb, size_t steps, float* out) {
        const size_t d = kStepCols<A> * steps;
        size_t i = 0;
        for (; i + Isa::kTileRows <= na; i += Isa::kTileRows) {
            tile<Isa::kTileRows, kWidth>(a + i * d, b, nb, steps, out + i * nb);
        }
        if (kHasNibbles<A> && i + 2 <= na) {
            tile<2, kWidth>(a + i * d, b, nb, steps, out + i * nb);
            i += 2;
        }
        for (; i < na; ++i) {
            tile<1, kWidth>(a + i * d, b, nb, steps, out + i * nb);
        }
    }

    static FAISS_BEBR_INLINE Ints repeated(const void* four_bytes) {
        return Ints{} + L::template load<int32_t>(four_bytes);
    }
    static FAISS_BEBR_INLINE Ints add_step(Ints sums, const uint8_t* a, const int8_t* b) {
        return Isa::dot4(sums, Bytes(repeated(a)), L::template load<Bytes>(b));
    }
    static FAISS_BEBR_INLINE Ints add_step(Ints sums, const int16_t* a, const int8_t* b) {
        return Isa::dot2(sums, repeated(a), b);
    }
    static FAISS_BEBR_INLINE Ints add_step(Ints sums, const int8_t* a, const uint8_t* b) {
        const auto both = L::template load<Bytes>(b);
        return Isa::dot8(sums, both & 15, Bytes(repeated(a)),
                         Bytes(typename Isa::Words(both) >> 4) & 15, Bytes(repeated(a + 4)));
    }

    template <size_t kRows, size_t kWidth, class A, class B>
    static FAISS_BEBR_INLINE void tile(const A* a, const B* b, size_t nb, size_t steps,
                                       float* out) {
        constexpr size_t kCols = kWidth * kParts;
        Ints sums[kRows][kCols] = {};
        for (size_t step = 0; step < steps; ++step) {
            FAISS_BEBR_UNROLL
            for (size_t c = 0; c < kCols; ++c) {
                const size_t at = (c / kParts * steps + step) * kPanelRows + c % kParts * kFloats;
                FAISS_BEBR_UNROLL
                for (size_t i = 0; i < kRows; ++i) {
                    sums[i][c] = add_step(sums[i][c], a + kStepCols<A> * (i * steps + step),
                                          b + kStepBytes<A> * at);
                }
            }
        }
        FAISS_BEBR_UNROLL
        for (size_t i = 0; i < kRows; ++i) {
            FAISS_BEBR_UNROLL
            for (size_t c = 0; c < kCols; ++c) {
                L::store(out + i * nb + c * kFloats, __builtin_convertvector(sums[i][c], Floats));
            }
        }
    }
};

}  // namespace faiss_bebr
