#include "faiss_bebr/simd/avx512.h"
#include "faiss_bebr/simd/kernel_set.h"

namespace faiss_bebr {

namespace {

struct Avx512 : Avx512Base<Avx512> {
    static constexpr size_t kTableBits = 4;

    static Bytes look_up(const uint8_t* table, Bytes indices) {
        const __m128i entries = _mm_loadu_si128(reinterpret_cast<const __m128i*>(table));
        return Bytes(_mm512_shuffle_epi8(_mm512_broadcast_i32x4(entries), __m512i(indices)));
    }
    static Ints dot4(Ints sums, Bytes u, Bytes s) {
        const __m512i pairs = _mm512_maddubs_epi16(__m512i(u), __m512i(s));
        return add_products(sums, pairs, _mm512_set1_epi16(1));
    }
    static Ints dot8(Ints sums, Bytes u, Bytes s, Bytes v, Bytes t) {
        const Words pairs = Words(_mm512_maddubs_epi16(__m512i(u), __m512i(s))) +
                            Words(_mm512_maddubs_epi16(__m512i(v), __m512i(t)));
        return add_products(sums, __m512i(pairs), _mm512_set1_epi16(1));
    }
    static Ints add_products(Ints sums, __m512i shorts, __m512i others) {
        return sums + Ints(_mm512_madd_epi16(shorts, others));
    }
};

}  // namespace

const Kernels kAvx512Kernels = kernel_set<Avx512>("avx512");

}  // namespace faiss_bebr
