#pragma once

#include <string>
#include <vector>

namespace faiss_bebr {

/// The kernel sets that this CPU can run, slowest first, out of "scalar", "neon", "avx2", "avx512"
/// and "avx512vbmi". All give the same results, bit for bit.
std::vector<std::string> simd_levels();

/// The kernel set in use: the one FAISS_BEBR_SIMD names, or else the fastest.
std::string simd_level();

/// Selects a kernel set for the whole process. Throws if it is not one of simd_levels().
void set_simd_level(const std::string& name);

}  // namespace faiss_bebr
