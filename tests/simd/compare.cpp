#include "tests/simd/compare.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <limits>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/factor.h"

namespace faiss_bebr::testing {

namespace {

/// Arrays have no spare room beyond what a kernel is allowed, so that ASan sees a stray access.
class Comparison {
public:
    explicit Comparison(const Kernels& set) : set_(set) {}

    std::vector<std::string> run() {
        for (size_t d = 1; d <= 145; ++d) {
            matrices(d, 1 + d % 6, 1 + d % 7);
            arrays(d);
            selections(d);
            rows(d);
        }
        selections(400);
        selections(402);
        for (size_t rows = 1; rows <= 130; ++rows) {
            scan(rows, 1 + rows % 13, 1 + rows % kScanQueries, static_cast<Penalty>(rows % 4),
                 false);
        }
        for (size_t queries = 1; queries <= kScanQueries; ++queries) {
            scan(70, 512, queries, Penalty::Bias, true);
            scan(509 + 75 * queries, 7, queries, static_cast<Penalty>(queries % 4), false);
        }
        for (size_t width = 1; width <= 130; ++width) {
            edges(width, 1 + width % 13, false);
            edges(32, 1 + width % 30, false);
        }
        edges(EdgeBlock::kMaxWidth, 3, false);
        edges(32, 512, true);
        for (size_t size = 1; size <= 9; ++size) {
            panels(size, 10 - size, 3 * size);
            searches(size * kSumLanes);
        }
        return differences_;
    }

private:
    std::vector<float> floats(size_t n) {
        std::vector<float> values(n);
        std::generate(values.begin(), values.end(), [&] { return random_.normal(); });
        return values;
    }

    template <class T>
    std::vector<T> integers(size_t n, int least, int most) {
        std::vector<T> values(n);
        for (T& value : values) {
            value = static_cast<T>(least + static_cast<int>(random_.below(most - least + 1)));
        }
        return values;
    }

    /// `call(kernels, out)` fills `count` values, which start as ones.
    template <class T, class Call>
    void check(const char* kernel, size_t size, size_t count, const Call& call) {
        std::vector<T> expected(count, 1);
        std::vector<T> got(count, 1);
        call(kScalarKernels, expected.data());
        call(set_, got.data());
        if (std::memcmp(expected.data(), got.data(), count * sizeof(T)) != 0) {
            differences_.push_back(concat(set_.name, ": ", kernel, " at size ", size));
        }
    }

    void matrices(size_t d, size_t na, size_t nb) {
        const std::vector<float> a = floats(na * d);
        const std::vector<float> b = floats(nb * d);
        const std::vector<float> mix = floats(na * nb);
        const std::vector<Half> halves = to_halves(b);
        check<float>("dots", d, na * nb, [&](const Kernels& k, float* out) {
            k.dots(a.data(), na, b.data(), nb, d, out);
        });
        std::vector<const float*> rows(nb);
        for (size_t i = 0; i < nb; ++i) {
            rows[i] = &b[(nb - 1 - i) * d];
        }
        check<float>("row_dots and row_distances", d, 2 * nb, [&](const Kernels& k, float* out) {
            k.row_dots(a.data(), rows.data(), nb, d, out);
            k.row_distances(a.data(), rows.data(), nb, d, out + nb);
        });
        check<float>("half_dots", d, na * nb, [&](const Kernels& k, float* out) {
            k.half_dots(a.data(), na, halves.data(), nb, d, out);
        });
        check<float>("combine", d, na * d, [&](const Kernels& k, float* out) {
            k.combine(mix.data(), na, halves.data(), nb, d, out);
        });
    }

    void arrays(size_t n) {
        const std::vector<float> x = floats(n);
        std::vector<float> y = floats(n);
        check<float>("squared_distance", n, 1, [&](const Kernels& k, float* out) {
            *out = k.squared_distance(x.data(), y.data(), n);
        });
        check<float>("add_scaled", n, 2 * n, [&](const Kernels& k, float* out) {
            k.add_scaled(0.3F, x.data(), nullptr, n, out);
            k.add_scaled(-1.7F, y.data(), out + n, n, out + n);
        });
        check<float>("round_to_bytes", n, n + 4, [&](const Kernels& k, float* out) {
            std::vector<int8_t> bytes(n);
            const Rounding rounding = k.round_to_bytes(x.data(), n, 20, bytes.data());
            out = std::copy(bytes.begin(), bytes.end(), out);
            out[0] = rounding.squared_error;
            out[1] = rounding.shortfall;
            out[2] = rounding.energy;
            out[3] = static_cast<float>(rounding.sum);
        });
        y[random_.below(n)] = std::numeric_limits<float>::quiet_NaN();
        check<float>("largest_size", n, 2, [&](const Kernels& k, float* out) {
            out[0] = k.max_abs(x.data(), n);
            out[1] = k.max_abs(y.data(), n);
        });
    }

