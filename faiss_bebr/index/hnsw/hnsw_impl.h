#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "faiss_bebr/index/hnsw/host_hnsw.h"
#include "faiss_bebr/index/index_impl.h"

namespace faiss_bebr {

/// What faiss::IndexHNSW has beyond faiss::Index.
class HNSWImpl : public virtual IndexImpl {
public:
    /// What efSearch holds while the index has a target_recall (recall_target.h), as a new one has.
    /// The adapters put it there.
    static constexpr int kStandInEf = 61;

    /// The codes as a flat index that refuses changes, for IndexHNSW::storage. It must not be used
    /// after this impl is gone.
    virtual std::unique_ptr<IndexImpl> storage() const = 0;
    /// permute_entries: row i becomes what row order[i] was.
    virtual void permute(const idx_t* order) = 0;
};

constexpr size_t kMaxM = 1024;
/// Throws unless M is within the limits. Call it before FAISS's constructors see the value.
size_t checked_M(int64_t M);

/// Of IndexState::edge_records.
/// @param width  the room of a node on the lowest level
StoreLayout edge_layout(size_t width, size_t code_bytes);

std::unique_ptr<HNSWImpl> make_hnsw_impl(const Spec& spec, size_t M, HostHNSW& host);

}  // namespace faiss_bebr
