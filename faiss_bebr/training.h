#pragma once

#include <faiss/Index.h>

#include <cstdint>

#include "faiss_bebr/training_options.h"

// Both functions run on FAISS's threads, stop at a faiss::InterruptCallback, and throw
// faiss::FaissException. binarizers.h says what to do with their result.

namespace faiss_bebr {

/// Trains codes for relevance. The binarizer's d is the wider of the two inputs; pad the narrower
/// model's vectors with zeros when they go to an index.
/// @param documents  row i answers row i of `queries`, or is another view of the same item. If it
///                   is left out, each query is paired with its nearest neighbor.
/// @param planes     1 to 4, dividing `nbits`
/// @param corpus     further documents, drawn as negatives
TrainedBinarizer train_binarizer(const Embeddings& queries, const Embeddings& documents,
                                 int64_t nbits, int64_t planes = 2, const Embeddings& corpus = {},
                                 const TrainingOptions& options = {});

/// Trains a new model's way into the codes that `index` holds. The index is only read.
/// @param ids            new_documents.n ids of stored vectors; they may repeat
/// @param new_documents  row i is the document ids[i], embedded by the new model
/// @param new_queries    row i is a query that it answers; may be left out
TrainedBinarizer train_compatible(const faiss::Index* index, const idx_t* ids,
                                  const Embeddings& new_documents,
                                  const Embeddings& new_queries = {},
                                  const TrainingOptions& options = {});

}  // namespace faiss_bebr
