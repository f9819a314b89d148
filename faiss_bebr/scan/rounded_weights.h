#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/scan/code_store.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

/// Weights rounded to bytes. With `sum` from a kernel, w . s is about gain * sum + offset.
struct RoundedWeights {
    float gain = 0;
    float offset = 0;
    float noise = 0;  ///< the standard deviation of that estimate
    /// By how much that estimate is off for a copy of the query, whose signs are those of the
    /// weights. Weights that round to zero, or are all alike, make it far larger than the noise.
    float drift = 0;

    float estimate(int32_t sum) const { return gain * static_cast<float>(sum) + offset; }

    /// The part of the drift that a margin for the noise does not cover.
    float excess_drift() const { return std::max(drift - kNoiseSigmas / 2 * noise, 0.0F); }

    static constexpr float kNoiseSigmas = 4;
};

/// Weights for Kernels::bit_sums.
class RowWeights : public RoundedWeights {
public:
    void assign(const float* weights, size_t sign_bytes);
    /// Writes the sums of n rows, into room for a multiple of 4. Up to 7 bytes past each row are
    /// read and ignored.
    void sums(const uint8_t* const* rows, size_t n, int32_t* out) const;

    float energy = 0;  ///< the sum of the weights' squares

private:
    Scratch<int8_t> values_;
    /// Coarse weights of the first bits, which count several times; empty unless those stand out.
    Scratch<int8_t> lead_;
    int32_t lead_factor_ = 0;
};

/// Weights for Kernels::scan. Each group has its own unit, a multiple of the sum's.
class TableWeights : public RoundedWeights {
public:
    /// @param lead_groups  these are looked up again, for what their first rounding left
    TableWeights(const float* weights, size_t head_bytes, size_t lead_groups);
    const uint8_t* tables() const { return tables_.data(); }
    size_t lead_groups() const { return lead_groups_; }

    static constexpr size_t kMostLeadGroups = 2;

private:
    Scratch<uint8_t> tables_;
    size_t lead_groups_;
};

}  // namespace faiss_bebr
