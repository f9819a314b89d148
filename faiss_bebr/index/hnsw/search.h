#pragma once

#include "faiss_bebr/index/flat_codes.h"
#include "faiss_bebr/index/hnsw/core.h"
#include "faiss_bebr/index/hnsw/edge_codes.h"
#include "faiss_bebr/index/hnsw/host_hnsw.h"
#include "faiss_bebr/index/hnsw/tables.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

/// Walks the graph for each query with a candidate list of at least `ef`, and counts the work in
/// the host index's statistics. The candidate list widens to hold k admitted nodes or the whole
/// range; where that would cost more than scoring every row, or there is no graph, it scores every
/// row.
void search_hnsw(const FlatCodes& rows, const HNSWView* graph, const EdgeCodes& edges, Core core,
                 size_t ef, const HostHNSW& host, ResultHandler& results);

}  // namespace faiss_bebr
