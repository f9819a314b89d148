#include "training/linear_maps.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/towers/rowwise.h"

namespace faiss_bebr::training {
namespace {

/// Enough to keep a float Cholesky factorization of a singular system from failing.
constexpr float kLeastPenalty = 1e-3F;

/// The factor that gives the values a mean square of 1; 1 if they are all zero.
float inverse_deviation(Rows x) {
    const double variance = sum_of_squares(x) / static_cast<double>(x.rows * x.cols);
    return variance > 0 ? static_cast<float>(1 / std::sqrt(variance)) : 1;
}

float mean_of(const std::vector<float>& values) {
    return std::accumulate(values.begin(), values.end(), 0.0F) / static_cast<float>(values.size());
}

/// (X^T X / its mean eigenvalue + penalty)^-1/2, which partly whitens x.
Matrix whitening(Rows x, float penalty) {
    Eigen eigen = symmetric_eigen(transposed_times(x, x));
    const float mean = mean_of(eigen.values);
    for (size_t i = 0; i < x.cols && mean > 0; ++i) {
        const float variance = std::abs(eigen.values[i]) / mean + penalty;
        scale(eigen.vectors.row(i), std::pow(variance, -0.25F), x.cols);
    }
    return transposed_times(eigen.vectors, eigen.vectors);
}

/// The layer that does for rows of any mean and scale what fit(x, y) does for standardized ones.
template <class Fit>
Affine with_intercept(Rows x, Rows y, const Fit& fit) {
    const Standardizer from = fit_standardizer(x);
    const Standardizer to = fit_standardizer(y);
    Affine layer{fit(from.apply(x), to.apply(y)), to.centre};
    scale(layer.weights, from.scale / to.scale);
    for (size_t i = 0; i < y.cols; ++i) {
        layer.bias[i] -= dot(layer.weights.row(i), from.centre.data(), x.cols);
    }
    return layer;
}

}  // namespace

Standardizer fit_standardizer(Rows x) {
    Standardizer input{mean_row(x)};
    input.scale = inverse_deviation(input.apply(x));
    return input;
}

Affine inverse_of(const Standardizer& input) {
    Affine layer{identity(input.centre.size()), input.centre};
    scale(layer.weights, 1 / input.scale);
    return layer;
}

Matrix principal_map(Rows x, size_t width, Random& random) {
    Eigen eigen = symmetric_eigen(transposed_times(x, x));
    const size_t kept = std::min(width, x.cols);
    const float mean = mean_of(eigen.values);
    // Adding the mean keeps directions that hold only noise from being blown up.
    for (size_t i = 0; i < kept && mean > 0; ++i) {
        scale(eigen.vectors.row(i), 1 / std::sqrt(1 + std::abs(eigen.values[i]) / mean), x.cols);
    }
    const Matrix turn = orthonormal_rows(random_normal(kept, width, random), kept);
    return transposed_times(turn, eigen.vectors.view().some_rows(0, kept));
}

Matrix canonical_map(Rows x, Rows y, float penalty) {
    return times(whitening(y, penalty), ridge(x, y, penalty));
}

Matrix ridge(Rows x, Rows y, float penalty) {
    Matrix gram = transposed_times(x, x);
    const auto mean = static_cast<float>(sum_of_squares(x) / static_cast<double>(x.cols));
    for (size_t i = 0; i < gram.rows; ++i) {
        gram.row(i)[i] += mean > 0 ? penalty * mean : 1;
    }
    return transposed(solve_positive(std::move(gram), transposed_times(x, y)));
}

Affine least_squares(Rows x, Rows y) {
    return with_intercept(x, y, [](Rows f, Rows g) { return ridge(f, g, kLeastPenalty); });
}

Affine procrustes(Rows x, Rows y) {
    return with_intercept(x, y, [](Rows f, Rows g) {
        Matrix map = nearest_orthogonal(transposed_times(g, f));
        const Matrix turned = times_transposed(f, map);
        const double spread = sum_of_squares(turned);
        scale(map, spread > 0 ? static_cast<float>(sum_of_products(turned, g) / spread) : 0);
        return map;
    });
}

Affine flattened_procrustes(Rows x, Rows y) {
    return with_intercept(x, y, [](Rows f, Rows g) {
        const Matrix flatten = whitening(f, 1);
        const Matrix turn = nearest_orthogonal(times(transposed_times(g, f), flatten));
        return times(ridge(g, g, kLeastPenalty), with_unit_variance(times(turn, flatten), f));
    });
}

Matrix estimates(const Affine& layer, Rows x) {
    Matrix y = times_transposed(x, layer.weights);
    add_to_rows(y, 1, layer.bias.data());
    return y;
}

Matrix identity(size_t d) {
    Matrix map(d, d);
    for (size_t i = 0; i < d; ++i) {
        map.row(i)[i] = 1;
    }
    return map;
}

Matrix pseudo_inverse(const Matrix& map) {
    return ridge(transposed(map), identity(map.cols), kLeastPenalty);
}

Matrix with_unit_variance(Matrix map, Rows x) {
    scale(map, inverse_deviation(times_transposed(x, map)));
    return map;
}

double agreement(const Matrix& map, Rows x, Rows y) {
    Matrix targets(y);
    set_lengths(targets, 1);
    const Matrix scores = times_transposed(times_transposed(x, map), targets);
    double sum = 0;
    for (size_t i = 0; i < scores.rows; ++i) {
        const float* row = scores.row(i);
        sum -=
            std::log(std::count_if(row, row + scores.cols, [&](float s) { return s >= row[i]; }));
    }
    return sum / static_cast<double>(scores.rows);
}

}  // namespace faiss_bebr::training
