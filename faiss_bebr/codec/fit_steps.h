#pragma once

#include "faiss_bebr/base/linalg.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/codec/codec_model.h"

// The steps of fit_codec. `directions` are rows of length 1 in random order.

namespace faiss_bebr {

/// The leading `count` principal directions about zero, and the mean square along each. The fewer
/// the rows, the closer those are pulled to their average, since new vectors will stray further.
Eigen principal_directions(const Matrix& directions, size_t count, Random& random);

/// Sets the model's axes and runs, given its d, nbits and planes.
void fit_axes(const Matrix& directions, Random& random, CodecModel& model);

/// Whether a per-bit decoder can be fitted, and is worth its time at each query.
bool suits_decoder(const CodecModel& model, size_t rows);

/// Sets the model's decoder, and adapts its axes to the codes that the search then finds.
void fit_decoder(const Matrix& directions, CodecModel& model);

}  // namespace faiss_bebr
