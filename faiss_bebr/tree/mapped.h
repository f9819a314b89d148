#pragma once

#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

// For stock indexes whose arrays lie in a mapped file.

/// Host::copy_on_write for each index of a stock tree that has just been read or cloned.
OwnedIndex keep_changeable(const Host& host, OwnedIndex index);

}  // namespace faiss_bebr
