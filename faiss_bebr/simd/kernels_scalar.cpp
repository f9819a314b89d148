// The reference: what every other instruction set must reproduce, bit for bit.

#include <algorithm>
#include <array>
#include <cmath>

#include "faiss_bebr/base/span.h"
#include "faiss_bebr/simd/factor_bits.h"
#include "faiss_bebr/simd/flip_steps.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

/// A sum of n terms in the order of the vector kernels, which end on a load of the last
/// kSumLanes terms rather than on a partial one.
class Sum {
public:
    explicit Sum(size_t n) : n_(n) {}

    void add_product(size_t i, float a, float b) {
        float& part = parts_[i < n_ - n_ % kSumLanes ? i % kSumLanes : kSumLanes - (n_ - i)];
        part = std::fma(a, b, part);
    }

    float total() {
        for (size_t half = kSumLanes / 2; half > 0; half /= 2) {
            for (size_t lane = 0; lane < half; ++lane) {
                parts_[lane] += parts_[lane + half];
            }
        }
        return parts_[0];
    }

private:
    size_t n_;
    std::array<float, kSumLanes> parts_{};
};

float value_of(float value) {
    return value;
}

float value_of(Half half) {
    return to_float(half);
}

float float_of_bits(uint32_t bits) {
    return load_unaligned<float>(&bits);
}

bool is_set(const uint8_t* signs, size_t bit) {
    return ((signs[bit / 8] >> (bit % 8)) & 1) != 0;
}

template <class T>
void dots(const float* a, size_t na, const T* b, size_t nb, size_t d, float* out) {
    for (size_t i = 0; i < na; ++i) {
        for (size_t j = 0; j < nb; ++j) {
            Sum sum(d);
            for (size_t c = 0; c < d; ++c) {
                sum.add_product(c, a[i * d + c], value_of(b[j * d + c]));
            }
            out[i * nb + j] = sum.total();
        }
    }
}

void combine(const float* a, size_t na, const Half* b, size_t nb, size_t d, float* out) {
    std::fill_n(out, na * d, 0.0F);
    for (size_t i = 0; i < na; ++i) {
        for (size_t j = 0; j < nb; ++j) {
            for (size_t c = 0; c < d; ++c) {
                out[i * d + c] = std::fma(a[i * nb + j], to_float(b[j * d + c]), out[i * d + c]);
            }
        }
    }
}

void add_product(const float* a, size_t na, const float* b, size_t nb, float* out) {
    for (size_t i = 0; i < na; ++i, out += kPanelCols) {
        for (size_t j = 0; j < nb; ++j) {
            for (size_t c = 0; c < kPanelCols; ++c) {
                out[c] = std::fma(a[i * nb + j], b[j * kPanelCols + c], out[c]);
            }
        }
    }
}

float squared_distance(const float* a, const float* b, size_t d) {
    Sum sum(d);
    for (size_t c = 0; c < d; ++c) {
        sum.add_product(c, a[c] - b[c], a[c] - b[c]);
    }
    return sum.total();
}

void add_scaled(float factor, const float* x, const float* y, size_t n, float* out) {
    for (size_t i = 0; i < n; ++i) {
        out[i] = std::fma(factor, x[i], y != nullptr ? y[i] : 0.0F);
    }
}

float largest_size(const float* x, size_t n) {
    uint32_t largest = 0;
    for (size_t i = 0; i < n; ++i) {
        largest = std::max(largest, load_unaligned<uint32_t>(x + i) & 0x7fffffffU);
    }
    return float_of_bits(largest);
}

Rounding round_to_bytes(const float* x, size_t n, float scale, int8_t* out) {
    Sum squared_error(n);
    Sum zeroed(n);
    int32_t sum = 0;
    for (size_t i = 0; i < n; ++i) {
        const float exact = x[i] * scale;
        const float rounded = std::nearbyint(exact);
        squared_error.add_product(i, exact - rounded, exact - rounded);
        zeroed.add_product(i, rounded == 0 ? std::fabs(exact) : 0, 1);
        out[i] = static_cast<int8_t>(rounded);
        sum += out[i];
    }
    return {squared_error.total(), zeroed.total(), sum};
}

size_t at_least(const float* values, size_t n, float threshold, uint32_t* positions) {
    size_t count = 0;
    for (size_t i = 0; i < n; ++i) {
        if (values[i] >= threshold) {
            positions[count++] = i;
        }
    }
    return count;
}

void expand_signs(const uint8_t* signs, size_t bytes, float* out) {
    for (size_t bit = 0; bit < 8 * bytes; ++bit) {
        out[bit] = is_set(signs, bit) ? 1 : -1;
    }
}

