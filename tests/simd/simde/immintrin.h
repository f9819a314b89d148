// Stands in for the compiler's header, so that the AVX-512 kernels run on a CPU without AVX-512.
#pragma once

#include_next <immintrin.h>

#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#include <simde/x86/f16c.h>

// SIMDe 0.7 gives this alias the wrong arguments.
#undef _mm512_madd_epi16
#define _mm512_madd_epi16 simde_mm512_madd_epi16

// SIMDe 0.7 lacks this one.
#ifndef _mm512_cvtph_ps
inline simde__m512 two_halves_cvtph_ps(simde__m256i halves) {
    return __builtin_shufflevector(simde_mm256_cvtph_ps(simde_mm256_castsi256_si128(halves)),
                                   simde_mm256_cvtph_ps(simde_mm256_extracti128_si256(halves, 1)),
                                   0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
}
#define _mm512_cvtph_ps two_halves_cvtph_ps
#endif
