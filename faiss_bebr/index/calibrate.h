#pragma once

#include <cstddef>

#include "faiss_bebr/codec/codec_model.h"
#include "faiss_bebr/codec/query_sample.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// How many codes a query is expected to scan, weighed against its rescoring, in an index trained
/// on `training_rows`.
size_t rows_in_flat_scan(size_t training_rows);
size_t rows_in_ivf_scan(size_t training_rows, size_t nlist);

/// Fits the two-stage scan to the data: sets the model's head_bytes and tail_sigmas.
///
/// Queries search the sample. For each length of head, the sigmas are the least that keep nearly
/// all of their top 10, and the head with the least work wins.
/// @param centres  as for fit_codec
/// @param queries  null to let some rows of the sample search the others
void calibrate_head(Metric metric, const Matrix& sample, const Matrix* centres,
                    const QuerySample* queries, size_t scanned_rows, CodecModel& model);

}  // namespace faiss_bebr
