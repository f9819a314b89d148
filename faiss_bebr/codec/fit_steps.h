#pragma once

#include <optional>

#include "faiss_bebr/base/random.h"
#include "faiss_bebr/codec/codec_model.h"
#include "faiss_bebr/simd/linalg.h"

// The steps of fit_codec. `directions` are rows of length 1 in random order.

namespace faiss_bebr {

/// The leading `count` principal directions about zero, and the mean square that new vectors are
/// expected to have along each.
Eigen principal_directions(const Matrix& directions, size_t count, Random& random);

/// The same for rows whose length says little, because a few directions make up most of it. Each
/// row counts by its length after whitening, as in Tyler's estimator of scatter (1987).
/// @param first  a guess at the directions
Eigen whitened_directions(Matrix offsets, const Eigen& first, Random& random);

/// Whether a fair part of the vector lies in directions that the rows leave nearly empty. False
/// where principal_directions would not find those.
bool reaches_empty_directions(const std::vector<float>& vector, Rows directions);

/// How fit_axes shares out the planes, where the layout is not uniform.
struct Allotment {
    /// A query is spread as the data is, so an error counts for more where the data is wide. 1
    /// would minimise the error of a vector, and 2 that of its product with an unrelated one;
    /// neighbors lie between. Recall in the `flat` benchmark sets it.
    double variance_power = 1.3;
    /// A thirteenth plane would be finer than plain products with axes of half floats.
    size_t most_planes = 12;
    /// The last directions of the spectrum get these planes and this step, whatever their variance.
    size_t reserved_axes = 0;
    size_t reserved_planes = 0;
    float reserved_step = 0;
    /// An error along this axis counts so many times.
    size_t favored_axis = 0;
    double favor = 1;
};

/// Sets the axes and runs of a model that has its d, nbits and planes.
/// @param spectrum    at least as many principal directions as the model can use
/// @param directions  to turn the axes towards; may be empty
void fit_axes(const Eigen& spectrum, Rows directions, Random& random, CodecModel& model,
              const Allotment& allotment = {});
/// The same with LengthRule::Free, for rows less their centres.
/// @param first      as for whitened_directions
/// @param for_gains  whether factors may move a row along the centre
void fit_free_axes(Matrix offsets, const Eigen& first, double variance_power, Random& random,
                   CodecModel& model, bool for_gains = false);
/// The same for a uniform layout with more axes than dimensions.
void fit_frame(Random& random, CodecModel& model);

/// Whether a query would be quicker with the model's matrix in bytes. A smaller one is read in
/// about a microsecond.
inline bool suits_bytes(const CodecModel& model) {
    return model.axes.size() + model.decoder.size() >= size_t{1} << 15;
}

/// Whether a per-bit decoder can be fitted, and is worth its time at each query.
bool suits_decoder(const CodecModel& model, size_t rows);

/// The model with a per-bit decoder in place of its axes and runs.
CodecModel fit_decoder(const Eigen& spectrum, Rows directions, Random& random,
                       const CodecModel& model);

/// The model with levels for each column by itself, as a scalar quantizer has them, and with the
/// centre that suits those. They are exact for whole numbers of a small range, and finer than
/// rotated levels for values that fill a range evenly. It needs a bit for each column.
/// @param most_error  a mean squared error above which the caller has no use for the result
std::optional<CodecModel> fit_columns(Rows rows, const CodecModel& model, double most_error);

}  // namespace faiss_bebr
