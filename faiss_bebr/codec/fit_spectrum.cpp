#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "faiss_bebr/base/precise.h"
#include "faiss_bebr/codec/fit_steps.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

// Time in the `build` benchmark sets the limits on size.

/// Up to this d, the covariance is decomposed whole: its cost grows with the cube.
constexpr size_t kMostExactDimension = 1536;
constexpr size_t kMostSketchRank = 768;
constexpr size_t kMostSketchRows = 8192;
constexpr size_t kLeastHeldOutRows = 16;
constexpr size_t kPlentyRowsPerDimension = 8;

/// Randomized SVD (Halko, Martinsson and Tropp, 2011). Finds the leading directions within a
/// subspace, which two rounds of the power method turn towards them.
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

/// Directions, and the mean square of the rows along each.
Eigen spectrum_of(Rows rows, Random& random) {
    const bool exact = rows.cols <= kMostExactDimension && 2 * rows.rows >= rows.cols;
    const Rows some = exact ? rows : rows.some_rows(0, std::min(rows.rows, kMostSketchRows));
    Eigen eigen =
        exact ? symmetric_eigen(transposed_times(some, some)) : sketched_directions(some, random);
    for (float& value : eigen.values) {
        value = std::max(value, 0.0F) / static_cast<float>(some.rows);
    }
    return eigen;
}

/// Adds the values of the directions that are not known. Each row has length 1, so they share what
/// the known ones lack.
void complete(std::vector<float>& values, size_t d) {
    const double lacking = std::max(1 - std::accumulate(values.begin(), values.end(), 0.0), 0.0);
    values.resize(d, static_cast<float>(lacking / std::max(1.0, double(d - values.size()))));
}

/// Isotonic regression, by pooling adjacent violators: replaces each stretch that rises by its
/// mean, so that the values only fall.
void make_falling(std::vector<float>& values) {
    std::vector<std::pair<double, size_t>> stretches;  // sum, count
    const auto mean = [](const auto& stretch) { return stretch.first / double(stretch.second); };
    for (const float value : values) {
        std::pair<double, size_t> last{value, 1};
        for (; !stretches.empty() && mean(stretches.back()) < mean(last); stretches.pop_back()) {
            last = {last.first + stretches.back().first, last.second + stretches.back().second};
        }
        stretches.push_back(last);
    }
    auto out = values.begin();
    for (const auto& stretch : stretches) {
        out = std::fill_n(out, stretch.second, static_cast<float>(mean(stretch)));
    }
}

/// Few rows look narrower than their source is. So the directions of three quarters of them are
/// measured on the others.
std::vector<float> held_out_values(Rows rows, Random& random) {
    const size_t held = rows.rows / 4;
    const Eigen eigen = spectrum_of(rows.some_rows(held, rows.rows - held), random);
    const Matrix coordinates = times_transposed(eigen.vectors, rows.some_rows(0, held));
    std::vector<float> values(coordinates.rows);
    for (size_t i = 0; i < values.size(); ++i) {
        values[i] = dot(coordinates.row(i), coordinates.row(i), held) / static_cast<float>(held);
    }
    return values;
}

/// The first `count` orthonormal rows, completed if there are fewer.
Matrix leading_rows(const Matrix& vectors, size_t count) {
    return count <= vectors.rows ? Matrix(vectors.view().some_rows(0, count))
                                 : orthonormal_rows(vectors, count);
}

/// The mean square of each column, at least a share of the largest that floats can still resolve.
std::vector<float> mean_squares(const Matrix& coordinates) {
    std::vector<double> sums(coordinates.cols);
    for (size_t i = 0; i < coordinates.rows; ++i) {
        for (size_t c = 0; c < coordinates.cols; ++c) {
            sums[c] += double{coordinates.row(i)[c]} * coordinates.row(i)[c];
        }
    }
    const double least = 1e-12 * *std::max_element(sums.begin(), sums.end()) + 1e-12;
    std::vector<float> values(sums.size());
    std::transform(sums.begin(), sums.end(), values.begin(), [&](double sum) {
        return static_cast<float>(std::max(sum, least) / static_cast<double>(coordinates.rows));
    });
    return values;
}

