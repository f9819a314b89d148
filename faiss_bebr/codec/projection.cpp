#include "faiss_bebr/codec/projection.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

constexpr size_t kVectorsAtOnce = 16;
/// Rounding a vector adds about 10 sqrt(d) to a sum. Unless some sum is a thousand times that, the
/// vector lies mostly outside the rows' span, and the part inside was rounded too coarsely.
constexpr float kLeastSumOverRootD = 1e4F;

/// The least step that keeps a row within +-127 and has four significant bits, so that its
/// multiples fit the eleven of a half.
float step_of(const Half* row, size_t d) {
    Half largest = 1;
    for (size_t i = 0; i < d; ++i) {
        largest = std::max<Half>(largest, row[i] & 0x7fff);
    }
    int exponent = 0;
    const float fraction = std::frexp(to_float(largest) / INT8_MAX, &exponent);
    return std::ldexp(std::ceil(16 * fraction), exponent - 4);
}

}  // namespace

void round_rows_to_bytes(std::vector<Half>& rows, size_t d) {
    for (size_t first = 0; first < rows.size(); first += d) {
        Half* const row = &rows[first];
        // A row whose largest value rounds down may then call for a finer step.
        for (float step = HUGE_VALF; step_of(row, d) < step;) {
            step = step_of(row, d);
            std::transform(row, row + d, row, [step](Half value) {
                return to_half(step * std::nearbyint(to_float(value) / step));
            });
        }
    }
}

Projection::Projection(const std::vector<Half>& rows, size_t d)
    : halves_(rows.data()),
      d_(d),
      count_(rows.size() / d),
      pairs_(divide_up(d, 2)),
      panels_(round_up(count_, kPanelRows) * 2 * pairs_),
      steps_(count_) {
    for (size_t row = 0; row < count_; ++row) {
        if (!keep_bytes(row)) {
            panels_ = AlignedVector<int8_t>();
            return;
        }
    }
}

bool Projection::keep_bytes(size_t row) {
    const Half* const values = halves_ + row * d_;
    const float step = steps_[row] = step_of(values, d_);
    int8_t* const first = &panels_[2 * (row / kPanelRows * kPanelRows * pairs_ + row % kPanelRows)];
    int32_t sizes = 1;
    for (size_t i = 0; i < d_; ++i) {
        const float value = to_float(values[i]);
        const auto byte = static_cast<int8_t>(value / step);
        if (step * static_cast<float>(byte) != value) {
            return false;
        }
        first[i / 2 * 2 * kPanelRows + i % 2] = byte;
        sizes += std::abs(byte);
    }
    const int32_t most = INT32_MAX / sizes;
    top_ = std::min(top_, static_cast<float>(most));
    return true;
}

/// Returns what 1 stands for.
float Projection::round_vector(const float* x, int16_t* out) const {
    const float unit = std::max(kernels().max_abs(x, d_), 0x1p-100F) / top_;
    const float scale = 1 / unit;
    for (size_t i = 0; i < d_; ++i) {
        out[i] = static_cast<int16_t>(x[i] * scale + std::copysign(0.5F, x[i]));
    }
    return unit;
}

void Projection::apply(size_t n, const float* x, float* out) const {
    const Kernels& simd = kernels();
    if (!has_bytes()) {
        return simd.half_dots(x, n, halves_, count_, d_, out);
    }
    const size_t most = std::min(n, kVectorsAtOnce);
    const size_t padded = round_up(count_, kPanelRows);
    const float least_sum = kLeastSumOverRootD * std::sqrt(static_cast<float>(d_));
    Scratch<int16_t> rounded(most * 2 * pairs_, 0);
    Scratch<float> sums(most * padded);
    float units[kVectorsAtOnce];
    for (size_t first = 0; first < n; first += most) {
        const size_t count = std::min(most, n - first);
        for (size_t i = 0; i < count; ++i) {
            units[i] = round_vector(x + (first + i) * d_, &rounded[i * 2 * pairs_]);
        }
        simd.short_dots(rounded.data(), count, panels_.data(), padded / kPanelRows, pairs_,
                        sums.data());
        for (size_t i = 0; i < count; ++i) {
            const float* const own = &sums[i * padded];
            float* const products = out + (first + i) * count_;
            if (simd.max_abs(own, count_) < least_sum) {
                simd.half_dots(x + (first + i) * d_, 1, halves_, count_, d_, products);
            } else {
                std::transform(
                    own, own + count_, steps_.begin(), products,
                    [unit = units[i]](float sum, float step) { return sum * step * unit; });
            }
        }
    }
}

float Projection::rounding(const float* x) const {
    return has_bytes() ? kernels().max_abs(x, d_) / top_ / 2 : 0;
}

}  // namespace faiss_bebr