float signed_sum(const float* weights, const uint8_t* signs, size_t bytes) {
    Sum sum(8 * bytes);
    for (size_t bit = 0; bit < 8 * bytes; ++bit) {
        sum.add_product(bit, weights[bit], is_set(signs, bit) ? 1 : -1);
    }
    return sum.total();
}

void bit_sums(const int8_t* weights, const uint8_t* const* rows, size_t n, size_t bytes,
              int32_t* out) {
    for (size_t i = 0; i < n; ++i) {
        int32_t sum = 0;
        for (size_t bit = 0; bit < 8 * bytes; ++bit) {
            sum += is_set(rows[i], bit) ? weights[bit] : 0;
        }
        out[i] = sum;
    }
}

void scan_one(const ScanRun& run, ScanQuery& query) {
    const size_t vector_bytes = run.head_bytes + (run.penalty == Penalty::Bias ? 8 : 4);
    query.count = 0;
    for (size_t row = 0; row < run.rows; ++row) {
        const size_t lane = row % kBlockRows;
        const size_t width = std::min(kBlockRows, run.rows - (row - lane));
        const uint8_t* block = run.blocks + (row - lane) * vector_bytes;
        const auto look_up = [&](const uint8_t* tables, size_t columns) {
            uint32_t total = 0;
            for (size_t c = 0; c < columns; ++c) {
                const uint8_t byte = block[c * width + lane];
                total += tables[32 * c + (byte & 15)] + tables[32 * c + 16 + (byte >> 4)];
            }
            return total;
        };
        const uint32_t sum = kLeadFactor * look_up(query.tables, run.lead_bytes) +
                             look_up(query.tables + 32 * run.lead_bytes, run.head_bytes);
        const uint8_t* factor = block + run.head_bytes * width + 4 * lane;
        const auto word = load_unaligned<uint32_t>(factor);
        const float length =
            float_of_bits(((word & kLengthMask) >> kLengthShiftRight) + kLengthBias);
        const float ratio = float_of_bits(((word & kRatioMask) << kRatioShiftLeft) + kRatioBias);
        const float product = std::fma(query.gain, static_cast<float>(sum), query.offset);
        float key = std::fma(length * ratio, product, query.base);
        if (run.penalty == Penalty::SquaredLength) {
            key -= length * length;
        } else if (run.penalty == Penalty::Bias) {
            key -= load_unaligned<float>(factor + 4 * width);
        }
        if (key >= query.threshold) {
            query.hits[query.count++] = {static_cast<uint32_t>(row), sum, key};
        }
    }
}

void scan(const ScanRun& run, ScanQuery* queries, size_t n) {
    for (size_t q = 0; q < n; ++q) {
        scan_one(run, queries[q]);
    }
}

void byte_dots(const uint8_t* a, size_t na, const int8_t* b, size_t panels, size_t quads,
               float* out) {
    const size_t nb = panels * kPanelRows;
    for (size_t i = 0; i < na; ++i) {
        for (size_t j = 0; j < nb; ++j) {
            const int8_t* row = b + 4 * (j / kPanelRows * quads * kPanelRows + j % kPanelRows);
            int32_t sum = 0;
            for (size_t c = 0; c < 4 * quads; ++c) {
                sum += a[i * 4 * quads + c] * row[c / 4 * 4 * kPanelRows + c % 4];
            }
            out[i * nb + j] = static_cast<float>(sum);
        }
    }
}

LevelFit fit_levels(const Grids& grids, const float* sizes, float gain) {
    Sum product(grids.count);
    Sum energy(grids.count);
    for (size_t i = 0; i < grids.count; ++i) {
        const float cell = std::min(sizes[i] * gain * grids.inverse_steps[i], grids.tops[i]);
        const float level = (std::trunc(cell) + 0.5F) * grids.steps[i];
        product.add_product(i, sizes[i], level);
        energy.add_product(i, level, level);
    }
    return {product.total(), energy.total()};
}

size_t search_flips(const FlipSearch& search) {
    return take_flip_steps(search, [&](const Half* row, float change) {
        float least = 2 * FlipSearch::kForbidden;
        for (uint32_t i = 0; i < search.bits; ++i) {
            search.field[i] = std::fma(change, to_float(row[i]), search.field[i]);
            const float cost = search.barrier[i] - search.signs[i] * search.field[i];
            const uint32_t bits = load_unaligned<uint32_t>(&cost) & ~(FlipSearch::kMaxBits - 1);
            least = std::min(least, float_of_bits(bits | i));
        }
        return least;
    });
}

}  // namespace

const Kernels kScalarKernels = {
    "scalar",   dots<float>,  dots<Half>,     combine,    add_product,  squared_distance,
    add_scaled, largest_size, round_to_bytes, at_least,   expand_signs, signed_sum,
    bit_sums,   scan,         byte_dots,      fit_levels, search_flips,
};

}  // namespace faiss_bebr
