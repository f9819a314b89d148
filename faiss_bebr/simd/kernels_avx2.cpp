#include <immintrin.h>

#include "faiss_bebr/simd/kernel_set.h"

namespace faiss_bebr {

namespace {

struct Avx2 : Vectors<32> {
    static constexpr size_t kTileRows = 2;
    static constexpr size_t kTileCols = 3;
    static constexpr size_t kTableBits = 4;

    static Floats fma(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
    static Floats load_halves(const Half* from) { return _mm256_cvtph_ps(load16(from)); }
    static Floats load_where(const float* from, Ints mask) {
        return _mm256_maskload_ps(from, __m256i(mask));
    }
    static Ints zip_low(Ints a, Ints b) {
        return Ints(_mm256_unpacklo_epi32(__m256i(a), __m256i(b)));
    }
    static Ints zip_high(Ints a, Ints b) {
        return Ints(_mm256_unpackhi_epi32(__m256i(a), __m256i(b)));
    }
    static uint32_t at_least(Floats a, Floats b) {
        return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GE_OQ));
    }
    static Uints compress(Uints lanes, uint32_t mask) {
        static constexpr SetLanes<kFloats> kSet;
        const __m128i numbers = _mm_loadl_epi64(reinterpret_cast<const __m128i*>(kSet.of[mask]));
        return Uints(_mm256_permutevar8x32_epi32(__m256i(lanes), _mm256_cvtepu8_epi32(numbers)));
    }

    static Bytes look_up(const uint8_t* table, Bytes indices) {
        return Bytes(
            _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(load16(table)), __m256i(indices)));
    }
    static void add_pairs(Words& even, Words& odd, Bytes bytes, const PairFactors& factors) {
        even += Words(_mm256_maddubs_epi16(__m256i(bytes), __m256i(Uints{} + factors.even)));
        odd += Words(_mm256_maddubs_epi16(__m256i(bytes), __m256i(Uints{} + factors.odd)));
    }

    /// Quarter b of the register weighs bits b and b + 4, and holds 2^b times their sum.
    using BitSums = Words;
    static BitSums add_bits(BitSums sums, const uint8_t* from, const int8_t* weights) {
        using L = Lanes<Avx2>;
        const __m256i own =
            _mm256_setr_epi64x(kEachByte, 2 * kEachByte, 4 * kEachByte, 8 * kEachByte);
        const __m256i low = _mm256_set1_epi64x(L::load<int64_t>(from));
        const __m256i high = _mm256_srli_epi16(low, 4);
        return sums +
               (Words(_mm256_maddubs_epi16(low & own, __m256i(L::load<Bytes>(weights)))) +
                Words(_mm256_maddubs_epi16(high & own, __m256i(L::load<Bytes>(weights + kBytes)))));
    }
    static Ints widen(BitSums sums) {
        return Ints(_mm256_madd_epi16(__m256i(sums), _mm256_set1_epi16(1))) >>
               Ints{0, 0, 1, 1, 2, 2, 3, 3};
    }
    static Ints dot4(Ints sums, Bytes u, Bytes s) {
        const __m256i pairs = _mm256_maddubs_epi16(__m256i(u), __m256i(s));
        return sums + Ints(_mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
    }
    static Ints dot8(Ints sums, Bytes u, Bytes s, Bytes v, Bytes t) {
        const Words pairs = Words(_mm256_maddubs_epi16(__m256i(u), __m256i(s))) +
                            Words(_mm256_maddubs_epi16(__m256i(v), __m256i(t)));
        return sums + Ints(_mm256_madd_epi16(__m256i(pairs), _mm256_set1_epi16(1)));
    }
    static Ints dot2(Ints sums, Ints shorts, const int8_t* from) {
        return sums + Ints(_mm256_madd_epi16(__m256i(shorts), _mm256_cvtepi8_epi16(load16(from))));
    }

private:
    static __m128i load16(const void* from) {
        return _mm_loadu_si128(static_cast<const __m128i*>(from));
    }
};

}  // namespace

const Kernels kAvx2Kernels = kernel_set<Avx2>("avx2");

}  // namespace faiss_bebr
