#pragma once

#include <cstddef>
#include <optional>

#include "faiss_bebr/codec/codec_model.h"
#include "faiss_bebr/codec/query_sample.h"

namespace faiss_bebr {

/// Fits a codec whose error is small in the metric of the sample's queries, and smallest for rows
/// like their answers (query_shape.h). Nothing if its numbers would be out of range.
/// @param centres  what each of the sample's rows is encoded against; null for their centre
std::optional<CodecModel> fit_shaped_codec(const QuerySample& sample, size_t nbits,
                                           const Matrix* centres, uint64_t seed);

}  // namespace faiss_bebr
