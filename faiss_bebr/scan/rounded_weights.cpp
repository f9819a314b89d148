#include "faiss_bebr/scan/rounded_weights.h"

#include <algorithm>
#include <array>
#include <cassert>
#include <cmath>
#include <cstring>

namespace faiss_bebr {

namespace {

constexpr size_t kGroupBits = 8 * kGroupBytes;
/// A group's weights may add up to 255, less half a unit each for rounding.
constexpr float kGroupBudget = 255 - kGroupBits / 2.0F;
constexpr size_t kMostGroups =
    divide_up(StoreLayout::kMaxHeadBytes, kGroupBytes) + TableWeights::kMostLeadGroups;
/// So many groups of 255 fit 16 bits. Each may round its factor up by one.
constexpr size_t kFactorBudget = 126;
static_assert(kFactorBudget + kMostGroups <= 257);

constexpr size_t kRowLeadBits = 64;
/// What a coarse weight leaves is at most half its unit, and must fit a byte.
constexpr float kMostLeadFactor = 252;

/// Rounds n weights, given the size of the largest, and sets all of `out` but its offset.
Rounding round_weights(const float* weights, size_t n, float size, int8_t* values,
                       RoundedWeights& out) {
    const float unit = std::max(size / INT8_MAX, 0x1p-100F);
    const Rounding rounding = kernels().round_to_bytes(weights, n, 1 / unit, values);
    out.gain = 2 * unit;
    out.noise = std::sqrt(rounding.squared_error) * unit;
    out.drift = std::fabs(rounding.shortfall) * unit;
    return rounding;
}

/// Takes the coarse values from n weights. What is left is at most half their unit, so it fits the
/// fine scale.
void take_lead(const int8_t* coarse, size_t n, float unit, float* weights) {
    for (size_t i = 0; i < n; ++i) {
        weights[i] -= unit * static_cast<float>(coarse[i]);
    }
}

/// Puts weights in the order of Kernels::bit_sums. Three perfect shuffles transpose 8 x 8 bytes.
void transpose_squares(Scratch<int8_t>& values) {
    using Row = int8_t __attribute__((vector_size(16)));
    const auto low = [](Row a, Row b) -> Row {
        return __builtin_shufflevector(a, b, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7,
                                       23);
    };
    const auto high = [](Row a, Row b) -> Row {
        return __builtin_shufflevector(a, b, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30,
                                       15, 31);
    };
    struct Square {
        Row a, b, c, d;
    };
    for (size_t first = 0; first < values.size(); first += sizeof(Square)) {
        auto s = load_unaligned<Square>(&values[first]);
        for (int round = 0; round < 3; ++round) {
            s = {low(s.a, s.c), high(s.a, s.c), low(s.b, s.d), high(s.b, s.d)};
        }
        store_unaligned(&values[first], s);
    }
}

/// The size that may become kGroupBudget, so that each weight fits a byte too.
float group_size(const float* weights, size_t n) {
    FourFloats sums = {};
    FourFloats largest = {};
    for (size_t i = 0; i < n; i += 8) {
        const auto low = load_unaligned<FourFloats>(weights + i);
        const auto high = load_unaligned<FourFloats>(weights + i + 4);
        const FourFloats pairs = (low > -low ? low : -low) + (high > -high ? high : -high);
        sums += pairs;
        largest = pairs > largest ? pairs : largest;
    }
    return std::max(
        (sums[0] + sums[1]) + (sums[2] + sums[3]),
        kGroupBudget / 127 * std::max({largest[0], largest[1], largest[2], largest[3]}));
}

/// Rounds a group's n weights, of the given size, to a multiple of `unit`. Lifts the group's sum
/// so that it is never negative.
Rounding round_group(const float* weights, size_t n, float size, float unit, GroupWeights& group) {
    group = {};
    group.factor = static_cast<uint8_t>(size / kGroupBudget / unit) + 1;
    const Rounding rounding = kernels().round_to_bytes(
        weights, n, 1 / (unit * static_cast<float>(group.factor)), group.weights);
    for (const int8_t weight : group.weights) {
        group.start -= std::min<int8_t>(weight, 0);
    }
    return rounding;
}

}  // namespace

void RowWeights::assign(const float* weights, size_t sign_bytes) {
    const size_t n = 8 * sign_bytes;
    values_.resize(round_up(n, 64));
    std::fill(values_.data() + n, values_.data() + values_.size(), 0);
    lead_.clear();
    if (n == 0) {
        static_cast<RoundedWeights&>(*this) = {};
        energy = 0;
        return;
    }
    const size_t lead = std::min(n, kRowLeadBits);
    const float lead_size = kernels().max_abs(weights, lead);
    const float rest_size = kernels().max_abs(weights + lead, n - lead);
    Rounding rounding{};
    if (n > lead && lead_size > 3 * rest_size) {
        const float size = std::max({lead_size / kMostLeadFactor, rest_size, 0x1p-90F});
        lead_factor_ = static_cast<int32_t>(lead_size / size) + 1;
        lead_.resize(lead);
        const int32_t lead_sum =
            round_weights(weights, lead, size * static_cast<float>(lead_factor_), lead_.data(),
                          *this)
                .sum;
        Scratch<float> rest(n);
        std::memcpy(rest.data(), weights, n * sizeof(float));
        take_lead(lead_.data(), lead, gain / 2, rest.data());
        const float lead_energy = dot(weights, weights, lead) - dot(rest.data(), rest.data(), lead);
        rounding = round_weights(rest.data(), n, size, values_.data(), *this);
        rounding.sum += lead_factor_ * lead_sum;
        energy = std::max(lead_energy, 0.0F);
    } else {
        rounding = round_weights(weights, n, std::max(lead_size, rest_size), values_.data(), *this);
        energy = 0;
    }
    energy += gain / 2 * rounding.energy * gain / 2;
    offset = -gain / 2 * static_cast<float>(rounding.sum);
    transpose_squares(values_);
    transpose_squares(lead_);
}

void RowWeights::sums(const uint8_t* const* rows, size_t n, int32_t* out) const {
    if (values_.empty()) {
        std::fill_n(out, n, 0);
        return;
    }
    kernels().bit_sums(values_.data(), rows, n, values_.size() / 8, out);
    constexpr size_t kAtOnce = 64;
    for (size_t first = 0; !lead_.empty() && first < n; first += kAtOnce) {
        const size_t count = std::min(kAtOnce, n - first);
        int32_t coarse[kAtOnce];
        kernels().bit_sums(lead_.data(), rows + first, count, kRowLeadBits / 8, coarse);
        for (size_t i = 0; i < count; ++i) {
            out[first + i] += lead_factor_ * coarse[i];
        }
    }
}

TableWeights::TableWeights(const float* weights, size_t head_bytes, size_t lead_groups)
    : tables_((lead_groups + divide_up(head_bytes, kGroupBytes)) * kGroupTableBytes),
      lead_groups_(lead_groups) {
    assert(head_bytes > 0 && head_bytes <= StoreLayout::kMaxHeadBytes);
    assert(lead_groups <= kMostLeadGroups && lead_groups * kGroupBytes <= head_bytes);
    const size_t count = divide_up(head_bytes, kGroupBytes);
    const auto bits = [&](size_t g) {
        return std::min(kGroupBits, 8 * head_bytes - g * kGroupBits);
    };
    std::array<float, kMostGroups> sizes;
    float total = 0x1p-80F;
    for (size_t g = 0; g < count; ++g) {
        sizes[g] = group_size(weights + g * kGroupBits, bits(g));
        // A first rounding leaves at most half a unit of each weight.
        total += sizes[g] * (g < lead_groups ? 1.125F : 1);
    }
    const float unit = total / kGroupBudget / kFactorBudget;

    std::array<GroupWeights, kMostGroups> groups;
    std::array<float, kGroupBits> rest;
    int32_t sum_offset = 0;
    float variance = 1;  // Floats round too.
    const auto round = [&](const float* some, size_t n, float size, GroupWeights& group) {
        const Rounding rounding = round_group(some, n, size, unit, group);
        sum_offset += group.factor * (rounding.sum + 2 * group.start);
        return rounding;
    };
    for (size_t g = 0; g < count; ++g) {
        const float* own = weights + g * kGroupBits;
        if (g < lead_groups) {
            round(own, kGroupBits, sizes[g], groups[g]);
            std::copy_n(own, kGroupBits, rest.begin());
            take_lead(groups[g].weights, kGroupBits, unit * static_cast<float>(groups[g].factor),
                      rest.data());
            own = rest.data();
            sizes[g] = group_size(own, kGroupBits);
        }
        const Rounding rounding = round(own, bits(g), sizes[g], groups[lead_groups + g]);
        const auto factor = static_cast<float>(groups[lead_groups + g].factor);
        variance += factor * factor * rounding.squared_error;
        drift += unit * factor * rounding.shortfall;
    }
    kernels().make_tables(groups.data(), lead_groups + count, tables_.data());
    drift = std::fabs(drift);
    gain = 2 * unit;
    offset = -unit * static_cast<float>(sum_offset);
    noise = unit * std::sqrt(variance);
}

}  // namespace faiss_bebr
