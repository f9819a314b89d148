#include "faiss_bebr/index/ivf/rounded_centroids.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/simd/panels.h"

namespace faiss_bebr {

RoundedCentroids::RoundedCentroids(Rows centroids, const std::vector<float>& mean,
                                   CentroidBits bits)
    : half_squares(centroids.rows),
      columns_(round_up(centroids.cols, 8)),
      rows_(round_up(centroids.rows, kPanelRows)) {
    const Kernels& simd = kernels();
    const size_t d = centroids.cols;
    std::vector<float> values(d);
    float largest = 0x1p-60F;
    for (size_t i = 0; i < centroids.rows; ++i) {
        simd.add_scaled(-1, mean.data(), centroids.row(i), d, values.data());
        largest = std::max(largest, simd.max_abs(values.data(), d));
    }
    unit = largest / INT8_MAX;
    if (bits == CentroidBits::Bytes) {
        bytes_.resize(rows_ * columns_);
        byte_sums_.resize(rows_);
    } else {
        nibbles_.resize(rows_ * columns_ / 2);
        steps_.resize(rows_);
    }
    noise = 1.0F / 12;
    std::vector<float> errors(d);
    for (size_t i = 0; i < centroids.rows; ++i) {
        simd.add_scaled(-1, mean.data(), centroids.row(i), d, values.data());
        simd.add_scaled(1 / unit, values.data(), nullptr, d, values.data());
        if (bits == CentroidBits::Bytes) {
            keep_bytes(i, values, errors);
        } else {
            keep_nibbles(i, values, errors);
        }
        simd.add_scaled(-1, values.data(), errors.data(), d, errors.data());
        const float square = dot(values.data(), values.data(), d);
        half_squares[i] = square / 2;
        longest = std::max(longest, std::sqrt(square));
        noise = std::max(noise, dot(errors.data(), errors.data(), d) / static_cast<float>(d));
        drift = std::max(
            drift, std::fabs(dot(values.data(), errors.data(), d)) / std::sqrt(square + 0x1p-100F));
    }
}

void RoundedCentroids::keep_bytes(size_t row, const std::vector<float>& values,
                                  std::vector<float>& rounded) {
    Scratch<int8_t> bytes(columns_, 0);
    byte_sums_[row] = static_cast<float>(
        kernels().round_to_bytes(values.data(), values.size(), 1, bytes.data()).sum);
    std::copy_n(bytes.begin(), values.size(), rounded.begin());
    pack_bytes<4>(row, bytes.data(), columns_, bytes_.data());
}

void RoundedCentroids::keep_nibbles(size_t row, const std::vector<float>& values,
                                    std::vector<float>& rounded) {
    const size_t d = values.size();
    // No value is clipped, so that the errors are alike in all columns.
    const float scale = 8 / std::max(kernels().max_abs(values.data(), d), 0x1p-40F);
    Scratch<uint8_t> nibbles(columns_, 0);
    for (size_t i = 0; i < d; ++i) {
        nibbles[i] =
            static_cast<uint8_t>(std::clamp<float>(values[i] * scale + 8, 0, kLargestNibble));
        rounded[i] = static_cast<float>(2 * nibbles[i] - kLargestNibble);
    }
    pack_nibbles(row, nibbles.data(), columns_, nibbles_.data());
    // The step that leaves no error along the row.
    const float along = dot(values.data(), rounded.data(), d);
    steps_[row] = along > 0 ? dot(values.data(), values.data(), d) / along : 0;
    kernels().add_scaled(steps_[row], rounded.data(), nullptr, d, rounded.data());
}

void RoundedCentroids::write_products(size_t n, int8_t* queries, const int32_t* sums,
                                      float* out) const {
    const Kernels& simd = kernels();
    const size_t rows = rows_;
    if (nibbles_.empty()) {
        auto* const bytes = reinterpret_cast<uint8_t*>(queries);
        std::transform(bytes, bytes + n * columns_, bytes,
                       [](uint8_t byte) { return byte + kZeroByte; });
        simd.byte_dots(bytes, n, bytes_.data(), rows / kPanelRows, columns_ / 4, out);
        for (float* own = out; own < out + n * rows; own += rows) {
            simd.add_scaled(-kZeroByte, byte_sums_.data(), own, rows, own);
        }
        return;
    }
    simd.nibble_dots(queries, n, nibbles_.data(), rows / kPanelRows, columns_ / 8, out);
    for (size_t q = 0; q < n; ++q, out += rows) {
        const float shift = kLargestNibble * static_cast<float>(sums[q]);
        std::transform(out, out + rows, steps_.begin(), out,
                       [shift](float sum, float step) { return (2 * sum - shift) * step; });
    }
}

}  // namespace faiss_bebr
