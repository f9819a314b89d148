#include "faiss_bebr/codec/sign_search.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

// Recall against rate in the `encoding` benchmark sets these constants.

constexpr size_t kTenure = 6;
/// A step's time grows with the bits, so longer codes take fewer.
constexpr size_t kUsualStepsTimesBits = size_t{352} * 256;
/// How much of a weak bit's energy the recurrence expects to be left as error. Without this slack
/// the first bits would count on later ones to do more than a sign can.
constexpr double kSlack = 0.3;
constexpr size_t kWhitenerRows = 32;

/// The lower triangle L with L^T L = q, in place. Written out, since codes must not depend on a
/// BLAS.
void factor_from_the_end(std::vector<double>& q, size_t n) {
    for (size_t last = n; last-- > 0;) {
        double* const row = &q[last * n];
        const double pivot = std::sqrt(std::max(row[last], 1e-20));
        for (size_t j = 0; j < last; ++j) {
            row[j] /= pivot;
        }
        row[last] = pivot;
        for (size_t i = 0; i < last; ++i) {
            for (size_t j = 0; j <= i; ++j) {
                q[i * n + j] -= row[i] * row[j];
            }
        }
    }
}

}  // namespace

SignSearch::SignSearch(const CodecModel& model)
    : model_(model), bits_(round_up(model.nbits, kSumLanes)) {
    const Kernels& simd = kernels();
    std::vector<float> decoder = to_floats(model.decoder);
    decoder.resize(bits_ * model.d);
    std::vector<float> gram(bits_ * bits_);
    simd.dots(decoder.data(), bits_, decoder.data(), bits_, model.d, gram.data());
    set_up_recurrence(gram, decoder);

    // Scaled by the largest, so that the weakest bits stay within the range of a half.
    gram_unit_ = std::max(simd.max_abs(gram.data(), gram.size()), 0x1p-40F) * 0x1p-14F;
    gram_.resize(gram.size());
    std::transform(gram.begin(), gram.end(), gram_.begin(),
                   [&](float product) { return to_half(product / gram_unit_); });
    barriers_.assign(bits_, FlipSearch::kForbidden);
    for (size_t bit = 0; bit < model.nbits; ++bit) {
        barriers_[bit] = to_float(gram_[bit * bits_ + bit]);
    }
}

// With L^T L = D D^T + slack, the error of signs s is |L s - y|^2 plus a constant, where
// L^T y = D x. Row b of that holds no later bit, so the bits can be chosen in order: Babai's
// nearest plane algorithm.
void SignSearch::set_up_recurrence(const std::vector<float>& gram,
                                   const std::vector<float>& decoder) {
    const size_t n = model_.nbits;
    const size_t d = model_.d;
    const size_t weak = n - n / 4;
    const double slack = kSlack * gram[weak * bits_ + weak] + 1e-12;
    std::vector<double> l(n * n);
    for (size_t i = 0; i < n; ++i) {
        std::copy_n(&gram[i * bits_], n, &l[i * n]);
        l[i * n + i] += slack;
    }
    factor_from_the_end(l, n);

    std::vector<float> leads = decoder;
    leads.resize(n * d);
    std::vector<float> triangle(n * n);
    feedback_.assign(n * bits_, 0);
    for (size_t bit = n; bit-- > 0;) {
        float* const lead = &leads[bit * d];
        float* const row = &triangle[bit * n + bit];
        const auto inverse = static_cast<float>(1 / l[bit * n + bit]);
        *row = 1;
        kernels().add_scaled(inverse, lead, nullptr, d, lead);
        kernels().add_scaled(inverse, row, nullptr, n - bit, row);
        for (size_t earlier = 0; earlier < bit; ++earlier) {
            const auto entry = static_cast<float>(l[bit * n + earlier]);
            feedback_[earlier * bits_ + bit] = entry;
            kernels().add_scaled(-entry, lead, &leads[earlier * d], d, &leads[earlier * d]);
            float* const above = &triangle[earlier * n + bit];
            kernels().add_scaled(-entry, row, above, n - bit, above);
        }
    }
    leads_ = to_halves(leads);
    set_up_whitener(triangle);
}

