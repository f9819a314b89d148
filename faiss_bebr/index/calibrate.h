#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "faiss_bebr/codec/codec.h"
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

/// False if `train` had too few rows for that. calibrated_by_codes does not change it.
inline bool is_calibrated_by_train(const Codec& codec) {
    return codec.model().tail_sigmas > 0;
}

/// A growing index calibrates again whenever its size reaches a *mark*: 8,192 rows, twice that, and
/// so on. If it looks at so many of its first rows, it makes no difference how they were batched.
/// @return the last mark above `before` and up to `after`; 0 if there is none
size_t calibration_mark(size_t before, size_t after);

/// More codes than these are not looked at.
constexpr size_t kMostCalibrationCodes = 16384;

/// Some stored codes, in any order.
struct CodeSample {
    const uint8_t* codes = nullptr;  ///< as Codec::encode writes them, `stride` bytes apart
    size_t count = 0;
    size_t stride = 0;
    const Matrix* centres = nullptr;  ///< a row for each code; null for the codec's own centre
};

/// calibrate_head from stored codes alone, which stand in for queries too. A codec that `train` did
/// not calibrate keeps the usual sigmas, and gets the best head for those.
/// @return a codec of the same fingerprint: `codec` itself if there are under 4,096 codes, or if
///         they cannot stand in for its queries
std::shared_ptr<const Codec> calibrated_by_codes(Metric metric, std::shared_ptr<const Codec> codec,
                                                 const CodeSample& stored, size_t scanned_rows);

}  // namespace faiss_bebr
