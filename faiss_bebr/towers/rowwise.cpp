#include "faiss_bebr/towers/rowwise.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

float sum_of_planes(float value, size_t planes) {
    float sum = 0;
    float weight = 1;
    for (size_t plane = 0; plane < planes; ++plane) {
        sum += std::copysign(weight, static_cast<float>(value > sum) - 0.5F);
        weight /= 2;
    }
    return sum;
}

}  // namespace

void scale(float* x, float factor, size_t n) {
    kernels().add_scaled(factor, x, nullptr, n, x);
}

void scale(Matrix& x, float factor) {
    scale(x.values.data(), factor, x.values.size());
}

void add_scaled(float* y, float factor, const float* x, size_t n) {
    kernels().add_scaled(factor, x, y, n, y);
}

void add_scaled(Matrix& y, float factor, Rows x) {
    for (size_t i = 0; i < x.rows; ++i) {
        add_scaled(y.row(i), factor, x.row(i), x.cols);
    }
}

void add_to_rows(Matrix& y, float factor, const float* row) {
    add_scaled(y, factor, Rows(row, y.rows, y.cols, 0));
}

double sum_of_products(Rows x, Rows y) {
    double sum = 0;
    for (size_t i = 0; i < x.rows; ++i) {
        sum += dot(x.row(i), y.row(i), x.cols);
    }
    return sum;
}

double sum_of_squares(Rows x) {
    return sum_of_products(x, x);
}

bool all_finite(const float* values, size_t n) {
    return std::isfinite(kernels().max_abs(values, n));
}

std::vector<float> set_lengths(Matrix& x, float length) {
    std::vector<float> factors(x.rows);
    for (size_t i = 0; i < x.rows; ++i) {
        float* row = x.row(i);
        const float squared = dot(row, row, x.cols);
        if (std::isnormal(squared)) {
            factors[i] = length / std::sqrt(squared);
            scale(row, factors[i], x.cols);
        } else {
            std::fill_n(row, x.cols, 0.0F);
        }
    }
    return factors;
}

float rounding_length(size_t width, size_t planes) {
    // The levels are 2, 1, 1/2 and 1/4 apart; the best uniform steps for a unit normal are 1.596,
    // 0.996, 0.586 and 0.335.
    constexpr std::array<float, 4> kDeviation = {1.253F, 1.004F, 0.853F, 0.746F};
    return kDeviation.at(planes - 1) * std::sqrt(static_cast<float>(width));
}

void round_to_planes(Matrix& x, size_t planes, const Matrix& feedback) {
    if (feedback.rows == 0) {
        for (float& value : x.values) {
            value = sum_of_planes(value, planes);
        }
        return;
    }
    std::vector<float> carried(x.cols);
    for (size_t i = 0; i < x.rows; ++i) {
        float* const row = x.row(i);
        std::fill(carried.begin(), carried.end(), 0.0F);
        for (size_t j = 0; j < x.cols; ++j) {
            const float level = sum_of_planes(row[j] + carried[j], planes);
            add_scaled(carried.data() + j + 1, row[j] - level, feedback.row(j) + j + 1,
                       x.cols - j - 1);
            row[j] = level;
        }
    }
}

void append_rows(Matrix& x, Rows more) {
    x.cols = more.cols;
    x.rows += more.rows;
    x.values.reserve(x.rows * x.cols);
    for (size_t i = 0; i < more.rows; ++i) {
        x.values.insert(x.values.end(), more.row(i), more.row(i) + more.cols);
    }
}

}  // namespace faiss_bebr
