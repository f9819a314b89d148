#include "faiss_bebr/codec/fit_shaped.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/codec/fit_steps.h"
#include "faiss_bebr/codec/lattice.h"
#include "faiss_bebr/codec/neighbor_trial.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/profile.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

// Recall in the `queries` benchmark, against time to train, sets these constants.

/// The axes are fitted to so many rows of the sample, and to at most as many answers.
constexpr size_t kFittedRows = 12288;
constexpr size_t kMostAnsweredQueries = 2048;
/// Of the error with axes of half floats.
constexpr float kBytesMustReach = 1.03F;
/// With more, rounding a query to 16 bits for axes of bytes would show in its scores.
constexpr size_t kMostBitsPerByteAxis = 5;
/// The likeliest query for a vector lies nearer to the mean than real ones do, so it is stretched.
constexpr float kSlopeFactor = 3;
/// A vector may be so many times longer than usual for its scale.
constexpr float kLengthHeadroom = 16;

/// Some pairs of a fitted query and one of its answers.
struct AnsweredQueries {
    std::vector<size_t> queries;
    std::vector<size_t> rows;

    AnsweredQueries(const QuerySample& sample, Random& random) {
        const std::vector<size_t> asked = random.sample(sample.fitted().rows, kMostAnsweredQueries);
        const Answers answers = nearest_rows(sample.metric(), chosen_rows(sample.fitted(), asked),
                                             sample.rows(), QuerySample::kTop);
        for (const size_t pair : random.sample(asked.size() * QuerySample::kTop,
                                               std::min(sample.rows().rows, kFittedRows))) {
            queries.push_back(asked[pair / QuerySample::kTop]);
            rows.push_back(answers[pair / QuerySample::kTop][pair % QuerySample::kTop]);
        }
    }
};

float mean_square(Rows rows) {
    double sum = 0;
    for (size_t i = 0; i < rows.rows; ++i) {
        sum += dot(rows.row(i), rows.row(i), rows.cols);
    }
    return static_cast<float>(sum / static_cast<double>(rows.rows));
}

/// For each axis, what makes up for its levels being nearer to zero than the values that they stand
/// for. Otherwise coarse axes would count for too little beside fine ones.
std::vector<float> axis_gains(const CodecModel& model) {
    std::vector<size_t> planes(model.axis_count());
    for (const BitRun& run : model.runs) {
        for (size_t axis = run.first_axis; axis < run.first_axis + run.count; ++axis) {
            ++planes[axis];
        }
    }
    std::vector<float> gains(planes.size());
    std::transform(planes.begin(), planes.end(), gains.begin(),
                   [](size_t count) { return 1 / (1 - normal_error(count)); });
    return gains;
}

/// Moves a model of weighted rows into the user's space. The encoder is made for the axes as they
/// are rounded.
/// @return the mean squared length of those axes in the metric: by how much rounding them
///         multiplies the error of the levels
float unweight(const QueryMetric& metric, bool in_bytes, CodecModel& model) {
    const size_t d = model.d;
    const size_t m = model.axis_count();
    const std::vector<float> gains = axis_gains(model);
    Matrix axes = metric.unweighted({to_floats(model.axes).data(), m, d});
    for (size_t j = 0; j < m; ++j) {
        kernels().add_scaled(gains[j], axes.row(j), nullptr, d, axes.row(j));
    }
    model.axes = to_halves(axes.values);
    if (in_bytes) {
        round_rows_to_bytes(model.axes, d);
    }
    Matrix weighted = metric.weighted({to_floats(model.axes).data(), m, d});
    for (size_t j = 0; j < m; ++j) {
        kernels().add_scaled(1 / gains[j], weighted.row(j), nullptr, d, weighted.row(j));
    }
    Matrix encoder =
        metric.weighted(solve_positive(times_transposed(weighted, weighted), weighted));
    QueryShape& shape = model.shape.emplace();
    for (size_t j = 0; j < m; ++j) {
        const float length = std::sqrt(dot(encoder.row(j), encoder.row(j), d));
        kernels().add_scaled(1 / length, encoder.row(j), nullptr, d, encoder.row(j));
        shape.encoder_scales.push_back(length);
    }
    shape.encoder = to_halves(encoder.values);
    return mean_square(weighted);
}

