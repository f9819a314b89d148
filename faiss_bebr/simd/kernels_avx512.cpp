#include "faiss_bebr/simd/avx512.h"
#include "faiss_bebr/simd/kernel_set.h"

namespace faiss_bebr {

namespace {

struct Avx512 : Avx512Base<Avx512> {
    static Bytes nibbles(Bytes codes) { return codes & 15; }
    static Bytes look_up(Bytes table, Bytes indices) {
        return Bytes(_mm512_shuffle_epi8(__m512i(table), __m512i(indices)));
    }
    static Ints dot4(Ints sums, Bytes u, Bytes s) {
        const __m512i pairs = _mm512_maddubs_epi16(__m512i(u), __m512i(s));
        return sums + Ints(_mm512_madd_epi16(pairs, _mm512_set1_epi16(1)));
    }
};

}  // namespace

const Kernels kAvx512Kernels = kernel_set<Avx512>("avx512");

}  // namespace faiss_bebr
