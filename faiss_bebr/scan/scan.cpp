#include "faiss_bebr/scan/scan.h"

#include <algorithm>
#include <array>

namespace faiss_bebr {

namespace {

constexpr size_t kMostRunRows = 1024;
/// With four queries' tables, a run stays in the first-level cache.
constexpr size_t kRunBytes = 20480;
/// Far enough ahead to cover the latency of memory at full speed.
constexpr size_t kPrefetchBytes = 4096;

}  // namespace

void scan(const ScanRange& range, Penalty penalty, const Visitor* visitors, size_t count) {
    const Kernels& simd = kernels();
    const CodeStore& store = *range.store;
    const size_t vector_bytes = store.layout().block_bytes();
    const size_t longest =
        std::clamp(kRunBytes / vector_bytes / kBlockRows * kBlockRows, kBlockRows, kMostRunRows);
    std::array<std::array<ScanHit, kMostRunRows>, kScanQueries> hits;
    std::array<ScanQuery, kScanQueries> queries;

    // Until there is a bar every row is a hit, so the first runs are short.
    size_t wanted = range.warm ? longest : kBlockRows;
    for (size_t first = range.first; first < range.end; wanted = std::min(2 * wanted, longest)) {
        const CodeStore::View view = store.segment(first / CodeStore::kSegmentRows);
        const size_t at = first % CodeStore::kSegmentRows;
        const size_t rows =
            std::min({wanted, view.size - at, round_up(range.end - first, kBlockRows)});
        const uint8_t* blocks = view.blocks + at * vector_bytes;
        const bool leaves = first + rows >= range.end && range.next != nullptr;
        const size_t distance = count > kScanQueries ? rows * vector_bytes : kPrefetchBytes;
        ScanRun run{blocks,
                    rows,
                    store.layout().head_bytes,
                    visitors->shortlist->lead_bytes(),
                    penalty,
                    leaves ? range.next->segment(0).blocks : blocks + distance};

        for (size_t group = 0; group < count; group += kScanQueries) {
            const size_t n = std::min(kScanQueries, count - group);
            const Visitor* some = visitors + group;
            for (size_t q = 0; q < n; ++q) {
                queries[q] = some[q].shortlist->scan_query(some[q].base, hits[q].data());
            }
            simd.scan(run, queries.data(), n);
            run.prefetch = blocks;
            for (size_t q = 0; q < n; ++q) {
                if (queries[q].count > 0) {
                    some[q].shortlist->take({&store, range.list, first, range.end}, queries[q]);
                }
            }
        }
        first += rows;
    }
}

}  // namespace faiss_bebr