    /// Among scores with many ties, and among scores with none.
    void selections(size_t n) {
        std::vector<float> scores = n % 3 == 0 ? integers<float>(n, -3, 3) : floats(n);
        scores[random_.below(n)] = -std::numeric_limits<float>::infinity();
        const std::vector<uint32_t> tags = integers<uint32_t>(n, 0, 1 << 30);
        check<uint32_t>("at_least", n, n, [&](const Kernels& k, uint32_t* out) {
            std::vector<uint32_t> positions(n);
            std::copy_n(positions.begin(),
                        k.at_least(scores.data(), n, scores[n / 2], positions.data()), out);
        });
        check<float>("kth_largest", n, n, [&](const Kernels& k, float* out) {
            for (size_t i = 0; i < n; ++i) {
                out[i] = k.kth_largest(scores.data(), n, i + 1);
            }
        });
        check<float>("cut_for_best", n, n, [&](const Kernels& k, float* out) {
            for (size_t i = 0; i < n; ++i) {
                out[i] = k.cut_for_best(scores.data(), n, i + 1);
            }
        });
        const float high = n % 2 == 0 ? 1 : std::numeric_limits<float>::quiet_NaN();
        check<uint64_t>("split_hits", n, 2 * n, [&](const Kernels& k, uint64_t* out) {
            std::array<std::vector<float>, 2> own_scores{scores};
            std::array<std::vector<uint32_t>, 2> own_tags{tags};
            for (size_t side = 0; side < 2; ++side) {
                own_scores[side].resize(n + kSumLanes);
                own_tags[side].resize(n + kSumLanes);
            }
            Hits hits{own_scores[0].data(), own_tags[0].data(), n};
            Hits best{own_scores[1].data(), own_tags[1].data(), 7};
            k.split_hits(hits, -1, high, best);
            write_hits(hits, out);
            write_hits(best, out + n);
        });
    }

    static void write_hits(const Hits& hits, uint64_t* out) {
        for (size_t i = 0; i < hits.count; ++i) {
            out[i] = uint64_t{hits.tags[i]} << 32 | load_unaligned<uint32_t>(hits.scores + i);
        }
    }

    void rows(size_t bytes) {
        const std::vector<uint8_t> signs = integers<uint8_t>(bytes, 0, 255);
        const std::vector<float> weights = floats(8 * bytes);
        check<float>("expand_signs", bytes, 8 * bytes, [&](const Kernels& k, float* out) {
            k.expand_signs(signs.data(), bytes, out);
        });
        const size_t padded = round_up(bytes, 8);
        const size_t n = bytes % 12;
        const std::vector<uint8_t> codes = integers<uint8_t>(n * padded, 0, 255);
        check<float>("signed_sums", bytes, n + 1, [&](const Kernels& k, float* out) {
            k.signed_sums(weights.data(), codes.data(), n, padded, bytes, out);
        });
        const std::vector<int8_t> small = integers<int8_t>(8 * padded, -127, 127);
        std::vector<const uint8_t*> pointers(n);
        for (size_t i = 0; i < n; ++i) {
            pointers[i] = &codes[i * padded];
        }
        check<int32_t>("bit_sums", bytes, n + 1, [&](const Kernels& k, int32_t* out) {
            std::vector<int32_t> sums(round_up(n, 4));
            k.bit_sums(small.data(), pointers.data(), n, padded, sums.data());
            std::copy_n(sums.begin(), n, out);
        });
        const std::vector<int8_t> largest(8 * padded, bytes % 2 == 0 ? 127 : -127);
        const std::vector<uint8_t> all_set(padded, 255);
        check<int32_t>("bit_sums at their largest", bytes, 1, [&](const Kernels& k, int32_t* out) {
            const uint8_t* const row = all_set.data();
            int32_t sums[4];
            k.bit_sums(largest.data(), &row, 1, padded, sums);
            *out = sums[0];
        });
    }

