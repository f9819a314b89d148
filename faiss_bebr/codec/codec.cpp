// Everything of Codec that reads codes or queries. encode.cpp writes codes.

#include "faiss_bebr/codec/codec.h"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <functional>
#include <numeric>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

constexpr size_t kDecodeRows = 32;

/// The steps of iterative refinement after which the rounding of the axes is lost in the error of
/// the levels. The finest levels need axes of half floats, because a stored code that serves as a
/// query is not corrected.
int refinements_for(const CodecModel& model, const Projection& projection) {
    if (model.runs.empty() || !projection.is_rounded()) {
        return 0;
    }
    // Squared errors of a direction. Bytes move its coordinates by about 1%. Nibbles move them by
    // 15%, and by 3% and 0.8% after a step or two.
    constexpr float kCoarseForNibbles = 3e-2F;
    constexpr float kCoarse = 3e-3F;
    constexpr float kFinest = 1e-5F;
    const float half_step = model.runs.back().weight;
    const float error = static_cast<float>(model.axis_count()) * half_step * half_step / 3;
    if (projection.has_nibbles()) {
        return error < kCoarseForNibbles ? 2 : 1;
    }
    return error > kFinest && error < kCoarse ? 1 : 0;
}

/// Kernels::add_scaled, without a call for the runs of one bit that a column's own levels have.
inline void add_scaled_run(const Kernels& simd, float factor, const float* x, const float* y,
                           size_t count, float* out) {
    if (count == 1) {
        *out = y != nullptr ? *y + factor * *x : factor * *x;
    } else {
        simd.add_scaled(factor, x, y, count, out);
    }
}

CodecModel validated(CodecModel model) {
    model.validate();
    return model;
}

/// The squared length of each bit's vector.
std::vector<double> bit_energies(const CodecModel& model) {
    std::vector<double> energies;
    for (const BitRun& run : model.runs) {
        energies.insert(energies.end(), run.count, double{run.weight} * run.weight);
    }
    energies.resize(model.nbits);
    for (size_t i = 0; i < model.decoder.size(); ++i) {
        const double value = to_float(model.decoder[i]);
        energies[i / model.d] += value * value;
    }
    return energies;
}

std::vector<float> leading_shares(const CodecModel& model) {
    std::vector<double> energies = bit_energies(model);
    std::partial_sum(energies.begin(), energies.end(), energies.begin());
    std::vector<float> shares(model.nbits / 8 + 1, 0);
    for (size_t bytes = 1; bytes < shares.size(); ++bytes) {
        const double share = energies.back() > 0 ? energies[8 * bytes - 1] / energies.back() : 1;
        shares[bytes] = static_cast<float>(share);
    }
    return shares;
}

}  // namespace

Codec::Codec(CodecModel model)
    : model_(validated(std::move(model))),
      projection_(model_.decoder.empty() ? model_.axes : model_.decoder, model_.d),
      refinements_(refinements_for(model_, projection_)),
      leading_share_(leading_shares(model_)),
      fingerprint_(model_.fingerprint()) {
    // A factor's ratio spans 1 to 16, so 1 / unit must be the most that |decoded(s)| can be. A
    // per-bit decoder aims at length 1.
    float longest = 2;
    if (model_.decoder.empty()) {
        lattice_.emplace(model_);
        longest = model_.length_rule == LengthRule::Kept ? 2 * lattice_->nominal_length()
                                                         : lattice_->max_length();
        if (model_.length_rule == LengthRule::Free) {
            // A power of 2, so that a factor holds exactly the scale that the encoder chose.
            longest = std::ldexp(2.0F, std::ilogb(longest));
        }
    }
    factor_unit_ = 1 / (model_.shape ? model_.shape->longest : longest);
    const std::vector<double> energies = bit_energies(model_);
    energy_ = static_cast<float>(std::accumulate(energies.begin(), energies.end(), 0.0));
    centre_weights_.resize(nbits());
    weights(1, model_.centre.data(), centre_weights_.data());
}

const SignSearch& Codec::sign_search() const {
    std::call_once(search_once_, [this] { search_.emplace(model_); });
    return *search_;
}

float Codec::share_along(const float* direction) const {
    Scratch<float> w(nbits());
    weights(1, direction, w.data());
    return dot(w.data(), w.data(), nbits()) / energy_;
}

