#pragma once

#include "faiss_bebr/index/search_arguments.h"

// Between the arguments of FAISS's searches and those of an IndexImpl.

namespace faiss_bebr::wheel {

/// @param selector  a faiss::IDSelector, or null
Selector selector_of(const void* selector);

/// @param parameters  a faiss::SearchParameters of any subclass, or null
SearchParams params_of(const void* parameters);

/// @param result  a faiss::RangeSearchResult
RangeOutput output_of(void* result);

}  // namespace faiss_bebr::wheel
