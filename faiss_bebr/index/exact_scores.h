#pragma once

#include <algorithm>
#include <cstddef>

#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

/// The scores between x and n float vectors that lie anywhere in memory.
inline void exact_scores(Metric metric, const float* x, const float* const* rows, size_t n,
                         size_t d, float* out) {
    /// The kernel looks only a few rows ahead, and so many bytes can be on their way.
    constexpr size_t kBytesAhead = 16 << 10;
    for (size_t i = 0; i < n; ++i) {
        prefetch_bytes(rows[i], std::clamp(kBytesAhead / n, size_t{1}, d * sizeof(float)));
    }
    const Kernels& simd = kernels();
    if (metric == Metric::InnerProduct) {
        return simd.row_dots(x, rows, n, d, out);
    }
    simd.row_distances(x, rows, n, d, out);
    simd.add_scaled(-1, out, nullptr, n, out);
}

}  // namespace faiss_bebr
