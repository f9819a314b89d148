#pragma once

#include "faiss_bebr/base/function_ref.h"
#include "faiss_bebr/tree/host.h"

namespace faiss_bebr {

// An IndexPreTransform or an IndexRefine refuses to add or search while its is_trained is false,
// though an RBE index inside may need no training for that. The field must stay false, since it
// tells a program to call train. So such a call goes to a shallow copy in which it is true, and an
// index that does need training raises its own error.

/// Calls `search` with that copy of `wrapper`. Any number of threads may do so at once.
void search_untrained(const Host& host, const void* wrapper, FunctionRef<void(const void*)> search);

/// The same for `add`, after which `wrapper` follows the indexes inside it.
void add_untrained(const Host& host, void* wrapper, FunctionRef<void(void*)> add);

}  // namespace faiss_bebr
