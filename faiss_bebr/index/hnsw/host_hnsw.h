#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/index/host_index.h"
#include "faiss_bebr/index/index_state.h"

namespace faiss_bebr {

/// A faiss::IndexHNSW. The graph lives in its faiss::HNSW, where FAISS's own tools can read it.
class HostHNSW : public HostIndex {
public:
    /// Fills `out`, reusing its vector: every search calls this.
    virtual void get_settings(HNSWSettings& out) const = 0;
    virtual void set_settings(const HNSWSettings& settings) = 0;
    virtual int& ef_search() const = 0;
    /// The impl calls set_settings after it changes either: from FAISS 1.16 they are inside
    /// MaybeOwnedVectors, which must then be told.
    virtual std::vector<int32_t>& levels() = 0;
    virtual std::vector<size_t>& offsets() = 0;
    /// faiss::HNSW::neighbors, for reading.
    virtual Span<int32_t> neighbors() const = 0;
    /// Makes the neighbors private and writable, and resizes them; new ones are -1. If it throws,
    /// nothing has changed. Shrinking private neighbors never throws.
    virtual int32_t* resize_neighbors(size_t size) = 0;
    /// Replaces the neighbors. If `neighbors` has an owner and this FAISS has MaybeOwnedVector,
    /// they are viewed in place; otherwise they are copied.
    virtual void assign_neighbors(const Span<int32_t>& neighbors) = 0;
    /// Adds to faiss::hnsw_stats.
    virtual void count_work(size_t queries, size_t distances, size_t hops) const = 0;
};

}  // namespace faiss_bebr
