#pragma once

#include <cstddef>

#include "faiss_bebr/index/flat_codes.h"
#include "faiss_bebr/index/hnsw/core.h"
#include "faiss_bebr/index/hnsw/edge_codes.h"
#include "faiss_bebr/index/hnsw/host_hnsw.h"
#include "faiss_bebr/index/hnsw/tables.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

/// What a search reads, borrowed.
struct SearchedGraph {
    const FlatCodes& rows;
    const HNSWView* view;  ///< null to score every row
    const EdgeCodes& edges;
    Core core;
};

/// The length of a candidate list.
struct Width {
    size_t ef;
    /// Whether the user gave it, and so gets a walk even where scoring every row would cost less.
    bool is_given;
};

/// Walks the graph for each query with a candidate list of at least that width, and counts the work
/// in the host index's statistics. With a selector, the list widens to keep the recall;
/// where that would cost more than scoring every admitted row, it scores those.
void search_hnsw(const SearchedGraph& graph, Width width, const HostHNSW& host,
                 ResultHandler& results);

}  // namespace faiss_bebr
