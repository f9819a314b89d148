#include "faiss_bebr/scan/query.h"

#include <algorithm>
#include <cmath>

namespace faiss_bebr {

namespace {

// GCC's vector types compile to SSE2 or NEON, which every CPU has.
using Table = uint8_t __attribute__((vector_size(16)));
using Four = float __attribute__((vector_size(16)));

/// The 16 weights behind four tables may add up to 255, less half a unit each for rounding.
constexpr float kTableBudget = 247;

/// Rounds n weights, given the size that becomes `limit`, and sets all of `out` but its offset.
/// @return the sum of the rounded weights
int32_t round_weights(const float* weights, size_t n, float size, float limit, int8_t* values,
                      RoundedWeights& out) {
    const float unit = std::max(size / limit, 0x1p-100F);
    const Rounding rounding = kernels().round_to_bytes(weights, n, 1 / unit, values);
    out.gain = 2 * unit;
    out.noise = std::sqrt(rounding.squared_error) * unit;
    out.drift = rounding.zeroed * unit;
    return rounding.sum;
}

/// The largest sum of sizes over the weights of two neighbouring bytes.
float largest_group(const float* weights, size_t head_bytes) {
    float largest = 0;
    for (size_t first = 0; first < 8 * head_bytes; first += 16) {
        Four sums = {};
        for (size_t i = first; i < std::min(first + 16, 8 * head_bytes); i += 4) {
            const auto four = load_unaligned<Four>(weights + i);
            sums += four < 0 ? -four : four;
        }
        largest = std::max(largest, (sums[0] + sums[1]) + (sums[2] + sums[3]));
    }
    return largest;
}

}  // namespace

Penalty penalty_for(Metric metric, const StoreLayout& layout) {
    if (metric == Metric::InnerProduct) {
        return Penalty::None;
    }
    return layout.has_bias ? Penalty::Bias : Penalty::SquaredLength;
}

void RowWeights::assign(const float* weights, size_t sign_bytes) {
    const size_t n = 8 * sign_bytes;
    values_.resize(round_up(n, 64));
    std::fill(values_.data() + n, values_.data() + values_.size(), 0);
    const float size = kernels().largest_size(weights, n);
    const int32_t sum = round_weights(weights, n, size, 127, values_.data(), *this);
    offset = -gain / 2 * static_cast<float>(sum);
}

void TableWeights::assign(const float* weights, size_t head_bytes) {
    const size_t n = 8 * head_bytes;
    const float size = std::max(largest_group(weights, head_bytes),
                                kernels().largest_size(weights, n) * (kTableBudget / 127));
    int8_t values[8 * StoreLayout::kMaxHeadBytes];
    round_weights(weights, n, size, kTableBudget, values, *this);

    // An entry holds the sizes of the weights whose signs its bits agree with.
    constexpr uint8_t y = 255;
    static constexpr Table kHasBit[4] = {{0, y, 0, y, 0, y, 0, y, 0, y, 0, y, 0, y, 0, y},
                                         {0, 0, y, y, 0, 0, y, y, 0, 0, y, y, 0, 0, y, y},
                                         {0, 0, 0, 0, y, y, y, y, 0, 0, 0, 0, y, y, y, y},
                                         {0, 0, 0, 0, 0, 0, 0, 0, y, y, y, y, y, y, y, y}};
    tables_.resize(4 * n);
    int32_t total = 0;
    for (size_t first = 0; first < n; first += 4) {
        Table table = {};
        int32_t negative = 0;
#pragma GCC unroll 4
        for (size_t bit = 0; bit < 4; ++bit) {
            const int32_t value = values[first + bit];  // NOLINT(bugprone-signed-char-misuse)
            table += kHasBit[bit] & static_cast<uint8_t>(value);
            negative += std::min(value, 0);
            total += std::abs(value);
        }
        store_unaligned(tables_.data() + 4 * first, table - static_cast<uint8_t>(negative));
    }
    offset = -gain / 2 * static_cast<float>(total);
}

}  // namespace faiss_bebr
