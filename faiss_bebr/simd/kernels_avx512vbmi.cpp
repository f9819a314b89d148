#include "faiss_bebr/simd/avx512.h"
#include "faiss_bebr/simd/kernel_set.h"

namespace faiss_bebr {

namespace {

struct Avx512Vbmi : Avx512Base<Avx512Vbmi> {
    // vpermb reads six bits of an index, and a table repeats every 16 bytes, so nothing is masked.
    static Bytes nibbles(Bytes codes) { return codes; }
    static Bytes look_up(Bytes table, Bytes indices) {
        return Bytes(_mm512_permutexvar_epi8(__m512i(indices), __m512i(table)));
    }
    static Ints dot4(Ints sums, Bytes u, Bytes s) {
        return Ints(_mm512_dpbusd_epi32(__m512i(sums), __m512i(u), __m512i(s)));
    }
};

}  // namespace

const Kernels kAvx512VbmiKernels = kernel_set<Avx512Vbmi>("avx512vbmi");

}  // namespace faiss_bebr
