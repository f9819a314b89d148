// The reference: what every other instruction set must reproduce, bit for bit.

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "faiss_bebr/base/span.h"
#include "faiss_bebr/simd/bisect.h"
#include "faiss_bebr/simd/edge_bits.h"
#include "faiss_bebr/simd/factor_bits.h"
#include "faiss_bebr/simd/flip_steps.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

constexpr float kInfinity = std::numeric_limits<float>::infinity();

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

void row_dots(const float* x, const float* const* rows, size_t n, size_t d, float* out) {
    for (size_t i = 0; i < n; ++i) {
        dots(x, 1, rows[i], 1, d, out + i);
    }
}

void row_distances(const float* x, const float* const* rows, size_t n, size_t d, float* out) {
    for (size_t i = 0; i < n; ++i) {
        out[i] = squared_distance(x, rows[i], d);
    }
}

void add_scaled(float factor, const float* x, const float* y, size_t n, float* out) {
    for (size_t i = 0; i < n; ++i) {
        out[i] = std::fma(factor, x[i], y != nullptr ? y[i] : 0.0F);
    }
}

float max_abs(const float* x, size_t n) {
    uint32_t largest = 0;
    for (size_t i = 0; i < n; ++i) {
        largest = std::max(largest, load_unaligned<uint32_t>(x + i) & 0x7fffffffU);
    }
    return float_of_bits(largest);
}

