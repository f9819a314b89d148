#pragma once

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/codec/point_space.h"
#include "faiss_bebr/index/hnsw/tables.h"
#include "faiss_bebr/scan/code_store.h"

namespace faiss_bebr {

/// Starts to load the head and the tail of a node.
inline void prefetch_code(const CodeStore& store, NodeId node) {
    prefetch_bytes(store.head(node), store.layout().block_bytes());
    if (const size_t tail_bytes = store.layout().row_bytes(); tail_bytes > 0) {
        prefetch_bytes(store.row(node), tail_bytes);
    }
}

/// PointSpace::write_point for a node's code.
inline float write_point(const PointSpace& space, const CodeStore& store, NodeId node,
                         float* point) {
    Scratch<uint8_t> code(store.layout().code_size());
    store.get(node, code.data());
    return space.write_point(code.data(), point);
}

}  // namespace faiss_bebr
