#pragma once

#include <cstddef>
#include <vector>

#include "training/negatives.h"

namespace faiss_bebr::training {

/// Row i of `positives` answers row i of `anchors`. Gradients are added to.
struct Positives {
    Rows anchors;
    Rows positives;
    const Origin* origins = nullptr;
    Matrix* of_anchors = nullptr;
    Matrix* of_positives = nullptr;  ///< null if they are not being trained
};

struct InfoNce {
    float temperature = 1;
    float margin = 0;           ///< taken off each positive's score
    size_t hard_negatives = 0;  ///< only an anchor's highest-scoring negatives count; 0 for all
    float weight = 1;

    /// `weight` times the mean cross-entropy of picking each positive out of the true negatives by
    /// their inner products with the anchor.
    double operator()(const Positives& pairs, const std::vector<Negatives>& negatives) const;
};

}  // namespace faiss_bebr::training
