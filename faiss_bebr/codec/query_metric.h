#pragma once

#include <vector>

#include "faiss_bebr/base/random.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// Measures a difference between two vectors by how much it changes their products with queries.
///
/// If M is the queries' second moment, the mean square of that change is |M^(1/2) e|^2 for a
/// difference e. LeanVec-OOD (Tepper et al., 2024) weighs errors alike. M is drawn towards the
/// identity, which is the plain metric, and the more so the fewer the queries are.
class QueryMetric {
public:
    /// @param directions  queries of length 1
    QueryMetric(const Matrix& directions, Random& random);

    /// The rows times M^(1/2), which is scaled to make no row longer.
    Matrix weighted(Rows rows) const { return scaled(rows, 1); }
    /// The inverse of that.
    Matrix unweighted(Rows rows) const { return scaled(rows, -1); }

private:
    Matrix scaled(Rows rows, float power) const;

    Matrix directions_;           ///< the leading ones of M
    std::vector<float> weights_;  ///< along each; all other directions have the last
};

}  // namespace faiss_bebr