    /// Appends the groups of a head, and returns their sum for a row of random bits, on average.
    float add_groups(size_t bytes, bool fullest, std::vector<GroupWeights>& groups) {
        float mean = 0;
        for (size_t first = 0; first < bytes; first += kGroupBytes) {
            const std::vector<int8_t> weights =
                integers<int8_t>(8 * std::min(kGroupBytes, bytes - first), -5, 5);
            GroupWeights& group = groups.emplace_back();
            int span = 0;
            for (size_t i = 0; i < weights.size(); ++i) {
                group.weights[i] = weights[i];
                group.start -= std::min<int8_t>(weights[i], 0);
                span += std::abs(weights[i]);
            }
            const int lift = fullest ? 255 - span : 0;
            group.start += lift;
            group.factor = fullest ? (first == 0 ? 87 : 2) : 1 + random_.below(60);
            mean += static_cast<float>(group.factor * (2 * lift + span)) / 2;
        }
        return mean;
    }

    /// @param fullest  whether the sums are near the largest that tables may give
    void scan(size_t rows, size_t head, size_t queries, Penalty penalty, bool fullest) {
        const size_t number_bytes = 2 * random_.below(3);
        const size_t vector_bytes = head + (penalty == Penalty::Bias ? 8 : 4) + number_bytes;
        const FactorLayout layout = penalty == Penalty::CentreGain ? FactorLayout::ScaleGain
                                    : rows % 3 == 1                ? FactorLayout::ScaleNorm
                                                                   : FactorLayout::LengthRatio;
        std::vector<uint8_t> blocks = integers<uint8_t>(rows * vector_bytes + 64, 0, 255);
        for (size_t row = 0; row < rows; ++row) {
            const size_t first = row / kBlockRows * kBlockRows;
            const size_t width = std::min(kBlockRows, rows - first);
            uint8_t* factor =
                &blocks[first * vector_bytes + head * width + 4 * word_place(row - first, width)];
            const auto share = static_cast<float>(random_.uniform());
            store_unaligned(factor, layout == FactorLayout::LengthRatio
                                        ? pack_length_ratio(1 + share, 2 - share)
                                    : layout == FactorLayout::ScaleNorm
                                        ? pack_scale_norm(2 + share, 1 - share / 2)
                                        : pack_scale_gain(2 + share, share - 0.5F));
            if (penalty == Penalty::Bias) {
                store_unaligned(factor + 4 * width, random_.normal());
            }
        }
        const size_t lead = fullest || rows % 5 > 1 ? 0 : head / kGroupBytes;
        std::vector<std::vector<GroupWeights>> groups(queries);
        std::vector<float> means;
        for (std::vector<GroupWeights>& own : groups) {
            means.push_back(add_groups(lead * kGroupBytes, fullest, own));
            means.back() += add_groups(head, fullest, own);
        }
        const ScanRun run{{blocks.data(), rows}, {blocks.data(), rows}, head, lead, penalty, layout,
                          number_bytes};
        const size_t room = round_up(rows, kBlockRows);
        std::vector<float> row_bases = floats(room);
        for (size_t i = 0; i < room; i += 5) {
            row_bases[i] = std::numeric_limits<float>::quiet_NaN();
        }
        check<uint64_t>("scan", rows, queries * rows, [&](const Kernels& k, uint64_t* out) {
            std::vector<AlignedVector<uint8_t>> tables(queries);
            std::vector<std::vector<float>> scores(queries, std::vector<float>(room));
            std::vector<std::vector<uint32_t>> tags(queries, std::vector<uint32_t>(room));
            std::vector<ScanQuery> asked;
            for (size_t q = 0; q < queries; ++q) {
                tables[q].resize(groups[q].size() * kGroupTableBytes);
                k.make_tables(groups[q].data(), groups[q].size(), tables[q].data());
                // Near the middle of the scores, so that some rows pass and some do not.
                asked.push_back({tables[q].data(),
                                 0.1F,
                                 -0.1F * means[q],
                                 1.5F,
                                 static_cast<float>(q) - 1,
                                 {scores[q].data(), tags[q].data(), 99},
                                 (q + rows / 8) % 3 == 0 ? row_bases.data() : nullptr});
            }
            k.scan(run, asked.data(), queries);
            for (size_t q = 0; q < queries; ++q) {
                write_hits(asked[q].hits, out + q * rows);
                std::sort(out + q * rows, out + (q + 1) * rows);
            }
        });
    }

