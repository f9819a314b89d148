#include "training/rowwise.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

namespace faiss_bebr::training {

float dot(const float* a, const float* b, size_t n) {
    constexpr size_t kLanes = 16;
    std::array<float, kLanes> sums{};
    size_t i = 0;
    for (; i + kLanes <= n; i += kLanes) {
        for (size_t lane = 0; lane < kLanes; ++lane) {
            sums[lane] += a[i + lane] * b[i + lane];
        }
    }
    float sum = std::accumulate(sums.begin(), sums.end(), 0.0F);
    for (; i < n; ++i) {
        sum += a[i] * b[i];
    }
    return sum;
}

void add_scaled(float* y, float factor, const float* x, size_t n) {
    for (size_t i = 0; i < n; ++i) {
        y[i] += factor * x[i];
    }
}

void add_scaled(Matrix& y, float factor, const Matrix& x) {
    add_scaled(y.values.data(), factor, x.values.data(), y.values.size());
}

void add_to_rows(Matrix& y, const float* row) {
    for (size_t i = 0; i < y.rows; ++i) {
        add_scaled(y.row(i), 1, row, y.cols);
    }
}

std::vector<float> set_lengths(Matrix& x, float length) {
    std::vector<float> factors(x.rows);
    for (size_t i = 0; i < x.rows; ++i) {
        float* row = x.row(i);
        const float squared = dot(row, row, x.cols);
        if (!std::isnormal(squared)) {
            std::fill_n(row, x.cols, 0.0F);
            continue;
        }
        const float factor = length / std::sqrt(squared);
        std::transform(row, row + x.cols, row, [factor](float value) { return value * factor; });
        factors[i] = factor;
    }
    return factors;
}

bool all_finite(const float* values, size_t n) {
    return std::all_of(values, values + n, [](float value) { return std::isfinite(value); });
}

float rounding_length(size_t width, size_t planes) {
    // The levels are 2, 1, 1/2 and 1/4 apart; the best uniform steps for a unit normal are 1.596,
    // 0.996, 0.586 and 0.335.
    constexpr std::array<float, 4> kDeviation = {1.253F, 1.004F, 0.853F, 0.746F};
    return kDeviation.at(planes - 1) * std::sqrt(static_cast<float>(width));
}

void round_to_planes(Matrix& x, size_t planes) {
    for (size_t i = 0; i < x.rows; ++i) {
        float* row = x.row(i);
        for (size_t j = 0; j < x.cols; ++j) {
            float level = 0;
            float weight = 1;
            for (size_t plane = 0; plane < planes; ++plane, weight /= 2) {
                // copysign does not branch, and the signs are not predictable.
                level -= std::copysign(weight, level - row[j]);
            }
            row[j] = level;
        }
    }
}

Matrix stacked(Rows top, Rows bottom) {
    Matrix both(top.rows + bottom.rows, top.cols);
    for (size_t i = 0; i < both.rows; ++i) {
        std::copy_n(i < top.rows ? top.row(i) : bottom.row(i - top.rows), both.cols, both.row(i));
    }
    return both;
}

}  // namespace faiss_bebr::training
