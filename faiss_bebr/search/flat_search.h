#pragma once

#include "faiss_bebr/search/results.h"
#include "faiss_bebr/search/rows.h"

namespace faiss_bebr {

/// Scans every code for every query. The store must have a head.
void search_flat(const StoredRows& rows, Results& results);

}  // namespace faiss_bebr
