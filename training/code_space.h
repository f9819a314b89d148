#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "faiss_bebr/index/coding.h"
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
    /// Binarizes the floats that the document tower writes, if anything does.
    std::optional<Coding> coding;
    Matrix feedback;  ///< with which the document tower rounds, as in TowerModel

    /// Rows whose inner products rank documents for a query as the index does.
    Matrix query_terms(Matrix queries) const;
    Matrix document_terms(Matrix documents) const;
    /// The gradients of the arguments above, from those of the results.
    Matrix query_gradient(Matrix of_terms) const;
    Matrix document_gradient(const Matrix& terms, Matrix of_terms) const;
};

/// What a coding makes of each row: the reconstruction of its code.
Matrix round_trip(const Coding& coding, const Matrix& x);
/// The same for one codec, with the default options.
Matrix round_trip(const CodecModel& model, const Matrix& x);

}  // namespace faiss_bebr::training
