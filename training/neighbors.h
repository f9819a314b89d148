#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr::training {

/// For each row, the row of the highest cosine that is not equal to it; itself if all are equal.
std::vector<size_t> nearest_rows(Matrix x);

}  // namespace faiss_bebr::training
