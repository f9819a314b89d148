#pragma once

#include <cstdint>
#include <string>

#include "faiss_bebr/format/grammar.h"
#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

/// index_factory. Without a binarizer, a string for which names_rbe is false goes to stock FAISS.
/// @param binarizer  null, or a trained binarizer for the first RBE index that stores the vectors
OwnedIndex build_tree(const Host& host, int64_t d, const std::string& description, int metric,
                      const Binarizer* binarizer = nullptr);

}  // namespace faiss_bebr