void SignSearch::set_up_whitener(const std::vector<float>& triangle) {
    const size_t n = model_.nbits;
    whitener_unit_ = kernels().max_abs(triangle.data(), triangle.size()) * 0x1p-14F;
    for (size_t bit = 0; bit < n; ++bit) {
        for (size_t column = bit / kWhitenerRows * kWhitenerRows; column < n; ++column) {
            whitener_.push_back(to_half(triangle[bit * n + column] / whitener_unit_));
        }
    }
}

size_t SignSearch::steps_at(int effort) const {
    const size_t usual = std::min<size_t>(kUsualStepsTimesBits / model_.nbits, 2 * model_.nbits);
    return effort == 0 ? 0 : usual << (2 * (effort - 1));
}

void SignSearch::recur(float* leftovers, float* signs) const {
    const Kernels& simd = kernels();
    for (size_t bit = 0; bit < model_.nbits; ++bit) {
        signs[bit] = static_cast<float>(2 * static_cast<int>(leftovers[bit] > 0) - 1);
        const size_t from = bit / kSumLanes * kSumLanes;
        simd.add_scaled(-signs[bit], &feedback_[bit * bits_ + from], leftovers + from, bits_ - from,
                        leftovers + from);
    }
}

void SignSearch::choose(size_t n, const float* directions, size_t steps, uint8_t* codes,
                        size_t stride) const {
    const Kernels& simd = kernels();
    const size_t nbits = model_.nbits;
    const size_t d = model_.d;
    Scratch<float> state(3 * bits_, 0);
    Scratch<uint16_t> flips(steps);
    const FlipSearch search{bits_,         gram_.data(),      &state[0],
                            &state[bits_], &state[2 * bits_], std::min(kTenure, nbits / 4),
                            steps,         flips.data()};

    Scratch<float> values(n * nbits);
    Scratch<float> signs(n * nbits);
    simd.half_dots(directions, n, leads_.data(), nbits, d, values.data());
    for (size_t i = 0; i < n; ++i) {
        std::copy_n(&values[i * nbits], nbits, search.field);
        recur(search.field, &signs[i * nbits]);
    }

    if (steps > 0) {
        Scratch<float> errors(n * d);
        simd.combine(signs.data(), n, model_.decoder.data(), nbits, d, errors.data());
        simd.add_scaled(-1, directions, errors.data(), n * d, errors.data());
        simd.half_dots(errors.data(), n, model_.decoder.data(), nbits, d, values.data());
    }
    for (size_t i = 0; i < n; ++i) {
        const float* own = &signs[i * nbits];
        uint8_t* const code = codes + i * stride;
        for (size_t byte = 0; byte < nbits / 8; ++byte) {
            uint32_t packed = 0;
            for (size_t bit = 0; bit < 8; ++bit) {
                packed |= static_cast<uint32_t>(own[8 * byte + bit] > 0) << bit;
            }
            code[byte] = packed;
        }
        if (steps == 0) {
            continue;
        }
        simd.add_scaled(1 / gram_unit_, &values[i * nbits], nullptr, nbits, search.field);
        std::copy_n(own, nbits, search.signs);
        std::copy(barriers_.begin(), barriers_.end(), search.barrier);
        const size_t kept = simd.search_flips(search);
        for (size_t step = 0; step < kept; ++step) {
            if (flips[step] < nbits) {  // Only a damaged decoder makes padding look best.
                code[flips[step] / 8] ^= 1U << (flips[step] % 8);
            }
        }
    }
}

// The slack stands for the error within the decoder's span.
double SignSearch::kept_square(const float* weights) const {
    const size_t n = model_.nbits;
    float values[FlipSearch::kMaxBits];
    const Half* block = whitener_.data();
    for (size_t first = 0; first < n; first += kWhitenerRows) {
        const size_t rows = std::min(kWhitenerRows, n - first);
        kernels().half_dots(weights + first, 1, block, rows, n - first, values + first);
        block += rows * (n - first);
    }
    return double{whitener_unit_} * whitener_unit_ * dot(values, values, n);
}

void SignSearch::weights_of_signs(const uint8_t* signs, float* w) const {
    const Kernels& simd = kernels();
    float expanded[FlipSearch::kMaxBits];
    const size_t nbits = model_.nbits;
    simd.expand_signs(signs, nbits / 8, expanded);
    std::fill(expanded + nbits, expanded + bits_, 0.0F);
    simd.half_dots(expanded, 1, gram_.data(), nbits, bits_, w);
    simd.add_scaled(gram_unit_, w, nullptr, nbits, w);
}

}  // namespace faiss_bebr
