#pragma once

#include <string>
#include <vector>

#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr::testing {

/// Runs every kernel of the set beside the scalar reference, at every tail length, and names each
/// case whose results differ in any bit. It needs no test framework, so it is quick to
/// cross-compile.
std::vector<std::string> differences_from_reference(const Kernels& set);

}  // namespace faiss_bebr::testing
