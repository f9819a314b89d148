#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr::training {

/// The space that the towers write to, and how an index scores in it. The defaults are the cosine.
struct CodeSpace {
    size_t planes = 0;  ///< of the document tower; 0 if it writes floats
    float radius = 1;   ///< the length of every vector; 0 if they differ
    /// Of documents; empty for the origin. Taking it off changes no ranking, and keeps precision.
    std::vector<float> centre;
    float spread = 1;          ///< their mean squared distance from the centre: the unit of scores
    bool by_distance = false;  ///< rank by L2 distance, and not by inner product
    /// Binarizes the floats that the document tower writes; null if nothing does.
    std::shared_ptr<const Codec> codec;
    Matrix feedback;  ///< with which the document tower rounds, as in TowerModel

    /// Rows whose inner products rank documents for a query as the index does.
    Matrix query_terms(Matrix queries) const;
    Matrix document_terms(Matrix documents) const;
    /// The gradients of the arguments above, from those of the results.
    Matrix query_gradient(Matrix of_terms) const;
    Matrix document_gradient(const Matrix& terms, Matrix of_terms) const;
};

/// What the codec makes of each row: the reconstruction of its code.
Matrix round_trip(const Codec& codec, const Matrix& x, int effort);

}  // namespace faiss_bebr::training
