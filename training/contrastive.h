#pragma once

#include <cstdint>

#include "faiss_bebr/training_options.h"

namespace faiss_bebr::training {

/// The work of faiss_bebr::train_binarizer; see faiss_bebr/training.h.
TrainedBinarizer train_contrastive(const Embeddings& queries, const Embeddings& documents,
                                   const Embeddings& corpus, int64_t nbits, int64_t planes,
                                   const TrainingOptions& options);

}  // namespace faiss_bebr::training
