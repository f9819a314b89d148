#include <immintrin.h>

#include "faiss_bebr/simd/kernel_set.h"

namespace faiss_bebr {

namespace {

struct Avx2 : Vectors<32> {
    static constexpr size_t kTileRows = 2;
    static constexpr size_t kTileCols = 3;

    static Floats fma(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
    static Floats load_halves(const Half* from) { return _mm256_cvtph_ps(load16(from)); }
    static uint32_t at_least(Floats a, Floats b) {
        return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GE_OQ));
    }

    static Bytes table(const uint8_t* from) {
        return Bytes(_mm256_broadcastsi128_si256(load16(from)));
    }
    static Bytes nibbles(Bytes codes) { return codes & 15; }
    static Bytes look_up(Bytes table, Bytes indices) {
        return Bytes(_mm256_shuffle_epi8(__m256i(table), __m256i(indices)));
    }
    static void interleave(Words even, Words odd, Ints (&out)[4]) {
        const __m256i low = _mm256_unpacklo_epi16(__m256i(even), __m256i(odd));
        const __m256i high = _mm256_unpackhi_epi16(__m256i(even), __m256i(odd));
        out[0] = Ints(_mm256_cvtepu16_epi32(_mm256_castsi256_si128(low)));
        out[1] = Ints(_mm256_cvtepu16_epi32(_mm256_castsi256_si128(high)));
        out[2] = Ints(_mm256_cvtepu16_epi32(_mm256_extracti128_si256(low, 1)));
        out[3] = Ints(_mm256_cvtepu16_epi32(_mm256_extracti128_si256(high, 1)));
    }

    static Bytes bits_as_bytes(const uint8_t* from) {
        constexpr int64_t kEachByte = 0x0101010101010101;
        const __m256i spread = _mm256_setr_epi64x(0, kEachByte, 2 * kEachByte, 3 * kEachByte);
        const __m256i own_bit = _mm256_set1_epi64x(static_cast<int64_t>(0x8040201008040201));
        const __m256i four = _mm256_set1_epi32(Lanes<Avx2>::load<int32_t>(from));
        const __m256i bits = _mm256_and_si256(_mm256_shuffle_epi8(four, spread), own_bit);
        return Bytes(_mm256_min_epu8(bits, _mm256_set1_epi8(1)));
    }
    static Ints dot4(Ints sums, Bytes u, Bytes s) {
        const __m256i pairs = _mm256_maddubs_epi16(__m256i(u), __m256i(s));
        return sums + Ints(_mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
    }

private:
    static __m128i load16(const void* from) {
        return _mm_loadu_si128(static_cast<const __m128i*>(from));
    }
};

}  // namespace

const Kernels kAvx2Kernels = kernel_set<Avx2>("avx2");

}  // namespace faiss_bebr
