#include "faiss_bebr/index/flat/search.h"

#include <algorithm>
#include <optional>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/admitted_rows.h"
#include "faiss_bebr/index/delivery.h"
#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

// Speed in the `flat` and `threads` benchmarks sets these constants; none changes a result.

/// Queries that share a pass over the codes. Their tables fit the second-level cache.
constexpr size_t kMostTaskQueries = 64;
/// With fewer, a pass waits for memory.
constexpr size_t kLeastTaskQueries = 4;
/// Scanning less than this takes about as long as waking a thread.
constexpr size_t kLeastSliceBytes = 512 << 10;
/// Between two looks at Ctrl-C, a query reads no more than this.
constexpr size_t kMostPassBytes = 64 << 20;
/// A selector that admits more is cheaper to ask about the hits alone. The second share holds where
/// the mask costs a question for each row. Set by the `filters` benchmark.
constexpr double kMostMaskedShare = 0.7;
constexpr double kMostAskedShare = 0.15;

/// A selector, as a scan uses it.
struct Filter {
    Selector selector;
    const uint64_t* mask = nullptr;  ///< null if only hits are asked about
    double share = 1;                ///< of the rows that it admits, roughly
};

/// The order of a scan changes no result. So each starts with the rows that this thread read last,
/// which its second-level cache still holds.
size_t first_row(size_t rows, size_t row_bytes) {
    constexpr size_t kCachedBytes = 768 << 10;
    thread_local size_t block = 0;
    const size_t blocks = divide_up(rows, kBlockRows);
    const size_t cached = std::min(blocks, kCachedBytes / (row_bytes * kBlockRows));
    block = (block + blocks - cached) % blocks;
    return block * kBlockRows;
}

/// Some queries' shortlists over one slice of the rows.
class Pass {
public:
    void run(const FlatCodes& rows, const QueryBatch& batch, const Scratch<SearchGoal>& goals,
             const Filter& filter, size_t first, size_t end) {
        const uint64_t* const mask = filter.mask;
        const size_t count = goals.size();
        const CodeStore& store = rows.store;
        const auto admitted = static_cast<size_t>(filter.share * static_cast<double>(store.size()));
        const float sigmas =
            sigmas_for(rows.codec(), admitted, rows.options.two_stage && !goals[0].is_range());
        shortlists_.reserve(count);
        Scratch<ScanningQuery> scanning(count);
        for (size_t q = 0; q < count; ++q) {
            shortlists_.emplace_back(batch.all(q), store.layout().head_bytes, sigmas, goals[q]);
            scanning[q] = {&shortlists_[q], batch[q].base, mask};
        }
        const size_t middle = first + first_row(end - first, store.layout().block_bytes());
        ScanRange range{&store, /*list=*/0, middle, end};
        scan_blocks_in(mask, range, scanning.data(), count);
        range.first = first;
        range.end = middle;
        range.warm = true;
        scan_blocks_in(mask, range, scanning.data(), count);
        for (Shortlists& own : shortlists_) {
            own.settle();
        }
    }

    Shortlists& operator[](size_t q) { return shortlists_[q]; }

private:
    Scratch<Shortlists> shortlists_;
};

void search_slices(const FlatCodes& rows, const Filter& filter, ResultHandler& results,
                   size_t first, size_t count, size_t slices) {
    const QueryBatch batch(rows, count, results.query(first));
    Scratch<ScoreMap> maps(count);
    Scratch<SearchGoal> goals(count);
    for (size_t q = 0; q < count; ++q) {
        maps[q] = score_map(rows, batch.all(q));
        goals[q] = raw_goal(results, rows, maps[q]);
        goals[q].selector = filter.selector;
    }
    const size_t size = rows.store.size();
    const size_t step = round_up(divide_up(size, slices), kBlockRows);
    Scratch<Pass> passes(divide_up(size, step));
    parallel_ranges(size, step, [&](size_t start, size_t row_count) {
        passes[start / step].run(rows, batch, goals, filter, start, start + row_count);
    });
    for (size_t q = 0; q < count; ++q) {
        for (size_t slice = 1; slice < passes.size(); ++slice) {
            passes[0][q].merge(passes[slice][q]);
        }
        deliver(results, first + q, passes[0][q].finish(), maps[q], rows, batch.all(q),
                &rows.store);
    }
}

}  // namespace

void search_flat(const FlatCodes& rows, ResultHandler& results) {
    const size_t n = results.query_count();
    size_t scanned = rows.store.size();
    std::optional<AdmittedRows> admitted;
    Filter filter;
    if (const Selector& selector = results.goal().selector; selector && n > 0) {
        filter.selector = admitted.emplace(selector, scanned).ids().selector();
        const bool is_cheap = admitted->ids().has_words() || n >= kLeastTaskQueries;
        filter.share = admitted->sampled_share();
        if (filter.share < (is_cheap ? kMostMaskedShare : kMostAskedShare)) {
            filter.mask = admitted->mask();
            const auto is_used = [](uint64_t word) { return word != 0; };
            scanned =
                kBlockRows *
                std::count_if(filter.mask, filter.mask + divide_up(scanned, kBlockRows), is_used);
        }
    }
    const size_t bytes = scanned * rows.store.layout().block_bytes();
    const size_t threads = thread_count();
    // With too few queries to go round, or passes too long to interrupt, threads share the rows.
    if (n < threads * kLeastTaskQueries ? bytes >= 2 * kLeastSliceBytes : bytes > kMostPassBytes) {
        const size_t slices =
            std::min(round_up(divide_up(bytes, kMostPassBytes), threads), bytes / kLeastSliceBytes);
        for (size_t first = 0; first < n; first += kMostTaskQueries) {
            search_slices(rows, filter, results, first, std::min(kMostTaskQueries, n - first),
                          slices);
        }
        return;
    }
    parallel_ranges(n, queries_per_task(n, kMostTaskQueries), [&](size_t first, size_t count) {
        search_slices(rows, filter, results, first, count, 1);
    });
}

}  // namespace faiss_bebr