/// Scales each row of both matrices so that all have the median length, after whitening
/// `coordinates`.
void equalize(Matrix& coordinates, Matrix& rows) {
    std::vector<float> weights = mean_squares(coordinates);
    for (float& weight : weights) {
        weight = 1 / weight;
    }
    std::vector<float> lengths(rows.rows);
    for (size_t i = 0; i < rows.rows; ++i) {
        double sum = 0;
        for (size_t c = 0; c < coordinates.cols; ++c) {
            sum += double{coordinates.row(i)[c]} * coordinates.row(i)[c] * weights[c];
        }
        lengths[i] = static_cast<float>(std::sqrt(sum));
    }
    const float median = quantile(lengths, 0.5F);
    for (size_t i = 0; i < rows.rows && median > 0; ++i) {
        const float factor = lengths[i] > 1e-6F * median ? median / lengths[i] : 0;
        kernels().add_scaled(factor, coordinates.row(i), nullptr, coordinates.cols,
                             coordinates.row(i));
        kernels().add_scaled(factor, rows.row(i), nullptr, rows.cols, rows.row(i));
    }
}

}  // namespace

Eigen whitened_directions(Matrix offsets, const Eigen& first, Random& random) {
    constexpr int kRounds = 3;
    Matrix coordinates = times_transposed(offsets, first.vectors);
    for (int round = 0; round < kRounds; ++round) {
        equalize(coordinates, offsets);
    }
    // Measured along the directions, because a weak one's eigenvalue is lost in a wide one's
    // rounding.
    const size_t n = offsets.rows;
    const size_t held = n < kPlentyRowsPerDimension * offsets.cols ? n / 4 : 0;
    Eigen eigen = spectrum_of(offsets.view().some_rows(held, n - held), random);
    eigen.vectors = leading_rows(eigen.vectors, first.vectors.rows);
    eigen.values = mean_squares(
        times_transposed(offsets.view().some_rows(0, held > 0 ? held : n), eigen.vectors));
    make_falling(eigen.values);
    return eigen;
}

Eigen principal_directions(const Matrix& directions, size_t count, Random& random) {
    const size_t n = directions.rows;
    const size_t d = directions.cols;
    Eigen eigen = spectrum_of(directions, random);

    if (n < kLeastHeldOutRows) {
        eigen.values.clear();
    } else if (n < kPlentyRowsPerDimension * std::min(d, kMostSketchRank)) {
        eigen.values = held_out_values(directions, random);
    }
    complete(eigen.values, d);
    make_falling(eigen.values);
    // No direction is trusted to be empty, and the fewer the rows, the less.
    const float pull = std::max(1 / static_cast<float>(n), 1e-5F);
    for (float& value : eigen.values) {
        value = (1 - pull) * value + pull / static_cast<float>(d);
    }
    eigen.values.resize(count);
    eigen.vectors = leading_rows(eigen.vectors, count);
    return eigen;
}

bool reaches_empty_directions(const std::vector<float>& vector, Rows directions) {
    // Rows that spread evenly give 1.
    constexpr double kLeastWhitenedSquare = 100;
    constexpr float kFloor = 1e-4F;
    const size_t d = directions.cols;
    const size_t n = std::min(directions.rows, kMostSketchRows);
    if (d > kMostExactDimension || n < 2 * d) {
        return false;
    }
    const float mean = static_cast<float>(n) / static_cast<float>(d);
    Matrix moment = transposed_times(directions.some_rows(0, n), directions.some_rows(0, n));
    for (size_t i = 0; i < d; ++i) {
        moment.row(i)[i] += kFloor * mean;
    }
    const Matrix whitened = solve_positive(std::move(moment), Matrix(Rows(vector.data(), d, 1)));
    return mean * precise_dot(vector.data(), whitened.row(0), d) >
           kLeastWhitenedSquare * precise_dot(vector.data(), vector.data(), d);
}

}  // namespace faiss_bebr
