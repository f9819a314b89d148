#pragma once

#include <functional>

#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

/// clone_index. The copy shares stored codes with the original until either changes them.
OwnedIndex clone_tree(const Host& host, const void* index);

/// A clone of a stock wrapper, with what `make` gives in the place of each child that holds an RBE
/// index.
OwnedIndex clone_around(const Host& host, const void* index,
                        const std::function<OwnedIndex(size_t slot, const void* child)>& make);

using StateEdit = std::function<void(IndexState& state)>;

/// A clone of one RBE index, made from its state as `edit` leaves it.
OwnedIndex clone_with(const Host& host, const void* index, const StateEdit& edit);

}  // namespace faiss_bebr
