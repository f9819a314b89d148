#pragma once

#include "faiss_bebr/simd/linalg.h"
#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

/// Trains every stage of a tree on x, and its RBE indexes on the queries too, as the stages ahead
/// of them transform those. FAISS's own wrappers do nothing at all in train_with_queries. Throws,
/// before it trains anything, if there is no RBE index or a value is out of range.
void train_tree(const Host& host, void* index, idx_t n, const float* x, idx_t query_count,
                const float* queries);

}  // namespace faiss_bebr
