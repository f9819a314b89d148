#pragma once

#include <cstddef>

#include "faiss_bebr/index/ivf/search_plan.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

/// What faiss::IndexIVFStats counts.
struct SearchWork {
    size_t lists = 0;
    size_t codes = 0;  ///< as in FAISS, only those that the selector admits
};

/// Searches for `count` queries of a call, from `first` on, and delivers their results.
SearchWork run_search_task(const SearchPlan& plan, ResultHandler& results, size_t first,
                           size_t count);

}  // namespace faiss_bebr
