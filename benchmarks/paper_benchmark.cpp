// The paper's latency table: one query against 600,000 codes of 256 bits, on one thread.

#include <benchmark/benchmark.h>
#include <faiss/IndexBinaryFlat.h>
#include <faiss/IndexFlat.h>
#include <omp.h>

#include <memory>
#include <vector>

#include "benchmarks/bitwise_index.h"
#include "benchmarks/random_data.h"
#include "faiss_bebr/faiss_bebr.h"

namespace faiss_bebr::benchmarks {
namespace {

constexpr size_t kVectors = 600'000;
constexpr size_t kBits = 256;
constexpr size_t kFloats = 128;
constexpr size_t kNeighbors = 20;
constexpr size_t kQueries = 64;
constexpr size_t kTrainingRows = 20'000;

/// Times search(query, scores, rows) for each of the kQueries rows of `queries` in turn.
template <class Score, class Element, class Search>
void time_queries(benchmark::State& state, const std::vector<Element>& queries, Search search) {
    std::vector<Score> scores(kNeighbors);
    std::vector<int64_t> rows(kNeighbors);
    const size_t width = queries.size() / kQueries;
    size_t next = 0;
    for ([[maybe_unused]] auto iteration : state) {
        search(&queries[next++ % kQueries * width], scores.data(), rows.data());
        benchmark::DoNotOptimize(rows.data());
        benchmark::ClobberMemory();
    }
}

void time_index(benchmark::State& state, const faiss::Index& index) {
    time_queries<float>(state, random_floats(kQueries * kFloats, 1),
                        [&](const float* query, float* scores, int64_t* rows) {
                            index.search(1, query, kNeighbors, scores, rows);
                        });
}

// Google Benchmark calls a function many times, so each index below is built once, as a static.

void hamming(benchmark::State& state) {
    static const auto index = [] {
        auto made = std::make_unique<faiss::IndexBinaryFlat>(kBits);
        made->add(kVectors, random_bits<uint8_t>(kVectors * kBits / 8, 0).data());
        return made;
    }();
    time_queries<int32_t>(state, random_bits<uint8_t>(kQueries * kBits / 8, 1),
                          [](const uint8_t* query, int32_t* distances, int64_t* rows) {
                              index->search(1, query, kNeighbors, distances, rows);
                          });
}

template <size_t kPlanes>
void bitwise(benchmark::State& state) {
    constexpr size_t kWords = kBits / 64;
    static const BitwiseIndex<kWords, kPlanes> index(random_bits<uint64_t>(kVectors * kWords, 0));
    time_queries<float>(state, random_bits<uint64_t>(kQueries * kWords, 1),
                        [](const uint64_t* query, float* scores, int64_t* rows) {
                            index.search(query, kNeighbors, scores, rows);
                        });
}

/// Includes binarizing the query, which the Hamming and bitwise rows leave out.
template <size_t kPlanes, bool kTwoStage>
void sdc(benchmark::State& state) {
    static const auto index = [] {
        auto made =
            std::make_unique<IndexRBE>(kFloats, kBits, faiss::METRIC_INNER_PRODUCT, kPlanes);
        OptionChanges options;
        options.symmetric = true;
        options.two_stage = kTwoStage;
        options.effort = 0;
        configure(made.get(), options);
        const auto vectors = random_floats(kVectors * kFloats, 0);
        made->train(kTrainingRows, vectors.data());
        made->add(kVectors, vectors.data());
        return made;
    }();
    time_index(state, *index);
}

void floats(benchmark::State& state) {
    static const auto index = [] {
        auto made = std::make_unique<faiss::IndexFlatIP>(kFloats);
        made->add(kVectors, random_floats(kVectors * kFloats, 0).data());
        return made;
    }();
    time_index(state, *index);
}

/// Brings each cache line of the codes in, and does nothing with it. The hardware's prefetcher
/// stops at every page boundary, so the loop prefetches for itself, as the scan does.
void read_codes(benchmark::State& state) {
    constexpr size_t kWords = kVectors * kBits / 64;
    constexpr size_t kLineWords = 8;
    constexpr size_t kAheadWords = 512;
    static const auto codes = random_bits<uint64_t>(kWords + kAheadWords, 0);
    for ([[maybe_unused]] auto iteration : state) {
        uint64_t sum = 0;
        for (size_t i = 0; i < kWords; i += kLineWords) {
            __builtin_prefetch(&codes[i + kAheadWords]);
            sum += codes[i];
        }
        benchmark::DoNotOptimize(sum);
    }
}

BENCHMARK(hamming);
BENCHMARK(bitwise<2>)->Name("bitwise/2");
BENCHMARK(bitwise<4>)->Name("bitwise/4");
BENCHMARK_TEMPLATE(sdc, 2, false)->Name("sdc/2");
BENCHMARK_TEMPLATE(sdc, 4, false)->Name("sdc/4");
BENCHMARK_TEMPLATE(sdc, 2, true)->Name("sdc/2/two-stage");
BENCHMARK_TEMPLATE(sdc, 4, true)->Name("sdc/4/two-stage");
BENCHMARK(floats);
BENCHMARK(read_codes)->Name("read");

}  // namespace
}  // namespace faiss_bebr::benchmarks

int main(int argc, char** argv) {
    omp_set_num_threads(1);
    benchmark::SetDefaultTimeUnit(benchmark::kMillisecond);
    benchmark::Initialize(&argc, argv);
    benchmark::RunSpecifiedBenchmarks();
}
