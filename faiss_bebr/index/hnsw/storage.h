#pragma once

#include <functional>
#include <memory>

#include "faiss_bebr/index/index_impl.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

/// HNSWImpl::storage.
/// @param search  answers from every row of the index, without its graph
std::unique_ptr<IndexImpl> make_hnsw_storage(const IndexImpl& impl,
                                             std::function<void(ResultHandler&)> search);

}  // namespace faiss_bebr
