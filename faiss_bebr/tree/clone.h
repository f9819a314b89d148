#pragma once

#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

/// clone_index. The copy shares stored codes with the original until either changes them.
OwnedIndex clone_tree(const Host& host, const void* index);

}  // namespace faiss_bebr
