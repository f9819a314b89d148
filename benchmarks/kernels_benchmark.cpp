// Each kernel at each SIMD level of this CPU, at the sizes of a search over 384 dimensions.

#include <benchmark/benchmark.h>

#include <array>
#include <cmath>
#include <functional>
#include <limits>
#include <string>

#include "benchmarks/random_data.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/simd/level.h"

namespace faiss_bebr::benchmarks {
namespace {

constexpr size_t kDimensions = 384;
constexpr size_t kAxes = 256;
constexpr size_t kBatch = 16;
constexpr size_t kRows = 1024;
constexpr size_t kHeadBytes = 32;
constexpr size_t kCodeBytes = 192;

/// Registers `call` at every level. It owns its buffers, so they are not made inside the timing.
void add(const std::string& name, const std::function<void(const Kernels&)>& call) {
    for (const std::string& level : simd_levels()) {
        std::string title = name + "/";
        title += level;
        benchmark::RegisterBenchmark(title.c_str(), [=](benchmark::State& state) {
            set_simd_level(level);
            const Kernels& chosen = kernels();
            for ([[maybe_unused]] auto iteration : state) {
                call(chosen);
            }
        });
    }
}

void add_matrix_kernels(size_t n) {
    const std::string rows = " " + std::to_string(n);
    const auto a = random_floats(n * kDimensions, 0);
    const auto b = random_floats(kAxes * kDimensions, 1);
    const auto halves = to_halves(b);
    const auto small = random_bits<uint8_t>(n * kDimensions, 2, 127);
    const auto shorts = std::vector<int16_t>(small.begin(), small.end());
    const auto panels = random_bits<int8_t>(kRows * kDimensions, 3);
    std::vector<float> out(n * kRows);
    add("dots" + rows + "x256x384", [=](const Kernels& k) mutable {
        k.dots(a.data(), n, b.data(), kAxes, kDimensions, out.data());
    });
    add("half_dots" + rows + "x256x384", [=](const Kernels& k) mutable {
        k.half_dots(a.data(), n, halves.data(), kAxes, kDimensions, out.data());
    });
    add("short_dots" + rows + "x256x384", [=](const Kernels& k) mutable {
        k.short_dots(shorts.data(), n, panels.data(), kAxes / kPanelRows, kDimensions / 2,
                     out.data());
    });
    add("combine" + rows + "x256x384", [=](const Kernels& k) mutable {
        k.combine(a.data(), n, halves.data(), kAxes, kDimensions, out.data());
    });
    add("byte_dots" + rows + "x1024x384", [=](const Kernels& k) mutable {
        k.byte_dots(small.data(), n, panels.data(), kRows / kPanelRows, kDimensions / 4,
                    out.data());
    });
}

void add_array_kernels() {
    const auto x = random_floats(kRows, 0);
    const auto y = random_floats(kRows, 1);
    add("squared_distance 1024",
        [=](const Kernels& k) { k.squared_distance(x.data(), y.data(), kRows); });
    add("add_scaled 1024", [=, out = std::vector<float>(kRows)](const Kernels& k) mutable {
        k.add_scaled(2, x.data(), y.data(), kRows, out.data());
    });
    add("largest_size 1024", [=](const Kernels& k) { k.max_abs(x.data(), kRows); });
    add("round_to_bytes 1024", [=, out = std::vector<int8_t>(kRows)](const Kernels& k) mutable {
        k.round_to_bytes(x.data(), kRows, 127, out.data());
    });
    add("at_least 1024", [=, out = std::vector<uint32_t>(kRows)](const Kernels& k) mutable {
        k.at_least(x.data(), kRows, 0.9F, out.data());
    });
    add("kth_largest 32 of 1024", [=](const Kernels& k) { k.kth_largest(x.data(), kRows, 32); });
}

void add_row_kernels() {
    constexpr size_t kBits = 8 * kCodeBytes;
    constexpr size_t kLinks = 64;
    const auto codes = random_bits<uint8_t>(kLinks * kCodeBytes, 0);
    const auto weights = random_floats(kBits, 1);
    const auto byte_weights = random_bits<int8_t>(kBits, 2, 63);
    add("expand_signs 1536", [=, out = std::vector<float>(kBits)](const Kernels& k) mutable {
        k.expand_signs(codes.data(), kCodeBytes, out.data());
    });
    add("signed_sums 64x1536", [=, out = std::vector<float>(kLinks)](const Kernels& k) mutable {
        k.signed_sums(weights.data(), codes.data(), kLinks, kCodeBytes, kCodeBytes, out.data());
    });
    add("bit_sums 64x1536", [=, out = std::vector<int32_t>(kLinks)](const Kernels& k) mutable {
        std::array<const uint8_t*, kLinks> rows{};
        for (size_t i = 0; i < kLinks; ++i) {
            rows[i] = &codes[i * kCodeBytes];
        }
        k.bit_sums(byte_weights.data(), rows.data(), kLinks, kCodeBytes, out.data());
    });
}

/// No row reaches the threshold, as for most of a long scan.
void add_scan(size_t n) {
    constexpr size_t kSlack = 64;
    constexpr size_t kTableBytes = divide_up(kHeadBytes, kGroupBytes) * kGroupTableBytes;
    const auto blocks = random_bits<uint8_t>(kRows * (kHeadBytes + 4) + kSlack, 0);
    const AlignedVector<uint8_t> tables(n * kTableBytes, 1);
    std::vector<float> scores(n * kRows);
    std::vector<uint32_t> tags(n * kRows);
    add("scan " + std::to_string(n) + "x1024x256", [=](const Kernels& k) mutable {
        std::array<ScanQuery, kScanQueries> queries{};
        for (size_t q = 0; q < n; ++q) {
            queries[q].tables = &tables[q * kTableBytes];
            queries[q].threshold = std::numeric_limits<float>::infinity();
            queries[q].hits = {&scores[q * kRows], &tags[q * kRows], 0};
        }
        const Blocks all{blocks.data(), kRows};
        k.scan({all, all, kHeadBytes, 0, Penalty::None}, queries.data(), n);
    });
}

void add_encoder_kernels() {
    constexpr size_t kSteps = 64;
    constexpr size_t kTenure = 5;
    auto sizes = random_floats(kAxes, 0);
    std::transform(sizes.begin(), sizes.end(), sizes.begin(), [](float x) { return std::abs(x); });
    const std::vector<float> ones(kAxes, 1);
    add("fit_levels 256", [=](const Kernels& k) {
        k.fit_levels({kAxes, ones.data(), ones.data(), ones.data()}, sizes.data(), 2);
    });

    const auto decoder = random_floats(kAxes * kDimensions, 1);
    std::vector<float> products(kAxes * kAxes);
    kernels().dots(decoder.data(), kAxes, decoder.data(), kAxes, kDimensions, products.data());
    std::vector<float> diagonal(kAxes);
    for (size_t i = 0; i < kAxes; ++i) {
        diagonal[i] = products[i * kAxes + i];
    }
    const auto gram = to_halves(products);
    const auto start = random_floats(kAxes, 2);
    add("search_flips 256 bits, 64 steps", [=](const Kernels& k) {
        // The search overwrites these three.
        auto field = start;
        auto signs = ones;
        auto barrier = diagonal;
        std::array<uint16_t, kSteps> flips{};
        k.search_flips({kAxes, gram.data(), field.data(), signs.data(), barrier.data(), kTenure,
                        kSteps, flips.data()});
    });
}

void add_all() {
    add_scan(1);
    add_scan(kScanQueries);
    add_row_kernels();
    add_matrix_kernels(1);
    add_matrix_kernels(kBatch);
    add_array_kernels();
    add_encoder_kernels();
}

}  // namespace
}  // namespace faiss_bebr::benchmarks

int main(int argc, char** argv) {
    faiss_bebr::benchmarks::add_all();
    benchmark::SetDefaultTimeUnit(benchmark::kMicrosecond);
    benchmark::Initialize(&argc, argv);
    benchmark::RunSpecifiedBenchmarks();
}
