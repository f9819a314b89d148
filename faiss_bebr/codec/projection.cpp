#include "faiss_bebr/codec/projection.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/codec/nibbles.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/simd/panels.h"

namespace faiss_bebr {

namespace {

constexpr size_t kVectorsAtOnce = 16;
/// Rounding a vector adds about 10 sqrt(d) to a sum. Unless some sum is a thousand times that, the
/// vector lies mostly outside the rows' span, and the part inside was rounded too coarsely.
constexpr float kLeastSumOverRootD = 1e4F;

/// A row of nibbles has about this share of the length of one of bytes, as have its sums' errors.
constexpr float kNibbleShare = 1.0F / 6;

Scratch<float> floats_of(const Half* row, size_t d) {
    Scratch<float> values(d);
    const float one = 1;
    kernels().combine(&one, 1, row, 1, d, values.data());
    return values;
}

float largest_of(const Half* row, size_t d) {
    Half largest = 1;
    for (size_t i = 0; i < d; ++i) {
        largest = std::max<Half>(largest, row[i] & 0x7fff);
    }
    return to_float(largest);
}

/// The least step that keeps a row within +-127 and has four significant bits, so that its
/// multiples fit the eleven of a half.
float byte_step(const Half* row, size_t d) {
    int exponent = 0;
    const float fraction = std::frexp(largest_of(row, d) / INT8_MAX, &exponent);
    return std::ldexp(std::ceil(16 * fraction), exponent - 4);
}

void round_to_bytes(Half* row, size_t d) {
    // A row whose largest value rounds down may then call for a finer step.
    for (float step = HUGE_VALF; byte_step(row, d) < step;) {
        step = byte_step(row, d);
        std::array<Half, 256> multiples;
        for (int byte = INT8_MIN; byte <= INT8_MAX; ++byte) {
            multiples[static_cast<uint8_t>(byte)] = to_half(step * static_cast<float>(byte));
        }
        Scratch<int8_t> bytes(d);
        kernels().round_to_bytes(floats_of(row, d).data(), d, 1 / step, bytes.data());
        std::transform(bytes.begin(), bytes.end(), row,
                       [&](int8_t byte) { return multiples[static_cast<uint8_t>(byte)]; });
    }
}

void round_to_nibbles(Half* row, size_t d) {
    const Scratch<float> values = floats_of(row, d);
    Scratch<float> odd(d);
    round_to_odd(values.data(), d, largest_of(row, d), odd.data());
    // Seven significant bits, so that its multiples fit the eleven of a half.
    int exponent = 0;
    const float fraction =
        std::frexp(std::sqrt(dot(values.data(), values.data(), d) / dot(odd.data(), odd.data(), d)),
                   &exponent);
    const float step = std::ldexp(std::nearbyint(128 * fraction), exponent - 7);
    std::transform(odd.begin(), odd.end(), row,
                   [step](float steps) { return to_half(step * steps); });
}

bool is_in_nibbles(const Half* row, size_t d) {
    const float step = largest_of(row, d) / kLargestNibble;
    return std::all_of(row, row + d, [step](Half value) {
        return step * odd_steps(to_float(value), step) == to_float(value);
    });
}

}  // namespace

void round_rows_to_bytes(std::vector<Half>& rows, size_t d) {
    round_rows_to_nibbles(rows, d, rows.size() / d);
}

void round_rows_to_nibbles(std::vector<Half>& rows, size_t d, size_t fine_rows) {
    for (size_t row = 0; row < rows.size() / d; ++row) {
        (row < fine_rows ? round_to_bytes : round_to_nibbles)(&rows[row * d], d);
    }
}

Projection::Projection(const std::vector<Half>& rows, size_t d)
    : halves_(rows.data()),
      d_(d),
      count_(rows.size() / d),
      columns_(round_up(d, 8)),
      fine_rows_(count_),
      steps_(count_),
      top_(INT16_MAX) {
    while (fine_rows_ > 0 && is_in_nibbles(halves_ + (fine_rows_ - 1) * d, d)) {
        --fine_rows_;
    }
    bytes_.resize(round_up(fine_rows_, kPanelRows) * columns_);
    for (size_t row = 0; row < fine_rows_; ++row) {
        if (!keep_bytes(row)) {
            bytes_ = AlignedVector<int8_t>();
            steps_.clear();
            return;
        }
    }
    nibbles_.resize(round_up(count_ - fine_rows_, kPanelRows) * columns_ / 2);
    for (size_t row = fine_rows_; row < count_; ++row) {
        keep_nibbles(row);
    }
}

bool Projection::keep_bytes(size_t row) {
    const Half* const values = halves_ + row * d_;
    const float step = steps_[row] = byte_step(values, d_);
    const Scratch<float> floats = floats_of(values, d_);
    Scratch<int8_t> bytes(columns_, 0);
    kernels().round_to_bytes(floats.data(), d_, 1 / step, bytes.data());
    int32_t sizes = 1;
    int32_t misfits = 0;
    for (size_t i = 0; i < d_; ++i) {
        misfits += step * static_cast<float>(bytes[i]) != floats[i] ? 1 : 0;
        sizes += std::abs(bytes[i]);
    }
    if (misfits > 0) {
        return false;
    }
    pack_bytes<2>(row, bytes.data(), columns_, bytes_.data());
    const int32_t most = INT32_MAX / sizes;
    top_ = std::min(top_, static_cast<float>(most));
    return true;
}

void Projection::keep_nibbles(size_t row) {
    const Half* const values = halves_ + row * d_;
    const float step = steps_[row] = largest_of(values, d_) / kLargestNibble;
    Scratch<uint8_t> nibbles(columns_, 0);
    for (size_t i = 0; i < d_; ++i) {
        const auto odd = static_cast<int>(odd_steps(to_float(values[i]), step));
        nibbles[i] = static_cast<uint8_t>((odd + kLargestNibble) / 2);
    }
    pack_nibbles(row - fine_rows_, nibbles.data(), columns_, nibbles_.data());
    top_ = std::min(top_, kLargestSplit);
}

void Projection::apply(size_t n, const float* x, float* out) const {
    const Kernels& simd = kernels();
    if (!is_rounded()) {
        return simd.half_dots(x, n, halves_, count_, d_, out);
    }
    const size_t most = std::min(n, kVectorsAtOnce);
    const size_t padded = round_up(fine_rows_, kPanelRows);
    const float least_sum = kLeastSumOverRootD * std::sqrt(static_cast<float>(d_));
    Scratch<int16_t> rounded(most * columns_, 0);
    Scratch<float> fine_sums(most * padded);
    float units[kVectorsAtOnce];
    for (size_t first = 0; first < n; first += most) {
        const size_t count = std::min(most, n - first);
        for (size_t i = 0; i < count; ++i) {
            units[i] = round_to_shorts(x + (first + i) * d_, d_, top_, &rounded[i * columns_]);
        }
        simd.short_dots(rounded.data(), count, bytes_.data(), padded / kPanelRows, columns_ / 2,
                        fine_sums.data());
        if (has_nibbles()) {
            NibbleRows{nibbles_.data(), count_ - fine_rows_, columns_}.sum(
                count, rounded.data(), count_, out + first * count_ + fine_rows_);
        }
        for (size_t i = 0; i < count; ++i) {
            float* const sums = out + (first + i) * count_;
            std::copy_n(fine_sums.data() + i * padded, fine_rows_, sums);
            if (simd.max_abs(sums, fine_rows_) < least_sum &&
                simd.max_abs(sums + fine_rows_, count_ - fine_rows_) < kNibbleShare * least_sum) {
                simd.half_dots(x + (first + i) * d_, 1, halves_, count_, d_, sums);
            } else {
                std::transform(
                    sums, sums + count_, steps_.begin(), sums,
                    [unit = units[i]](float sum, float step) { return sum * step * unit; });
            }
        }
    }
}

float Projection::rounding(const float* x) const {
    return is_rounded() ? kernels().max_abs(x, d_) / top_ / 2 : 0;
}

}  // namespace faiss_bebr