/// Sets what a graph needs. A query that a vector answers leans towards the vector in proportion to
/// how much queries vary along each axis, and least squares on the pairs tell how far.
void fit_likely_queries(const QuerySample& sample, const AnsweredQueries& pairs,
                        CodecModel& model) {
    QueryShape& shape = *model.shape;
    const size_t d = model.d;
    const size_t m = model.axis_count();
    const Matrix asked = sample.multipliers(chosen_rows(sample.fitted(), pairs.queries));
    shape.mean_query = robust_mean(asked);
    const Matrix products = times_transposed(offsets_of(asked, nullptr, shape.mean_query),
                                             {to_floats(model.axes).data(), m, d});
    const Matrix coordinates = times_transposed(
        offsets_of(chosen_rows(sample.rows(), pairs.rows), nullptr, sample.centre()),
        {to_floats(shape.encoder).data(), m, d});
    std::vector<double> variances(m), with_answers(m), of_answers(m);
    for (size_t i = 0; i < products.rows; ++i) {
        for (size_t j = 0; j < m; ++j) {
            const double product = products.row(i)[j];
            const double coordinate = double{coordinates.row(i)[j]} * shape.encoder_scales[j];
            variances[j] += product * product;
            with_answers[j] += product * coordinate;
            of_answers[j] += coordinate * coordinate;
        }
    }
    const double gain =
        kSlopeFactor *
        std::max(std::accumulate(with_answers.begin(), with_answers.end(), 0.0), 0.0) /
        std::inner_product(variances.begin(), variances.end(), of_answers.begin(), 1e-200);
    for (const double variance : variances) {
        shape.slopes.push_back(static_cast<float>(gain * variance));
    }
}

}  // namespace

std::optional<CodecModel> fit_shaped_codec(const QuerySample& sample, size_t nbits,
                                           const Matrix* centres, uint64_t seed) {
    Random random(seed);
    const Matrix& rows = sample.rows();
    const AnsweredQueries pairs(sample, random);
    std::vector<size_t> fitted(std::min(rows.rows, kFittedRows));
    std::iota(fitted.begin(), fitted.end(), 0);
    fitted.insert(fitted.end(), pairs.rows.begin(), pairs.rows.end());
    const Matrix own_centres = centres != nullptr ? chosen_rows(*centres, fitted) : Matrix();
    const Matrix offsets = offsets_of(chosen_rows(rows, fitted),
                                      centres != nullptr ? &own_centres : nullptr, sample.centre());
    Matrix weighted = sample.query_metric().weighted(offsets);

    CodecModel model;
    model.d = rows.cols;
    model.nbits = nbits;
    model.centre = sample.centre();
    model.sphere_rule = SphereRule::None;
    const Eigen spectrum =
        principal_directions(directions_of(weighted, nullptr, std::vector<float>(model.d)),
                             std::min(nbits, model.d), random);
    // In this space queries are spread evenly, so all errors count alike.
    fit_free_axes(std::move(weighted), spectrum, 1, random, model);

    CodecModel in_bytes = model;
    if (suits_bytes(model) && nbits <= kMostBitsPerByteAxis * model.axis_count() &&
        unweight(sample.query_metric(), true, in_bytes) <= kBytesMustReach) {
        model = std::move(in_bytes);
    } else {
        unweight(sample.query_metric(), false, model);
    }
    model.shape->longest = std::ldexp(
        kLengthHeadroom,
        std::ilogb(std::max(std::sqrt(mean_square(offsets)), kMinSpread) / model.usual_scale));
    fit_likely_queries(sample, pairs, model);
    try {
        model.validate();
    } catch (const Error&) {
        return std::nullopt;
    }
    add_profile(rows, centres, model);
    return model;
}

}  // namespace faiss_bebr
