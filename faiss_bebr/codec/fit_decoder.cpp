#include <algorithm>
#include <numeric>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/fit_steps.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/codec/sign_search.h"
#include "faiss_bebr/simd/kernels.h"

// With more bits than directions, many codes lie near a vector, and a search among them ends closer
// than rounding to levels can. The decoder starts as levels for some of the bits, with the others
// as random vectors in the same span; then encoding and least squares take turns, as in additive
// quantization (Babenko and Lempitsky, 2014) with codebooks of two entries.

namespace faiss_bebr {

namespace {

// Recall of RBE256 and RBE512 in the `flat` benchmark, against time in `build`, sets these
// constants.

constexpr size_t kMostDecoderBits = 512;
constexpr size_t kMostDecoderValues = size_t{1} << 20;
/// Beyond this many bits a dimension, the search no longer finds the better codes.
constexpr size_t kMostBitsPerDimension = 4;
constexpr size_t kRoundRowsPerBit = 16;
constexpr size_t kLastRoundRows = 40960;

Matrix first_decoder(const Eigen& spectrum, Random& random, const CodecModel& full) {
    const size_t d = full.d;
    CodecModel part = full;
    part.nbits -= std::min(full.nbits / 2, full.axis_count() * 4 / 5);
    fit_axes(spectrum, {nullptr, 0, d}, random, part);
    const size_t m = part.axis_count();
    const std::vector<float> axes = to_floats(part.axes);

    Matrix decoder(full.nbits, d);
    // The levels shrink a little, to leave the other bits something to add.
    size_t bit = 0;
    float finest = 0;
    for (const BitRun& run : part.runs) {
        kernels().add_scaled(0.8F * run.weight, &axes[run.first_axis * d], nullptr, run.count * d,
                             decoder.row(bit));
        bit += run.count;
        finest = bit - run.count <= part.nbits - m / 4 ? run.weight : finest;
    }
    while (bit < full.nbits) {
        const size_t count = std::min(m, full.nbits - bit);
        gemm(orthonormal_rows(random_normal(count, m, random), count), Transpose::No,
             {axes.data(), m, d}, Transpose::No, decoder.row(bit), d, 0.9F * finest);
        bit += count;
    }
    return decoder;
}

Matrix strongest_first(const Matrix& decoder) {
    std::vector<float> energies(decoder.rows);
    for (size_t bit = 0; bit < decoder.rows; ++bit) {
        energies[bit] = dot(decoder.row(bit), decoder.row(bit), decoder.cols);
    }
    std::vector<size_t> order(decoder.rows);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](size_t a, size_t b) { return energies[a] > energies[b]; });
    return chosen_rows(decoder, order);
}

/// The signs, as floats, that the encoder gives each row with a share of its usual steps.
Matrix signs_of(const CodecModel& model, Rows directions, float share) {
    const SignSearch search(model);
    const auto steps = static_cast<size_t>(share * static_cast<float>(search.steps_at(1)));
    const size_t bytes = model.nbits / 8;
    Matrix signs(directions.rows, model.nbits);
    parallel_ranges(directions.rows, 32, [&](size_t first, size_t count) {
        std::vector<uint8_t> codes(count * bytes);
        search.choose(count, directions.row(first), steps, codes.data(), bytes);
        kernels().expand_signs(codes.data(), codes.size(), signs.row(first));
    });
    return signs;
}

/// The change of the decoder that fits the rows best, held back as if by one row a bit that the
/// decoder fits already.
Matrix least_squares_change(const Matrix& signs, Rows directions, const Matrix& decoder) {
    Matrix products = transposed_times(signs, signs);
    Matrix pull = transposed_times(signs, directions);
    gemm(products, Transpose::No, decoder, Transpose::No, pull.row(0), pull.cols, -1, 1);
    for (size_t bit = 0; bit < products.rows; ++bit) {
        products.row(bit)[bit] += static_cast<float>(products.rows);
    }
    return solve_positive(std::move(products), pull);
}

}  // namespace

bool suits_decoder(const CodecModel& model, size_t rows) {
    return model.planes == 0 && model.nbits <= kMostDecoderBits &&
           model.nbits <= kMostBitsPerDimension * model.d &&
           model.nbits * model.d <= kMostDecoderValues &&
           rows >= std::max<size_t>(2 * kRoundRowsPerBit * model.nbits, 4096);
}

CodecModel fit_decoder(const Eigen& spectrum, Rows directions, Random& random,
                       const CodecModel& model) {
    Matrix decoder = strongest_first(first_decoder(spectrum, random, model));
    CodecModel fitted = model;
    fitted.axes.clear();
    fitted.runs.clear();
    fitted.decoder = to_halves(decoder.values);
    // A round's time grows with the cube of the bits, and long codes gain little from more rounds.
    const size_t rounds = model.nbits <= 256 ? 36 : 8;
    size_t first = 0;
    for (size_t round = 1; round <= rounds; ++round) {
        const bool last = round == rounds;
        const size_t count = std::min<size_t>(
            directions.rows, last ? kLastRoundRows : kRoundRowsPerBit * model.nbits);
        first = first + count <= directions.rows ? first : 0;
        const Rows some = directions.some_rows(first, count);
        first += count;

        const Matrix signs = signs_of(fitted, some, last ? 0.4F : 0.2F);
        const Matrix change = least_squares_change(signs, some, decoder);
        // Codes and decoder hold each other back, so a longer step gets there in fewer rounds.
        kernels().add_scaled(last ? 1 : 1.7F, change.row(0), decoder.row(0), decoder.values.size(),
                             decoder.row(0));
        decoder = strongest_first(decoder);
        fitted.decoder = to_halves(decoder.values);
    }
    return fitted;
}

}  // namespace faiss_bebr
