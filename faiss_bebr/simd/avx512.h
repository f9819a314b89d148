#pragma once

// GCC 12 warns about the registers that its own intrinsics leave undefined on purpose.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop

#include "faiss_bebr/simd/vectors.h"

namespace faiss_bebr {

/// What the two AVX-512 kernel sets share. `Set` is the struct that derives from this one.
template <class Set>
struct Avx512Base : Vectors<64> {
    static constexpr size_t kTileRows = 4;
    static constexpr size_t kTileCols = 4;

    static Floats fma(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
    static Floats load_halves(const Half* from) {
        return _mm512_cvtph_ps(_mm256_loadu_si256(reinterpret_cast<const __m256i*>(from)));
    }
    static Floats load_where(const float* from, Ints mask) {
        return _mm512_maskz_loadu_ps(_mm512_test_epi32_mask(__m512i(mask), __m512i(mask)), from);
    }
    static Ints zip_low(Ints a, Ints b) {
        return Ints(_mm512_unpacklo_epi32(__m512i(a), __m512i(b)));
    }
    static Ints zip_high(Ints a, Ints b) {
        return Ints(_mm512_unpackhi_epi32(__m512i(a), __m512i(b)));
    }
    static uint32_t at_least(Floats a, Floats b) { return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ); }

    static Floats signs_of(uint16_t bits) {
        return _mm512_mask_blend_ps(bits, _mm512_set1_ps(-1), _mm512_set1_ps(1));
    }

    static Uints compress(Uints lanes, uint32_t mask) {
        // Merging, because the zeroing form waits for its destination on some AMD cores.
        return Uints(_mm512_mask_compress_epi32(__m512i(lanes), mask, __m512i(lanes)));
    }

    static void add_pairs(Words& even, Words& odd, Bytes bytes, const PairFactors& factors) {
        even += Words(_mm512_maddubs_epi16(__m512i(bytes), __m512i(Uints{} + factors.even)));
        odd += Words(_mm512_maddubs_epi16(__m512i(bytes), __m512i(Uints{} + factors.odd)));
    }

    /// Eighth b of the register weighs bit b, and holds 2^b times its sum.
    using BitSums = Ints;
    static BitSums add_bits(BitSums sums, const uint8_t* from, const int8_t* weights) {
        using L = Lanes<Set>;
        using Longs = VectorOf<uint64_t, kBytes>::Type;
        const Longs own = (Longs{} + kEachByte) << Longs{0, 1, 2, 3, 4, 5, 6, 7};
        return Set::dot4(sums, Bytes(own & L::template load<uint64_t>(from)),
                         L::template load<Bytes>(weights));
    }
    static Ints widen(BitSums sums) { return sums >> (Lanes<Set>::numbers() >> 1); }

    static Ints dot2(Ints sums, Ints shorts, const int8_t* from) {
        const __m256i bytes = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
        return Set::add_products(sums, __m512i(shorts), _mm512_cvtepi8_epi16(bytes));
    }
};

}  // namespace faiss_bebr
