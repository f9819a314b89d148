#pragma once

#include <cstddef>

#include "faiss_bebr/index/hnsw/search.h"
#include "faiss_bebr/index/recall_state.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// Measures the efSearch that each recall takes, by walks of growing width beside a full scan.
/// @param samples  queries in the codec's space; if there are none, stored vectors stand in
RecallRule fit_width(const SearchedGraph& graph, Matrix samples);

/// The width for a recall. Without a rule, or for a recall of 1, it is that of the whole graph.
Width width_for(const RecallRule& rule, double recall, const SearchGoal& goal, size_t size);

}  // namespace faiss_bebr
