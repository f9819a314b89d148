#include "faiss_bebr/codec/nibbles.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/simd/panels.h"

namespace faiss_bebr {

float odd_steps(float value, float step) {
    const auto pairs = static_cast<int>(std::min(std::fabs(value) / (2 * step), 7.0F));
    return std::copysign(static_cast<float>(2 * pairs + 1), value);
}

void round_to_odd(const float* values, size_t d, float largest, float* odd) {
    const auto round_by = [&](float step) {
        std::transform(values, values + d, odd,
                       [step](float value) { return odd_steps(value, step); });
    };
    // From the step that clips no value, down to those that suit a bell-shaped row. With each, some
    // value becomes the largest nibble, which is how the step is found again.
    constexpr int kTries = 10;
    float best = 0;
    float best_fit = -1;
    float step = largest / kLargestNibble;
    for (int i = 0; i < kTries; ++i, step *= 0.9F) {
        round_by(step);
        const float fit = dot(values, odd, d) / std::sqrt(dot(odd, odd, d));
        best = fit > best_fit ? step : best;
        best_fit = std::max(fit, best_fit);
    }
    round_by(best);
}

float round_to_shorts(const float* x, size_t d, float top, int16_t* out) {
    const float unit = std::max(kernels().max_abs(x, d), 0x1p-100F) / top;
    const float scale = 1 / unit;
    const auto round = [scale](float value) {
        return static_cast<int16_t>(value * scale + std::copysign(0.5F, value));
    };
    // The compiler turns a loop of a fixed length into vectors.
    constexpr size_t kRun = 8;
    size_t first = 0;
    for (; first + kRun <= d; first += kRun) {
        for (size_t i = 0; i < kRun; ++i) {
            out[first + i] = round(x[first + i]);
        }
    }
    std::transform(x + first, x + d, out + first, round);
    return unit;
}

void NibbleRows::sum(size_t n, const int16_t* rounded, size_t stride, float* out) const {
    const size_t padded = round_up(rows, kPanelRows);
    // Each vector becomes one of high bytes and one of low bytes.
    Scratch<int8_t> split(2 * n * columns);
    Scratch<int32_t> totals(n);
    for (size_t i = 0; i < n; ++i) {
        const int16_t* const values = rounded + i * columns;
        int8_t* __restrict const high = &split[2 * i * columns];
        int8_t* __restrict const low = high + columns;
        int32_t total = 0;
        for (size_t c = 0, end = columns / 8 * 8; c < end; ++c) {
            high[c] = static_cast<int8_t>(static_cast<int16_t>(values[c] + 128) >> 8);
            low[c] = static_cast<int8_t>(values[c]);
            total += values[c];
        }
        totals[i] = total;
    }
    Scratch<float> sums(2 * n * padded);
    kernels().nibble_dots(split.data(), 2 * n, panels, padded / kPanelRows, columns / 8,
                          sums.data());
    for (size_t i = 0; i < n; ++i) {
        // A nibble u stands for 2 u - 15. The part of that 15 which comes off the high sum leaves
        // it whole, so only the last steps round.
        const float* const high = sums.data() + 2 * i * padded;
        const float* const low = high + padded;
        const int64_t shift = int64_t{kLargestNibble} * totals[i];
        const int64_t high_part = shift / 512;
        const auto high_shift = static_cast<float>(high_part);
        const auto low_shift = static_cast<float>(shift % 512);
        const auto whole = [=](auto high_sum, auto low_sum) {
            return 512 * (high_sum - high_shift) + (2 * low_sum - low_shift);
        };
        float* const own = out + i * stride;
        size_t row = 0;
        for (const size_t end = rows; row + 4 <= end; row += 4) {
            store_unaligned(own + row, whole(load_unaligned<FourFloats>(high + row),
                                             load_unaligned<FourFloats>(low + row)));
        }
        for (; row < rows; ++row) {
            own[row] = whole(high[row], low[row]);
        }
    }
}

}  // namespace faiss_bebr
