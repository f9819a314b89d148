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
    static uint32_t at_least(Floats a, Floats b) { return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ); }

    static Bytes table(const uint8_t* from) {
        return Bytes(
            _mm512_broadcast_i32x4(_mm_loadu_si128(reinterpret_cast<const __m128i*>(from))));
    }
    static Bytes bits_as_bytes(const uint8_t* from) {
        return Bytes(
            _mm512_maskz_mov_epi8(Lanes<Set>::template load<uint64_t>(from), _mm512_set1_epi8(1)));
    }

    static void interleave(Words even, Words odd, Ints (&out)[4]) {
        // Doubleword i of each source holds rows 4i to 4i + 3: two of them, in its two halves.
        const Uints sources = {0, 16, 0, 16, 1, 17, 1, 17, 2, 18, 2, 18, 3, 19, 3, 19};
        const Uints shifts = {16, 16, 0, 0, 16, 16, 0, 0, 16, 16, 0, 0, 16, 16, 0, 0};
        FAISS_BEBR_UNROLL
        for (uint32_t part = 0; part < 4; ++part) {
            const auto pairs = Uints(_mm512_permutex2var_epi32(
                __m512i(even), __m512i(sources + 4 * part), __m512i(odd)));
            out[part] = Ints((pairs << shifts) >> 16);
        }
    }
};

}  // namespace faiss_bebr