void Codec::project(size_t n, const float* x, float* coordinates) const {
    if (model_.axes.empty()) {
        std::copy_n(x, n * d(), coordinates);
    } else {
        projection_.apply(n, x, coordinates);
    }
}

void Codec::locate(size_t n, const float* x, float* coordinates, float* rests) const {
    assert(has_orthonormal_axes());
    const Kernels& simd = kernels();
    const size_t m = model_.axis_count();
    project(n, x, coordinates);
    if (model_.axes.empty()) {
        std::fill_n(rests, rests != nullptr ? n : 0, 0.0F);
        return;
    }
    Scratch<float> left(n * d());
    Scratch<float> corrections(n * m);
    for (int step = 0; step < std::max(refinements_, 1); ++step) {
        simd.combine(coordinates, n, model_.axes.data(), m, d(), left.data());
        simd.add_scaled(-1, left.data(), x, n * d(), left.data());
        project(n, left.data(), corrections.data());
        simd.add_scaled(1, corrections.data(), coordinates, n * m, coordinates);
    }
    for (size_t i = 0; rests != nullptr && i < n; ++i) {
        const float* const correction = &corrections[i * m];
        rests[i] = m == d() ? 0
                            : std::max(dot(&left[i * d()], &left[i * d()], d()) -
                                           dot(correction, correction, m),
                                       0.0F);
    }
}

void Codec::levels(const uint8_t* signs, float* expanded, float* coordinates) const {
    const Kernels& simd = kernels();
    simd.expand_signs(signs, nbits() / 8, expanded);
    std::fill_n(coordinates, model_.axis_count(), 0.0F);
    for (const BitRun& run : model_.runs) {
        float* const first = coordinates + run.first_axis;
        add_scaled_run(simd, run.weight, expanded, first, run.count, first);
        expanded += run.count;
    }
}

void Codec::weights_of_coordinates(const float* coordinates, float factor, float* w) const {
    const Kernels& simd = kernels();
    float* const end = w + nbits();
    for (const BitRun& run : model_.runs) {
        add_scaled_run(simd, factor * run.weight, coordinates + run.first_axis, nullptr, run.count,
                       w);
        w += run.count;
    }
    std::fill(w, end, 0.0F);
}

void Codec::weights(size_t n, const float* q, float* w, float factor) const {
    if (!model_.decoder.empty()) {
        projection_.apply(n, q, w);
        kernels().add_scaled(factor, w, nullptr, n * nbits(), w);
        return;
    }
    const size_t m = model_.axis_count();
    Scratch<float> coordinates(n * m);
    project(n, q, coordinates.data());
    for (size_t i = 0; i < n; ++i) {
        weights_of_coordinates(&coordinates[i * m], factor, w + i * nbits());
    }
}

void Codec::weights_of_signs(const uint8_t* signs, float scale, float* w) const {
    const size_t m = model_.axis_count();
    Scratch<float> vector(std::max(m, d()));
    if (has_coordinates()) {
        levels(signs, w, vector.data());
        if (model_.shape) {
            const std::vector<float>& slopes = model_.shape->slopes;
            std::transform(slopes.begin(), slopes.end(), vector.begin(), vector.begin(),
                           std::multiplies<>());
        }
        weights_of_coordinates(vector.data(), scale, w);
    } else if (!model_.decoder.empty() && nbits() <= 2 * d()) {
        sign_search().weights_of_signs(signs, w);
        kernels().add_scaled(scale, w, nullptr, nbits(), w);
    } else {
        decode_signs(1, signs, 0, vector.data());
        weights(1, vector.data(), w, scale);
    }
}

float Codec::extra_square(const float* x, const float* reconstruction) const {
    const float* const centre = model_.centre.data();
    return model_.shape ? kernels().squared_distance(x, centre, d()) -
                              kernels().squared_distance(reconstruction, centre, d())
                        : 0;
}

