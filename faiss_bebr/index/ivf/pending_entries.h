#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/index/result_handler.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// The pending rows (index/pending_rows.h) of a growing IVF index, with their ids.
struct PendingEntries {
    size_t d = 0;
    std::vector<float> floats{};
    std::vector<idx_t> ids{};

    size_t size() const { return ids.size(); }
    Rows rows() const { return {floats.data(), size(), d}; }

    /// Changes nothing if it throws.
    void append(size_t n, const float* x, const idx_t* more);
    /// The others. A selector that is `translated` shifts their ids down.
    PendingEntries without(const Selector& selector) const;

    /// Null if no row has the id.
    const float* find(idx_t id) const;
    void reconstruct(size_t n, const idx_t* wanted, float* out) const;
    void reconstruct_n(idx_t first, size_t n, float* out) const;
    void search(Metric metric, ResultHandler& results) const;
};

}  // namespace faiss_bebr
