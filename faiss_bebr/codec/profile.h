#pragma once

#include <vector>

#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// How the model encodes the last rows of a sample, at most `count`.
/// @param centres  what each row is encoded against; null for the model's centre
std::vector<RowError> errors_of(const CodecModel& model, const Matrix& rows, const Matrix* centres,
                                size_t count);

/// A row's squared error over its squared scale, which does not depend on the row's length.
inline float scaled_error(const RowError& row) {
    return row.length > 0 ? row.squared_error / row.scale / row.scale : 0;
}

/// A row's error over its distance from the centre.
float relative_error(const RowError& row);

/// Sets the model's profile and typical error from what it makes of the training rows.
void add_profile(const Matrix& rows, const Matrix* centres, CodecModel& model);

float mean_squared_error(const std::vector<RowError>& errors);

}  // namespace faiss_bebr
