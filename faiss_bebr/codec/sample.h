#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

size_t most_sample_rows(size_t d);

/// The rows that a fit looks at: all n, or a seeded sample of a size that suits d, in random order
/// and without outliers (outliers.h). Throws if their spread is too small for floats.
Matrix training_sample(size_t n, const float* x, size_t d, uint64_t seed);

/// For an index that trains itself: the rows of a sample that are worth training on. Near-copies of
/// a few rows say little about those to come, so they are left out if enough others remain.
/// @return nothing if the sample holds little else
std::optional<Matrix> varied_rows(Matrix sample);

std::vector<float> mean_row(Rows rows);
/// The rows that have these numbers.
Matrix chosen_rows(Rows rows, const std::vector<size_t>& numbers);
/// These numbers, less those of rows that repeat an earlier one bit for bit.
std::vector<size_t> without_copies(Rows rows, std::vector<size_t> numbers);
/// The rows less their centres, or less `mean` if there are none.
Matrix offsets_of(Rows rows, const Matrix* centres, const std::vector<float>& mean);
/// The same at length 1, without those that are zero. Where all are, one arbitrary direction.
Matrix directions_of(Rows rows, const Matrix* centres, const std::vector<float>& mean);

}  // namespace faiss_bebr
