#pragma once

#include <cstddef>

#include "faiss_bebr/base/function_ref.h"
#include "faiss_bebr/codec/spec.h"

namespace faiss_bebr {

/// The search of an IndexRefine whose second stage is a flat index. FAISS reads one candidate's
/// floats after another, and waits for the memory each time. This loads several side by side.
struct RefinedSearch {
    const float* rows;  ///< count x d; null if the second stage is of another kind
    size_t count;
    size_t d;
    int metric;  ///< a faiss::MetricType
    float k_factor;

    /// Searches the first stage for so many candidates a query.
    using SearchBase = FunctionRef<void(idx_t k_base, float* distances, idx_t* labels)>;

    /// Whether `search` takes these arguments. FAISS answers or refuses any others.
    bool takes(idx_t n, idx_t k) const;
    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                SearchBase search_base) const;
};

}  // namespace faiss_bebr
