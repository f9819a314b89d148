#pragma once

#include "faiss_bebr/towers/network_towers.h"

namespace faiss_bebr::training {

/// Sets TowerModel::feedback, so that the error of rounding a document goes where these queries
/// look least. Leaves it empty if that would not lower the error, or if the towers cannot use it.
/// @param queries, documents  embeddings
void fit_feedback(const Matrix& queries, const Matrix& documents, TowerModel& model);

}  // namespace faiss_bebr::training
