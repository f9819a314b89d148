#include <algorithm>
#include <numeric>

#include "faiss_bebr/codec/fit_steps.h"

namespace faiss_bebr {

namespace {

/// Up to this d, the covariance is decomposed whole: its cost grows with the cube.
constexpr size_t kMostExactDimension = 1536;
constexpr size_t kMostSketchRank = 768;
constexpr size_t kMostSketchRows = 8192;

/// Finds the leading directions within a subspace, which two rounds of the power method turn
/// towards them.
Eigen sketched_directions(Rows rows, Random& random) {
    const size_t rank = std::min({rows.rows, rows.cols, kMostSketchRank});
    Matrix basis =
        orthonormal_rows(transposed_times(random_normal(rows.rows, rank, random), rows), rank);
    for (int round = 0; round < 2 && rank < rows.rows; ++round) {
        basis = orthonormal_rows(transposed_times(times_transposed(rows, basis), rows), rank);
    }
    const Matrix coordinates = times_transposed(rows, basis);
    Eigen eigen = symmetric_eigen(transposed_times(coordinates, coordinates));
    eigen.vectors = times(eigen.vectors, basis);
    return eigen;
}

}  // namespace

Eigen principal_directions(const Matrix& directions, size_t count, Random& random) {
    const size_t d = directions.cols;
    const bool exact = d <= kMostExactDimension && 2 * directions.rows >= d;
    const size_t n = exact ? directions.rows : std::min(directions.rows, kMostSketchRows);
    Eigen eigen = exact ? symmetric_eigen(transposed_times(directions, directions))
                        : sketched_directions(directions.view().some_rows(0, n), random);

    // Each row has length 1, so what the known directions lack is spread over the others.
    const size_t known = eigen.values.size();
    for (float& value : eigen.values) {
        value = std::max(value, 0.0F) / static_cast<float>(n);
    }
    const float lacking = 1 - std::accumulate(eigen.values.begin(), eigen.values.end(), 0.0F);
    const float other = lacking / static_cast<float>(std::max<size_t>(d - known, 1));
    eigen.values.resize(count, std::clamp(other, 0.0F, eigen.values.back()));

    const float doubt = static_cast<float>(d) / static_cast<float>(d + n);
    const float pull = std::max(doubt * doubt, 1e-6F);
    for (float& value : eigen.values) {
        value = (1 - pull) * value + pull / static_cast<float>(d);
    }
    eigen.vectors = count <= known ? Matrix(eigen.vectors.view().some_rows(0, count))
                                   : orthonormal_rows(eigen.vectors, count);
    return eigen;
}

}  // namespace faiss_bebr
