#pragma once

#include <optional>

#include "faiss_bebr/index/flat_codes.h"
#include "faiss_bebr/index/hnsw/edge_codes.h"
#include "faiss_bebr/index/hnsw/tables.h"

namespace faiss_bebr {

/// For a graph from a release that did not keep nodes within reach: the graph to use in its place,
/// or nothing if it is sound. A sound one may have a few nodes out of reach, which its next change
/// anchors; until then it gives the results that it gave. Only a sample is read unless that shows a
/// fault, so a mapped graph stays on disk.
/// @param edges  become those of the result
std::optional<HNSWTables> mended(const FlatCodes& rows, const HNSWView& graph,
                                 const HNSWSettings& settings, EdgeCodes& edges);

}  // namespace faiss_bebr
