#include "faiss_bebr/simd/avx512.h"
#include "faiss_bebr/simd/kernel_set.h"

namespace faiss_bebr {

namespace {

struct Avx512Vbmi : Avx512Base<Avx512Vbmi> {
    static constexpr size_t kTableBits = 6;

    static Bytes look_up(const uint8_t* table, Bytes indices) {
        return Bytes(_mm512_permutexvar_epi8(__m512i(indices), _mm512_loadu_si512(table)));
    }
    static Ints dot4(Ints sums, Bytes u, Bytes s) {
        return Ints(_mm512_dpbusd_epi32(__m512i(sums), __m512i(u), __m512i(s)));
    }
    static Ints dot8(Ints sums, Bytes u, Bytes s, Bytes v, Bytes t) {
        return dot4(dot4(sums, u, s), v, t);
    }
    static Ints add_products(Ints sums, __m512i shorts, __m512i others) {
        return Ints(_mm512_dpwssd_epi32(__m512i(sums), shorts, others));
    }
};

}  // namespace

const Kernels kAvx512VbmiKernels = kernel_set<Avx512Vbmi>("avx512vbmi");

}  // namespace faiss_bebr
