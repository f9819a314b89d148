#include "faiss_bebr/scan/scan.h"

#include <algorithm>
#include <array>
#include <cassert>

namespace faiss_bebr {

namespace {

// Speed in the `flat` and `ivf` benchmarks sets these constants; neither changes a result.

/// A run stays in the second-level cache while each few queries' tables pass through the first.
constexpr size_t kRunBytes = 96 << 10;
/// Until there is a threshold every row is a hit, so the first runs are short.
constexpr size_t kFirstRunRows = 384;

/// Up to `most` rows from `first` on, within one segment.
Blocks blocks_from(const CodeStore& store, size_t first, size_t most) {
    const CodeStore::View view = store.segment(first / CodeStore::kSegmentRows);
    const size_t at = first % CodeStore::kSegmentRows;
    return {view.blocks + at * store.layout().block_bytes(),
            std::min(round_up(most, kBlockRows), view.size - at)};
}

/// The bases of second entries for a query, valid until this thread's next call with that slot.
const float* row_bases(FirstEntries& first_entries, const idx_t* ids, size_t n, size_t slot) {
    thread_local std::array<AlignedVector<float>, kScanQueries> buffers;
    AlignedVector<float>& bases = buffers[slot];
    bases.resize(std::max(bases.size(), round_up(n, kBlockRows)));
    first_entries.write_bases(ids, n, bases.data());
    return bases.data();
}

/// Without a branch on whether a hit stays, which is as good as random.
/// @param mask  from the first row of the hits on
void keep_masked(const uint64_t* mask, Hits& hits) {
    size_t kept = 0;
    for (size_t i = 0; i < hits.count; ++i) {
        const uint32_t row = hits.tags[i];
        hits.scores[kept] = hits.scores[i];
        hits.tags[kept] = row;
        kept += mask[row / kBlockRows] >> (row % kBlockRows) & 1;
    }
    hits.count = kept;
}

}  // namespace

void scan(const ScanRange& range, Penalty penalty, const ScanningQuery* scanning, size_t count) {
    assert(range.first % kBlockRows == 0 && range.end <= range.store->size());
    assert(range.store->layout().transposed);
    const Kernels& simd = kernels();
    const CodeStore& store = *range.store;
    const size_t longest = std::min<size_t>(
        round_up(kRunBytes / store.layout().block_bytes(), kBlockRows), RowRange::kMostRows);
    thread_local std::array<HitBuffer, kScanQueries> own_buffers;
    auto& buffers = own_buffers;
    std::array<ScanQuery, kScanQueries> queries;

    size_t wanted = range.warm ? longest : kFirstRunRows;
    for (size_t first = range.first; first < range.end; wanted *= 2) {
        wanted = std::min(wanted, longest);
        const Blocks blocks = blocks_from(store, first, std::min(wanted, range.end - first));
        const size_t end = first + blocks.rows;
        const Blocks next = end < range.end ? blocks_from(store, end, longest)
                            : range.next != nullptr && range.next->size() > 0
                                ? blocks_from(*range.next, 0, longest)
                                : blocks;
        for (size_t group = 0; group < count; group += kScanQueries) {
            const size_t n = std::min(kScanQueries, count - group);
            const ScanningQuery* some = scanning + group;
            for (size_t q = 0; q < n; ++q) {
                queries[q] = some[q].shortlist->query().for_kernel(
                    some[q].base, some[q].shortlist->cut(),
                    buffers[q].reserve(round_up(blocks.rows, kBlockRows)));
                if (range.holds_second_entries) {
                    queries[q].row_bases =
                        row_bases(some[q].shortlist->first_entries(),
                                  store.segment(first / CodeStore::kSegmentRows).ids +
                                      first % CodeStore::kSegmentRows,
                                  blocks.rows, q);
                }
            }
            simd.scan({blocks, group + n == count ? next : blocks, store.layout().head_bytes,
                       scanning->shortlist->query().lead_groups(), penalty,
                       scanning->shortlist->query().factors()},
                      queries.data(), n);
            for (size_t q = 0; q < n; ++q) {
                if (some[q].mask != nullptr) {
                    keep_masked(some[q].mask + first / kBlockRows, queries[q].hits);
                }
                if (queries[q].hits.count > 0) {
                    some[q].shortlist->take({&store, range.list, some[q].base, first, range.end,
                                             range.holds_second_entries},
                                            queries[q].hits);
                }
            }
        }
        first = end;
    }
}

}  // namespace faiss_bebr
