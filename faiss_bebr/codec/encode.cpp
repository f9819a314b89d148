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

size_t Codec::flips_at(int effort) const {
    // A step's time grows with the bits, while its gain shrinks.
    const size_t usual = std::min<size_t>(2 * nbits(), 98304 / nbits());
    return effort == 0 ? nbits() / 8 : usual << (2 * (effort - 1));
}

const Codec::Gram& Codec::gram() const {
    std::call_once(gram_once_, [this] {
        const size_t padded = round_up(nbits(), kSumLanes);
        std::vector<float> rows = to_floats(model_.decoder);
        rows.resize(padded * d());
        std::vector<float> products(padded * padded);
        kernels().dots(rows.data(), padded, rows.data(), padded, d(), products.data());
        // Scaled by the largest, so that the weakest bits stay within the range of a half.
        gram_.unit =
            std::max(kernels().largest_size(products.data(), products.size()), 0x1p-40F) * 0x1p-14F;
        kernels().add_scaled(1 / gram_.unit, products.data(), nullptr, products.size(),
                             products.data());
        gram_.products = to_halves(products);
        gram_.diagonal.assign(padded, FlipSearch::kForbidden);
        for (size_t bit = 0; bit < nbits(); ++bit) {
            gram_.diagonal[bit] = to_float(gram_.products[bit * padded + bit]);
        }
    });
    return gram_;
}

void Codec::improve_signs(size_t n, const float* directions, const float* gains, size_t flips,
                          uint8_t* codes, size_t stride) const {
    const Kernels& simd = kernels();
    const Gram& table = gram();
    std::vector<float> errors(n * d());
    decode_signs(n, codes, stride, errors.data());
    for (size_t i = 0; i < n; ++i) {
        float* const error = &errors[i * d()];
        const float target_length = 1 / std::max(gains[i], 0x1p-10F);
        simd.add_scaled(-target_length, directions + i * d(), error, d(), error);
    }
    std::vector<float> fields(n * nbits());
    weights(n, errors.data(), fields.data());

    const size_t bits = table.diagonal.size();
    const std::shared_ptr<uint8_t> aligned = allocate_bytes(3 * bits * sizeof(float));
    auto* const state = reinterpret_cast<float*>(aligned.get());
    std::fill_n(state, 3 * bits, 0.0F);
    std::vector<uint16_t> steps(flips);
    const size_t tenure = std::min<size_t>(10, nbits() / 4);
    const FlipSearch search{bits,         table.products.data(), state,
                            state + bits, state + 2 * bits,      tenure,
                            flips,        steps.data()};
    for (size_t i = 0; i < n; ++i) {
        uint8_t* const code = codes + i * stride;
        simd.add_scaled(1 / table.unit, &fields[i * nbits()], nullptr, nbits(), search.field);
        simd.expand_signs(code, nbits() / 8, search.signs);
        std::copy(table.diagonal.begin(), table.diagonal.end(), search.barrier);
        const size_t kept = simd.search_flips(search);
        for (size_t step = 0; step < kept; ++step) {
            if (steps[step] < nbits()) {  // Only a damaged decoder makes padding look best.
                code[steps[step] / 8] ^= 1U << (steps[step] % 8);
            }
        }
    }
}

void Codec::choose_signs(size_t n, const float* directions, size_t flips, uint8_t* codes,
                         size_t stride, float* gains) const {
    const size_t m = model_.axis_count();
    std::vector<float> coordinates(n * m);
    project(n, directions, coordinates.data());
    for (size_t i = 0; i < n; ++i) {
        const float* row = &coordinates[i * m];
        const float stretch = lattice_.best_stretch(row, model_.decoder.empty());
        gains[i] = lattice_.round(row, stretch, codes + i * stride);
    }
    if (!model_.decoder.empty() && flips > 0) {
        improve_signs(n, directions, gains, flips, codes, stride);
    }
}

float Codec::choose_length(const float* centre, float offset_length, float cosine, const float* x,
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
    return offset_length * std::pow(std::max(cosine, 0.3F), 0.0F);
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
            lattice_.round(row, 1, codes + i * stride);
        }
        lengths[i] = length_of(row, d());
        simd.add_scaled(lengths[i] > 0x1p-60F ? 1 / lengths[i] : 0, row, nullptr, d(), row);
    }
    if (model_.length_rule != LengthRule::Cosine) {
        std::vector<float> gains(n);
        choose_signs(n, directions.data(), flips_at(effort), codes, stride, gains.data());
    }

    std::vector<float> decoded(n * d());
    decode_signs(n, codes, stride, decoded.data());
    double error = 0;
    for (size_t i = 0; i < n; ++i) {
        const float* row = &decoded[i * d()];
        const float row_length = std::max(length_of(row, d()), 0x1p-60F);
        const float cosine = dot(row, &directions[i * d()], d()) / row_length;
        const float length =
            choose_length(centre_of(i), lengths[i], cosine, x + i * d(), row, row_length);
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
