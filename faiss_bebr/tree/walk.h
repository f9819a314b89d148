#pragma once

#include "faiss_bebr/tree/host.h"
#include "faiss_bebr/tree/option_changes.h"

namespace faiss_bebr {

/// Whether `index`, which may be null, is or contains an RBE index. The adapters leave every other
/// index to stock FAISS.
bool holds_rbe(const Host& host, const void* index);

/// Changes every RBE index in the tree, or none. The quantizer of an RBE index is left alone,
/// because it decides which list a vector belongs to. Throws if there is no RBE index.
void configure_tree(const Host& host, void* index, const OptionChanges& changes);

/// The options of the first index that configure_tree would change.
Options tree_options(const Host& host, const void* index);
std::optional<double> tree_target_recall(const Host& host, const void* index);

}  // namespace faiss_bebr
