#pragma once

#include <cstddef>

#include "faiss_bebr/scan/code_store.h"

namespace faiss_bebr {

/// The rows of an id_map that have one of n ids, among a few others. For few ids it takes a
/// quarter of the time of the mask of AdmittedIds.
RowNumbers candidate_rows(const Span<idx_t>& id_map, size_t n, const idx_t* ids);

}  // namespace faiss_bebr
