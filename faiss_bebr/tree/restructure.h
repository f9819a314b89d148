#pragma once

#include <string>

#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

/// A clone whose RBE index has another structure, and the same codes.
/// @param structure  "Flat", or the stage of a factory string ahead of RBE: "IVF", "IVF4096",
/// "HNSW16"
OwnedIndex restructure_tree(const Host& host, const void* index, const std::string& structure);

}  // namespace faiss_bebr
