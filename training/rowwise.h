#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/base/linalg.h"

// Arithmetic on rows that the networks share between training and search.

namespace faiss_bebr::training {

/// Sums in a fixed order, in enough lanes for the compiler to use vector registers.
float dot(const float* a, const float* b, size_t n);

/// y += factor * x
void add_scaled(float* y, float factor, const float* x, size_t n);
void add_scaled(Matrix& y, float factor, const Matrix& x);
void add_to_rows(Matrix& y, const float* row);

/// Brings each row to this length. A row whose length is zero or overflows becomes zero.
/// @return the factor that each row was multiplied by
std::vector<float> set_lengths(Matrix& x, float length);

bool all_finite(const float* values, size_t n);

inline float sign(float x) {
    return x > 0 ? 1.0F : -1.0F;
}

/// The row length at which a normal distribution loses least by rounding to `planes` planes.
float rounding_length(size_t width, size_t planes);

/// Replaces each value by the sum of its planes: each is the sign of what the earlier ones left.
void round_to_planes(Matrix& x, size_t planes);

/// The rows of `top`, then those of `bottom`.
Matrix stacked(Rows top, Rows bottom);

}  // namespace faiss_bebr::training