Rounding round_to_bytes(const float* x, size_t n, float scale, int8_t* out) {
    Sum squared_error(n);
    Sum shortfall(n);
    Sum energy(n);
    int32_t sum = 0;
    for (size_t i = 0; i < n; ++i) {
        const float exact = x[i] * scale;
        const float rounded = std::nearbyint(exact);
        squared_error.add_product(i, exact - rounded, exact - rounded);
        shortfall.add_product(i, std::fabs(exact) - std::fabs(rounded), 1);
        energy.add_product(i, exact, exact);
        out[i] = static_cast<int8_t>(rounded);
        sum += out[i];
    }
    return {squared_error.total(), shortfall.total(), energy.total(), sum};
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

void split_hits(Hits& hits, float low, float high, Hits& best) {
    const size_t count = std::exchange(hits.count, 0);
    best.count = 0;
    for (size_t i = 0; i < count; ++i) {
        if (const float score = hits.scores[i]; score >= high || score >= low) {
            Hits& to = score >= high ? best : hits;
            to.scores[to.count] = score;
            to.tags[to.count++] = hits.tags[i];
        }
    }
}

auto bisection(const float* values, size_t n) {
    const auto sides = [values, n](float pivot) {
        Sides found{0, kInfinity, -kInfinity};
        for (const float* value = values; value < values + n; ++value) {
            const bool reaches = *value >= pivot;
            found.reaching += reaches ? 1 : 0;
            found.above = std::min(found.above, reaches ? *value : kInfinity);
            found.below = std::max(found.below, reaches ? -kInfinity : *value);
        }
        return found;
    };
    const auto [least, largest] = std::minmax_element(values, values + n);
    return Bisection<decltype(sides)>{*least, *largest, n, 0, sides};
}

float kth_largest(const float* values, size_t n, size_t k) {
    auto range = bisection(values, n);
    while (range.low < range.high && range.reaching > k) {
        range.halve(k);
    }
    return range.low;
}

float cut_for_best(const float* values, size_t n, size_t k) {
    const size_t groups = groups_for_cut(n, k);
    if (groups == 0) {
        return bisection(values, n).cut_for_best(k);
    }
    std::array<float, kFewValues> maxima;
    maxima.fill(-kInfinity);
    for (size_t i = 0; i < n; ++i) {
        maxima[i % groups] = std::max(maxima[i % groups], values[i]);
    }
    return kth_largest(maxima.data(), groups, k);
}

void expand_signs(const uint8_t* signs, size_t bytes, float* out) {
    for (size_t bit = 0; bit < 8 * bytes; ++bit) {
        out[bit] = is_set(signs, bit) ? 1 : -1;
    }
}

void signed_sums(const float* weights, const uint8_t* signs, size_t n, size_t stride, size_t bytes,
                 float* out) {
    for (size_t i = 0; i < n; ++i) {
        Sum sum(8 * bytes);
        for (size_t bit = 0; bit < 8 * bytes; ++bit) {
            sum.add_product(bit, weights[bit], is_set(signs + i * stride, bit) ? 1 : -1);
        }
        out[i] = sum.total();
    }
}

void bit_sums(const int8_t* weights, const uint8_t* const* rows, size_t n, size_t bytes,
              int32_t* out) {
    for (size_t i = 0; i < n; ++i) {
        int32_t sum = 0;
        for (size_t bit = 0; bit < 8 * bytes; ++bit) {
            sum += is_set(rows[i], bit) ? weights[bit / 64 * 64 + bit % 8 * 8 + bit / 8 % 8] : 0;
        }
        out[i] = sum;
    }
}

/// Where a group's factor follows its tables.
constexpr size_t kFactorAt = 32 * kGroupBytes;

void make_tables(const GroupWeights* groups, size_t n, uint8_t* tables) {
    using Table = uint8_t[16];
    for (const GroupWeights* group = groups; group < groups + n; ++group) {
        auto* const halves = reinterpret_cast<Table*>(tables);
        for (size_t half = 0; half < 2 * kGroupBytes; ++half) {
            halves[half][0] = half == 0 ? group->start : 0;
            for (unsigned entry = 1; entry < 16; ++entry) {
                halves[half][entry] = halves[half][entry & (entry - 1)] +
                                      group->weights[4 * half + __builtin_ctz(entry)];
            }
        }
        tables[kFactorAt] = group->factor;
        tables += kGroupTableBytes;
    }
}

/// The sum of a row's first `columns` bytes, which are `width` apart. Moves `tables` past theirs.
uint32_t look_up(const uint8_t*& tables, const uint8_t* row, size_t width, size_t columns) {
    uint32_t sum = 0;
    for (size_t first = 0; first < columns; first += kGroupBytes, tables += kGroupTableBytes) {
        uint8_t total = 0;
        for (size_t c = 0; c < std::min(kGroupBytes, columns - first); ++c) {
            const uint8_t byte = row[(first + c) * width];
            total += tables[32 * c + (byte & 15)] + tables[32 * c + 16 + (byte >> 4)];
        }
        sum += total * tables[kFactorAt];
    }
    return sum;
}

struct Numbers {
    using Uints = uint32_t;
    using Floats = float;
    static float as_floats(uint32_t bits) { return float_of_bits(bits); }
    static float top_byte(uint32_t bits) { return static_cast<int8_t>(bits >> 24); }
};

void scan_one(const ScanRun& run, ScanQuery& query) {
    const size_t vector_bytes =
        run.head_bytes + (run.penalty == Penalty::Bias ? 8 : 4) + run.number_bytes;
    Hits& hits = query.hits;
    hits.count = 0;
    for (size_t row = 0; row < run.blocks.rows; ++row) {
        const size_t lane = row % kBlockRows;
        const size_t width = std::min(kBlockRows, run.blocks.rows - (row - lane));
        const uint8_t* block = run.blocks.bytes + (row - lane) * vector_bytes;
        const uint8_t* tables = query.tables;
        uint32_t sum = look_up(tables, block + lane, width, run.lead_groups * kGroupBytes);
        sum += look_up(tables, block + lane, width, run.head_bytes);
        const uint8_t* factor = block + run.head_bytes * width + 4 * word_place(lane, width);
        const FactorFields<Numbers> fields(load_unaligned<uint32_t>(factor), run.factors);
        const float base = query.row_bases != nullptr
                               ? query.row_bases[row - lane + word_place(lane, kBlockRows)]
                               : query.base;
        float penalty = 0;
        if (run.penalty == Penalty::SquaredLength) {
            penalty = fields.length * fields.length;
        } else if (run.penalty == Penalty::Bias) {
            penalty = load_unaligned<float>(factor + 4 * width);
        } else if (run.penalty == Penalty::CentreGain) {
            penalty = -fields.gain * base;
        }
        const float product = std::fma(query.gain, static_cast<float>(sum), query.offset);
        const float score = std::fma(fields.scale, product, -penalty) + base;
        if (score >= query.threshold) {
            hits.scores[hits.count] = score;
            hits.tags[hits.count++] = row;
        }
    }
}

void scan(const ScanRun& run, ScanQuery* queries, size_t n) {
    for (size_t q = 0; q < n; ++q) {
        scan_one(run, queries[q]);
    }
}

void scan_edges(const EdgeBlock& block, const EdgeQuery& query, Hits& hits) {
    const uint8_t* const words = block.columns + block.bytes * block.width;
    for (size_t i = 0, lane = 0; i < block.width; ++i) {
        const uint8_t* tables = query.tables;
        const uint32_t sum = look_up(tables, block.columns + lane, block.width, block.bytes);
        const EdgeFields<Numbers> edge(load_unaligned<uint32_t>(words + 4 * i));
        float along = std::fma(query.gain, static_cast<float>(sum), query.offset);
        along = std::fma(edge.scale, edge.bias, std::fma(edge.slope, query.radial, along));
        const float score = std::fma(edge.scale * query.factor, along, query.base);
        if (score >= query.threshold) {
            hits.scores[hits.count] = score;
            hits.tags[hits.count++] = query.first_tag + i;
        }
        lane = lane + 4 < block.width ? lane + 4 : lane % 4 + 1;
    }
}

template <class T>
void panel_dots(const T* a, size_t na, const int8_t* b, size_t panels, size_t steps, float* out) {
    constexpr size_t kCols = 4 / sizeof(T);
    const size_t nb = panels * kPanelRows;
    for (size_t i = 0; i < na; ++i) {
        for (size_t j = 0; j < nb; ++j) {
            const int8_t* row = b + kCols * (j / kPanelRows * steps * kPanelRows + j % kPanelRows);
            int32_t sum = 0;
            for (size_t c = 0; c < kCols * steps; ++c) {
                sum += a[i * kCols * steps + c] * row[c / kCols * kCols * kPanelRows + c % kCols];
            }
            out[i * nb + j] = static_cast<float>(sum);
        }
    }
}

void nibble_dots(const int8_t* a, size_t na, const uint8_t* b, size_t panels, size_t octets,
                 float* out) {
    const size_t nb = panels * kPanelRows;
    for (size_t i = 0; i < na; ++i) {
        for (size_t j = 0; j < nb; ++j) {
            const uint8_t* row = b + 4 * (j / kPanelRows * octets * kPanelRows + j % kPanelRows);
            int32_t sum = 0;
            for (size_t c = 0; c < 8 * octets; ++c) {
                sum +=
                    a[i * 8 * octets + c] * (row[c / 8 * 4 * kPanelRows + c % 4] >> (c & 4) & 15);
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
    "scalar",
    dots<float>,
    dots<Half>,
    combine,
    add_product,
    squared_distance,
    row_dots,
    row_distances,
    add_scaled,
    max_abs,
    round_to_bytes,
    at_least,
    split_hits,
    kth_largest,
    cut_for_best,
    expand_signs,
    signed_sums,
    bit_sums,
    make_tables,
    scan,
    scan_edges,
    panel_dots<uint8_t>,
    panel_dots<int16_t>,
    nibble_dots,
    fit_levels,
    search_flips,
};

}  // namespace faiss_bebr
