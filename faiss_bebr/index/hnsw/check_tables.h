#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <vector>

#include "faiss_bebr/index/hnsw/tables.h"
#include "faiss_bebr/index/index_state.h"

namespace faiss_bebr {

constexpr size_t kMaxNodes = std::numeric_limits<int32_t>::max();

/// Throws unless this is a sound faiss::HNSW::cum_nneighbor_per_level.
void check_level_sizes(const std::vector<int32_t>& before);

/// The levels, offsets and entry of a state; its neighbors stay where they are. Throws unless they
/// make a graph of that M and size.
HNSWTables checked_tables(const IndexState& state, size_t M, size_t size);

}  // namespace faiss_bebr
