#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/codec/fit_steps.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

constexpr size_t kMostDecoderBits = 512;
constexpr size_t kMostDecoderValues = size_t{1} << 20;

/// Each bit's weight times its axis.
Matrix lattice_decoder(const CodecModel& model) {
    const std::vector<float> axes = to_floats(model.axes);
    Matrix decoder(model.nbits, model.d);
    size_t bit = 0;
    for (const Run& run : model.runs) {
        kernels().add_scaled(run.weight, &axes[run.first_axis * model.d], nullptr,
                             run.count * model.d, decoder.row(bit));
        bit += run.count;
    }
    return decoder;
}

/// The signs that the encoder gives each row, times the row's gain.
Matrix scaled_signs(const Codec& codec, Rows directions, size_t flips) {
    const size_t bytes = codec.nbits() / 8;
    Matrix signs(directions.rows, codec.nbits());
    parallel_ranges(directions.rows, 32, [&](size_t first, size_t count) {
        std::vector<uint8_t> codes(count * bytes);
        std::vector<float> gains(count);
        codec.choose_signs(count, directions.row(first), flips, codes.data(), bytes, gains.data());
        for (size_t i = 0; i < count; ++i) {
            float* const row = signs.row(first + i);
            kernels().expand_signs(&codes[i * bytes], bytes, row);
            kernels().add_scaled(gains[i], row, nullptr, codec.nbits(), row);
        }
    });
    return signs;
}

/// The change of the decoder that fits the rows best, held back as if by `prior` rows that it
/// fits already.
Matrix least_squares_change(const Matrix& signs, Rows directions, const Matrix& decoder,
                            float prior) {
    Matrix products = transposed_times(signs, signs);
    Matrix pull = transposed_times(signs, directions);
    gemm(products, Transpose::No, decoder, Transpose::No, pull.row(0), pull.cols, -1, 1);
    for (size_t bit = 0; bit < products.rows; ++bit) {
        products.row(bit)[bit] +=
            prior * products.row(bit)[bit] / static_cast<float>(signs.rows) + 1e-6F;
    }
    return solve_positive(std::move(products), pull);
}

}  // namespace

bool suits_decoder(const CodecModel& model, size_t rows) {
    size_t used_bits = 0;
    for (const Run& run : model.runs) {
        used_bits += run.count;
    }
    return model.planes == 0 && model.nbits <= kMostDecoderBits && used_bits == model.nbits &&
           model.nbits * model.d <= kMostDecoderValues && rows >= 24 * model.nbits;
}

void fit_decoder(const Matrix& directions, CodecModel& model) {
    Matrix decoder = lattice_decoder(model);
    model.decoder = to_halves(decoder.values);
    const int rounds = 12;
    size_t first = 0;
    for (int round = 0; round < rounds; ++round) {
        const bool last = round + 1 == rounds;
        const size_t count = std::min<size_t>(directions.rows, last ? 49152 : 16384);
        first = first + count <= directions.rows ? first : 0;
        const Rows some = directions.view().some_rows(first, count);
        first += count;

        const Codec codec(model);
        const Matrix signs = scaled_signs(codec, some, codec.flips_at(1) * (last ? 0.5F : 0.25F));
        const Matrix change = least_squares_change(signs, some, decoder, model.nbits);
        // Codes and decoder hold each other back, so a longer step gets there in fewer rounds.
        kernels().add_scaled(last ? 1 : 1.8F, change.row(0), decoder.row(0), decoder.values.size(),
                             decoder.row(0));
        model.decoder = to_halves(decoder.values);
    }
}

}  // namespace faiss_bebr
