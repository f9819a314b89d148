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
constexpr size_t kRowLeadBits = 64;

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

/// The n weights less the coarse values of the first ones, valid until this thread's next call.
/// What is left of those is at most half their unit, so it fits the fine scale.
const float* less_lead(const float* weights, size_t n, const int8_t* coarse, size_t lead,
                       float unit) {
    thread_local AlignedVector<float> rest;
    rest.assign(weights, weights + n);
    for (size_t i = 0; i < lead; ++i) {
        rest[i] -= unit * static_cast<float>(coarse[i]);
    }
    return rest.data();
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

/// The size that may become kTableBudget, so that each weight fits a byte too.
float table_size(const float* weights, size_t bytes) {
    const float largest = kernels().largest_size(weights, 8 * bytes);
    return std::max({largest_group(weights, bytes), largest * (kTableBudget / 127), 0x1p-90F});
}

/// An entry holds the sizes of the weights whose signs its bits agree with.
/// @return the sum of all their sizes
int32_t write_tables(const int8_t* values, size_t n, uint8_t* tables) {
    constexpr uint8_t y = 255;
    static constexpr Table kHasBit[4] = {{0, y, 0, y, 0, y, 0, y, 0, y, 0, y, 0, y, 0, y},
                                         {0, 0, y, y, 0, 0, y, y, 0, 0, y, y, 0, 0, y, y},
                                         {0, 0, 0, 0, y, y, y, y, 0, 0, 0, 0, y, y, y, y},
                                         {0, 0, 0, 0, 0, 0, 0, 0, y, y, y, y, y, y, y, y}};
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
        store_unaligned(tables + 4 * first, table - static_cast<uint8_t>(negative));
    }
    return total;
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
    const size_t lead = std::min(n, kRowLeadBits);
    const float lead_size = kernels().largest_size(weights, lead);
    const float rest_size = kernels().largest_size(weights + lead, n - lead);
    float size = std::max(lead_size, rest_size);
    int32_t sum = 0;
    lead_.clear();
    if (n > lead && lead_size > 3 * rest_size) {
        size = std::max({lead_size / kLeadFactor, rest_size, 0x1p-90F});
        lead_.resize(lead);
        sum = int32_t{kLeadFactor} *
              round_weights(weights, lead, size * kLeadFactor, 127, lead_.data(), *this);
        weights = less_lead(weights, n, lead_.data(), lead, gain / 2);
    }
    sum += round_weights(weights, n, size, 127, values_.data(), *this);
    offset = -gain / 2 * static_cast<float>(sum);
}

void RowWeights::sums(const uint8_t* const* rows, size_t n, int32_t* out) const {
    kernels().bit_sums(values_.data(), rows, n, values_.size() / 8, out);
    constexpr size_t kAtOnce = 64;
    for (size_t first = 0; !lead_.empty() && first < n; first += kAtOnce) {
        const size_t count = std::min(kAtOnce, n - first);
        int32_t coarse[kAtOnce];
        kernels().bit_sums(lead_.data(), rows + first, count, kRowLeadBits / 8, coarse);
        for (size_t i = 0; i < count; ++i) {
            out[first + i] += int32_t{kLeadFactor} * coarse[i];
        }
    }
}

void TableWeights::assign(const float* weights, size_t head_bytes, size_t lead_bytes) {
    const size_t n = 8 * head_bytes;
    const size_t lead = 8 * lead_bytes;
    const float size = std::max(table_size(weights, lead_bytes) / kLeadFactor,
                                table_size(weights + lead, head_bytes - lead_bytes));
    lead_bytes_ = lead_bytes;
    tables_.resize(4 * (lead + n));
    int8_t values[8 * StoreLayout::kMaxHeadBytes];
    int32_t total = 0;
    if (lead > 0) {
        round_weights(weights, lead, size * kLeadFactor, kTableBudget, values, *this);
        total = int32_t{kLeadFactor} * write_tables(values, lead, tables_.data());
        weights = less_lead(weights, n, values, lead, gain / 2);
    }
    round_weights(weights, n, size, kTableBudget, values, *this);
    total += write_tables(values, n, tables_.data() + 4 * lead);
    offset = -gain / 2 * static_cast<float>(total);
}

}  // namespace faiss_bebr