// |q - c - r|^2 = |q - c|^2 - 2 (q - mean) . r + (2 (c - mean) + r) . r
float Codec::bias(const float* x, const float* centre, const float* offset,
                  const RowError& error) const {
    const Kernels& simd = kernels();
    Scratch<float> own(model_.shape ? d() : 0);
    if (model_.shape) {
        // It keeps the vector's own length, so the last r is the vector's own offset.
        simd.add_scaled(-1, centre, x, d(), own.data());
        offset = own.data();
    }
    Scratch<float> sum(d());
    simd.add_scaled(-1, model_.centre.data(), centre, d(), sum.data());
    simd.add_scaled(2, sum.data(), offset, d(), sum.data());
    // An unbiased distance leaves out the error, so that a copy is at distance 0.
    return dot(sum.data(), offset, d()) - (model_.unbiased ? error.squared_error : 0);
}

Penalty Codec::penalty(Metric metric, bool has_bias) const {
    if (metric == Metric::InnerProduct) {
        return model_.centre_gain ? Penalty::CentreGain : Penalty::None;
    }
    return has_bias ? Penalty::Bias : Penalty::SquaredLength;
}

float Codec::centre_score(float gain) const {
    const float* const centre = model_.centre.data();
    return model_.centre_gain ? (1 + gain) * dot(centre, centre, d()) : 0;
}

std::vector<float> Codec::shared_weights(Metric metric) const {
    std::vector<float> shared = centre_weights_;
    if (model_.shape) {
        weights(1, model_.shape->mean_query.data(), shared.data());
    } else if (metric == Metric::L2) {
        shared.clear();
    }
    return shared;
}

void Codec::check_options(const Options& options, const char* call) const {
    require(!options.unbiased || (errs_evenly() && !takes_levels()), call,
            ": unbiased needs a codec that estimates the vectors, and ",
            takes_levels() ? "a contrastive binarizer scores by relevance"
                           : "this one was shaped by queries; set unbiased before training");
}

Options Codec::with_own(Options options) const {
    options.unbiased = options.unbiased || model_.unbiased;
    return options;
}

void Codec::decode_signs(size_t n, const uint8_t* codes, size_t stride, float* out) const {
    const Kernels& simd = kernels();
    if (!model_.decoder.empty()) {
        Scratch<float> signs(n * nbits());
        for (size_t i = 0; i < n; ++i) {
            simd.expand_signs(codes + i * stride, nbits() / 8, &signs[i * nbits()]);
        }
        simd.combine(signs.data(), n, model_.decoder.data(), nbits(), d(), out);
        return;
    }
    const size_t m = model_.axis_count();
    Scratch<float> expanded(nbits());
    Scratch<float> storage(model_.axes.empty() ? 0 : n * m);
    float* const coordinates = model_.axes.empty() ? out : storage.data();
    for (size_t i = 0; i < n; ++i) {
        levels(codes + i * stride, expanded.data(), coordinates + i * m);
    }
    if (!model_.axes.empty()) {
        simd.combine(coordinates, n, model_.axes.data(), m, d(), out);
    }
}

void Codec::decode(size_t n, const uint8_t* codes, size_t stride, const float* centres,
                   float* out) const {
    for (size_t first = 0; first < n; first += kDecodeRows) {
        const size_t count = std::min(kDecodeRows, n - first);
        decode_signs(count, codes + first * stride, stride, out + first * d());
        for (size_t i = first; i < first + count; ++i) {
            const Factor own = factor(codes + i * stride);
            const float* centre = centres != nullptr ? centres + i * d() : model_.centre.data();
            float* const row = out + i * d();
            kernels().add_scaled(own.scale * factor_unit_, row, centre, d(), row);
            if (model_.centre_gain) {
                kernels().add_scaled(own.gain, centre, row, d(), row);
            }
        }
    }
}

std::shared_ptr<const Codec> suited(std::shared_ptr<const Codec> codec, Metric metric,
                                    bool unbiased) {
    const bool centre_gain =
        metric == Metric::InnerProduct && (codec->model().centre_gain || unbiased);
    if (centre_gain == codec->model().centre_gain && unbiased == codec->model().unbiased) {
        return codec;
    }
    CodecModel model = codec->model();
    // Without a gain, the way onto the sphere is another, which training has not tried.
    if (model.centre_gain && !centre_gain) {
        model.sphere_rule = SphereRule::None;
    }
    model.centre_gain = centre_gain;
    model.unbiased = unbiased;
    return std::make_shared<const Codec>(std::move(model));
}

}  // namespace faiss_bebr
