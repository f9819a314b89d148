// The half of Codec that writes codes.

#include <algorithm>
#include <cmath>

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

void Codec::choose_signs(size_t n, const float* directions, int effort, uint8_t* codes,
                         size_t stride) const {
    if (!lattice_) {
        std::call_once(search_once_, [this] { search_.emplace(model_); });
        return search_->choose(n, directions, search_->steps_at(effort), codes, stride);
    }
    const size_t m = model_.axis_count();
    std::vector<float> coordinates(n * m);
    project(n, directions, coordinates.data());
    for (size_t i = 0; i < n; ++i) {
        const float* row = &coordinates[i * m];
        lattice_->round(row, lattice_->best_stretch(row, effort), codes + i * stride);
    }
}

float Codec::choose_length(const float* centre, float offset_length, const float* x,
                           const float* decoded, float decoded_length) const {
    if (model_.length_rule == LengthRule::Cosine) {
        return 1;
    }
    if (model_.radius > 0 && std::fabs(length_of(x, d()) / model_.radius - 1) < 0.01F) {
        // The vector is known to lie on a sphere, so its reconstruction is put there too.
        const double along = dot(centre, decoded, d()) / decoded_length;
        const double room = double{model_.radius} * model_.radius - dot(centre, centre, d());
        const auto length = static_cast<float>(std::sqrt(along * along + room) - along);
        if (length > 0.7F * offset_length && length < 1.4F * offset_length) {
            return length;
        }
    }
    return offset_length;
}

double Codec::encode_some(size_t n, const float* x, const float* centres, int effort,
                          uint8_t* codes, size_t stride, float* offsets) const {
    const Kernels& simd = kernels();
    const auto centre_of = [&](size_t i) {
        return centres != nullptr ? centres + i * d() : model_.centre.data();
    };
    std::vector<float> directions(n * d());
    std::vector<float> lengths(n);
    for (size_t i = 0; i < n; ++i) {
        float* const row = &directions[i * d()];
        simd.add_scaled(-1, centre_of(i), x + i * d(), d(), row);
        if (model_.length_rule == LengthRule::Cosine) {
            lattice_->round(row, 1, codes + i * stride);
        }
        lengths[i] = length_of(row, d());
        simd.add_scaled(lengths[i] > 0x1p-60F ? 1 / lengths[i] : 0, row, nullptr, d(), row);
    }
    if (model_.length_rule != LengthRule::Cosine) {
        choose_signs(n, directions.data(), effort, codes, stride);
    }

    std::vector<float> decoded(n * d());
    decode_signs(n, codes, stride, decoded.data());
    double error = 0;
    for (size_t i = 0; i < n; ++i) {
        const float* row = &decoded[i * d()];
        const float row_length = std::max(length_of(row, d()), 0x1p-60F);
        const float cosine = dot(row, &directions[i * d()], d()) / row_length;
        const float length = choose_length(centre_of(i), lengths[i], x + i * d(), row, row_length);
        const uint32_t word = Factor{length, 1 / (factor_unit_ * row_length)}.pack();
        store_unaligned(codes + i * stride + nbits() / 8, word);
        if (offsets != nullptr) {
            simd.add_scaled(scale(Factor::unpack(word)), row, nullptr, d(), offsets + i * d());
        }
        error += double{lengths[i]} * lengths[i] + double{length} * length -
                 2.0 * lengths[i] * length * cosine;
    }
    return std::max(error, 0.0);
}

double Codec::encode(size_t n, const float* x, const float* centres, int effort, uint8_t* codes,
                     size_t stride, float* offsets) const {
    double error = 0;
    for (size_t first = 0; first < n; first += kEncodeRows) {
        error += encode_some(std::min(kEncodeRows, n - first), x + first * d(),
                             centres != nullptr ? centres + first * d() : nullptr, effort,
                             codes + first * stride, stride,
                             offsets != nullptr ? offsets + first * d() : nullptr);
    }
    return error;
}

}  // namespace faiss_bebr
