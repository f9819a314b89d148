#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/simd/linalg.h"

// Arithmetic on rows that the networks share between training and search.

namespace faiss_bebr {

void scale(float* x, float factor, size_t n);
void scale(Matrix& x, float factor);

/// y += factor * x
void add_scaled(float* y, float factor, const float* x, size_t n);
void add_scaled(Matrix& y, float factor, Rows x);
void add_to_rows(Matrix& y, float factor, const float* row);

double sum_of_products(Rows x, Rows y);
double sum_of_squares(Rows x);
bool all_finite(const float* values, size_t n);

/// Brings each row to this length. A row whose length is zero or overflows becomes zero.
/// @return the factor that each row was multiplied by
std::vector<float> set_lengths(Matrix& x, float length);

/// The row length at which a normal distribution loses least by rounding to `planes` planes.
float rounding_length(size_t width, size_t planes);

/// Replaces each value by the sum of its planes: each is the sign of what the earlier ones left,
/// at half the weight. The sign of 0 is -1.
/// @param feedback  empty, or a square matrix. What rounding takes from the value in column j,
///                  times row j of it, is added to the later values before they are rounded.
void round_to_planes(Matrix& x, size_t planes, const Matrix& feedback = {});

/// Appends rows of the same width to a matrix, which may be empty.
void append_rows(Matrix& x, Rows more);

}  // namespace faiss_bebr
