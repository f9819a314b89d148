// The half of Codec that writes codes.

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/codec/choose_factor.h"
#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

/// Rows that share a pass over the codec's matrices.
constexpr size_t kEncodeRows = 32;

float length_of(const float* x, size_t d) {
    return std::sqrt(dot(x, x, d));
}

}  // namespace

void Codec::choose_signs_of_directions(size_t n, const float* offsets, int effort, uint8_t* codes,
                                       size_t stride) const {
    Scratch<float> directions(n * d());
    for (size_t i = 0; i < n; ++i) {
        const float length = length_of(offsets + i * d(), d());
        kernels().add_scaled(length > 0x1p-60F ? 1 / length : 0, offsets + i * d(), nullptr, d(),
                             &directions[i * d()]);
    }
    if (!lattice_) {
        return sign_search().choose(n, directions.data(), sign_search().steps_at(effort), codes,
                                    stride);
    }
    const size_t m = model_.axis_count();
    Scratch<float> coordinates(n * m);
    if (refinements_ > 0 && has_orthonormal_axes()) {
        locate(n, directions.data(), coordinates.data(), nullptr);
    } else {
        project(n, directions.data(), coordinates.data());
    }
    for (size_t i = 0; i < n; ++i) {
        const float* row = &coordinates[i * m];
        lattice_->round(row, lattice_->best_stretch(row, effort), codes + i * stride);
    }
}

void Codec::choose_signs(size_t n, const float* offsets, int effort, uint8_t* codes, size_t stride,
                         float* scales) const {
    if (model_.length_rule == LengthRule::Kept) {
        return choose_signs_of_directions(n, offsets, effort, codes, stride);
    }
    const size_t m = takes_levels() ? d() : model_.axis_count();
    Scratch<float> coordinates(takes_levels() ? 0 : n * m);
    if (model_.shape) {
        kernels().half_dots(offsets, n, model_.shape->encoder.data(), m, d(), coordinates.data());
        for (size_t i = 0; i < n * m; ++i) {
            coordinates[i] *= model_.shape->encoder_scales[i % m];
        }
    } else if (!takes_levels()) {
        locate(n, offsets, coordinates.data(), nullptr);
    }
    for (size_t i = 0; i < n; ++i) {
        const float* row = (takes_levels() ? offsets : coordinates.data()) + i * m;
        scales[i] = takes_levels() ? 1 : lattice_->best_scale(row, model_.usual_scale, effort);
        if (model_.shape) {
            // A factor holds no length that is far above its scale, so the scale may have to rise.
            const float least = length_of(offsets + i * d(), d()) * factor_unit_;
            scales[i] = least > 2 * scales[i] ? std::ldexp(1.0F, std::ilogb(least)) : scales[i];
        }
        lattice_->round(row, 1 / scales[i], codes + i * stride);
    }
}

void Codec::encode_some(size_t n, const float* x, const float* centres, int effort, uint8_t* codes,
                        size_t stride, const EncodeDetails& details) const {
    const Kernels& simd = kernels();
    const auto centre_of = [&](size_t i) {
        return centres != nullptr ? centres + i * d() : model_.centre.data();
    };
    Scratch<float> offsets(n * d());
    for (size_t i = 0; i < n; ++i) {
        simd.add_scaled(-1, centre_of(i), x + i * d(), d(), &offsets[i * d()]);
    }
    float scales[kEncodeRows] = {};
    choose_signs(n, offsets.data(), effort, codes, stride, scales);

    Scratch<float> decoded(n * d());
    decode_signs(n, codes, stride, decoded.data());
    for (size_t i = 0; i < n; ++i) {
        const float* const offset = &offsets[i * d()];
        float* const row = &decoded[i * d()];
        uint8_t* const code = codes + i * stride;
        store_unaligned(code + nbits() / 8,
                        choose_factor(model_, factor_unit_,
                                      {x + i * d(), centre_of(i), offset, row, scales[i]}));
        const Factor own = factor(code);
        simd.add_scaled(own.scale * factor_unit_, row, nullptr, d(), row);
        if (model_.centre_gain) {
            simd.add_scaled(own.gain, centre_of(i), row, d(), row);
        }
        if (details.errors != nullptr) {
            details.errors[i] = {simd.squared_distance(offset, row, d()), length_of(offset, d()),
                                 length_of(x + i * d(), d()), own.scale};
        }
    }
    if (details.offsets != nullptr) {
        std::copy(decoded.begin(), decoded.end(), details.offsets);
    }
}

bool Codec::has_rough_error() const {
    return model_.length_rule == LengthRule::Kept && (!lattice_ || has_coordinates());
}

double Codec::rough_error(const float* weights) const {
    assert(has_rough_error());
    const auto error = [](double kept) { return 2 - 2 * std::sqrt(std::min(kept, 1.0)); };
    if (!lattice_) {
        /// The tabu search leaves less than the slack. Set by the `thresholds` benchmark.
        constexpr double kAfterSearch = 0.93;
        return kAfterSearch * error(sign_search().kept_square(weights));
    }
    Scratch<float> coordinates(model_.axis_count());
    for (const BitRun& run : model_.runs) {
        kernels().add_scaled(1 / run.weight, weights, nullptr, run.count,
                             &coordinates[run.first_axis]);
        weights += run.count;
    }
    return error(lattice_->kept_square(coordinates.data()));
}

double Codec::rough_noise() const {
    /// For each root of d. Set by the `thresholds` benchmark.
    constexpr double kOfBytes = 0.06;
    /// An estimate: nibbles move an axis about ten times as far as bytes do.
    constexpr double kOfNibbles = 0.6;
    return (projection_.has_nibbles() ? kOfNibbles : kOfBytes) /
           std::sqrt(static_cast<double>(d()));
}

void Codec::encode(size_t n, const float* x, const float* centres, int effort, uint8_t* codes,
                   size_t stride, const EncodeDetails& details) const {
    for (size_t first = 0; first < n; first += kEncodeRows) {
        const auto from = [first](auto* array, size_t width) {
            return array != nullptr ? array + first * width : nullptr;
        };
        encode_some(std::min(kEncodeRows, n - first), x + first * d(), from(centres, d()), effort,
                    codes + first * stride, stride,
                    {from(details.offsets, d()), from(details.errors, 1)});
    }
}

}  // namespace faiss_bebr