    /// Any word is an edge's, so scores run from tiny to infinite, with either sign.
    void edges(size_t width, size_t bytes, bool fullest) {
        const std::vector<uint8_t> block = integers<uint8_t>(width * (bytes + 4) + 64, 0, 255);
        std::vector<GroupWeights> groups;
        const float mean = add_groups(bytes, fullest, groups);
        check<uint64_t>("scan_edges", width, 1 + width, [&](const Kernels& k, uint64_t* out) {
            AlignedVector<uint8_t> tables(groups.size() * kGroupTableBytes);
            k.make_tables(groups.data(), groups.size(), tables.data());
            std::vector<float> scores(1 + width + kSumLanes);
            std::vector<uint32_t> tags(scores.size());
            Hits hits{scores.data(), tags.data(), 1};
            k.scan_edges({block.data(), bytes, width},
                         {tables.data(), 0.1F, -0.1F * mean, 0.3F, 2, 0, 0, 7}, hits);
            write_hits(hits, out);
        });
    }

    void panels(size_t na, size_t count, size_t depth) {
        const std::vector<uint8_t> a = integers<uint8_t>(na * 4 * depth, 100, 127);
        const std::vector<int8_t> b = integers<int8_t>(count * kPanelRows * 4 * depth, -127, 127);
        check<float>("byte_dots", na, na * count * kPanelRows, [&](const Kernels& k, float* out) {
            k.byte_dots(a.data(), na, b.data(), count, depth, out);
        });
        const std::vector<int16_t> shorts = integers<int16_t>(na * 4 * depth, -32767, 32767);
        check<float>("short_dots", na, na * count * kPanelRows, [&](const Kernels& k, float* out) {
            k.short_dots(shorts.data(), na, b.data(), count, 2 * depth, out);
        });
        const std::vector<int8_t> bytes = integers<int8_t>(na * 8 * depth, -128, 127);
        const std::vector<uint8_t> nibbles = integers<uint8_t>(b.size(), 0, 255);
        check<float>("nibble_dots", na, na * count * kPanelRows, [&](const Kernels& k, float* out) {
            k.nibble_dots(bytes.data(), na, nibbles.data(), count, depth, out);
        });
        const std::vector<float> left = floats(na * depth);
        const std::vector<float> panel = floats(depth * kPanelCols);
        check<float>("add_product", na, na * kPanelCols, [&](const Kernels& k, float* out) {
            k.add_product(left.data(), na, panel.data(), depth, out);
        });
    }

    void searches(size_t bits) {
        std::vector<float> sizes = floats(bits);
        std::transform(sizes.begin(), sizes.end(), sizes.begin(),
                       [](float x) { return std::fabs(x); });
        const std::vector<float> steps(bits, 0.4F);
        const std::vector<float> inverses(bits, 2.5F);
        const std::vector<float> tops = integers<float>(bits, 0, 7);
        check<float>("fit_levels", bits, 2, [&](const Kernels& k, float* out) {
            const LevelFit fit = k.fit_levels({bits, steps.data(), inverses.data(), tops.data()},
                                              sizes.data(), 1.1F);
            out[0] = fit.product;
            out[1] = fit.energy;
        });

        const size_t d = 8;
        const std::vector<float> decoder = floats(bits * d);
        const std::vector<float> error = floats(d);
        std::vector<float> gram(bits * bits);
        kScalarKernels.dots(decoder.data(), bits, decoder.data(), bits, d, gram.data());
        const std::vector<Half> halves = to_halves(gram);
        constexpr size_t kSteps = 40;
        check<uint16_t>("search_flips", bits, kSteps + 1, [&](const Kernels& k, uint16_t* out) {
            std::vector<float> field(bits);
            kScalarKernels.dots(error.data(), 1, decoder.data(), bits, d, field.data());
            std::vector<float> signs(bits, 1);
            std::vector<float> barrier(bits);
            for (size_t bit = 0; bit < bits; ++bit) {
                barrier[bit] = to_float(halves[bit * bits + bit]);
            }
            out[kSteps] = k.search_flips(
                {bits, halves.data(), field.data(), signs.data(), barrier.data(), 5, kSteps, out});
        });
    }

    const Kernels& set_;
    Random random_{1};
    std::vector<std::string> differences_;
};

}  // namespace

std::vector<std::string> differences_from_reference(const Kernels& set) {
    return Comparison(set).run();
}

}  // namespace faiss_bebr::testing
