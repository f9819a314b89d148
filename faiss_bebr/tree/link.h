#pragma once

#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

// The last steps in making an index, either of which may put another object in its place.

/// Tells an index and the RBE indexes in it what they need to know of each other, once it has its
/// children:
///
///   - An RBE quantizer gives raw scores.
///   - A range search of an IndexRefine becomes a RefinedRange, and it can remove rows.
///   - A transform or an IndexRefine can add and search before it is trained.
///   - The first stage of an IndexRefine asks for the pages of mapped codes.
///
/// @return the index to use from now on, as from Host::take_over_wrapper
void* link_children(const Host& host, void* index);
OwnedIndex linked(const Host& host, OwnedIndex index);

/// Host::copy_on_write for each index of a stock tree that has just been read or cloned.
OwnedIndex keep_changeable(const Host& host, OwnedIndex index);

}  // namespace faiss_bebr
