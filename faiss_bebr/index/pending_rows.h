#pragma once

#include <cstddef>
#include <optional>

#include "faiss_bebr/base/function_ref.h"
#include "faiss_bebr/index/result_handler.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

// An index that gets rows before it has a codec keeps them as floats: they are *pending*. It trains
// itself once it has enough.

/// How many rows an index has, and will have after a change.
struct PendingSizes {
    size_t least;  ///< with which it may train itself
    size_t before;
    size_t after;
};

/// The sample to train on if a change is the occasion for that, and nothing if the rows can wait.
/// @param sample  draws a training sample of all rows
std::optional<Matrix> self_training_sample(const PendingSizes& sizes, size_t d,
                                           FunctionRef<Matrix()> sample);

/// Searches floats exactly.
/// @param ids  null for the rows' numbers
void search_pending(Metric metric, Rows rows, const idx_t* ids, ResultHandler& results);

}  // namespace faiss_bebr
