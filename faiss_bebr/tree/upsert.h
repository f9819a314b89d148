#pragma once

#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

/// Replaces the vectors that have these ids and adds the others, in an RBE index that is bare or
/// under IDMap, transforms and Refine stages. If it throws, nothing has changed.
/// @param x  n x d
void upsert_tree(const Host& host, void* index, idx_t n, const float* x, const idx_t* ids);

}  // namespace faiss_bebr
