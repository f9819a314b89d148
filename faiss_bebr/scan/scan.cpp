#include "faiss_bebr/scan/scan.h"

#include <algorithm>
#include <array>
#include <cassert>

#include "faiss_bebr/scan/row_bases.h"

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

/// Scans some blocks for up to kScanQueries queries, and for the rows of one codec.
/// @param first  the row at which they start
void scan_run(const ScanRange& range, size_t first, const Blocks& blocks, const Blocks& next,
              size_t codec, const ScanningQuery* scanning, size_t count) {
    struct Buffers {
        HitBuffer hits;
        AlignedVector<float> bases;
    };
    thread_local std::array<Buffers, kScanQueries> own_buffers;
    auto& buffers = own_buffers;
    const CodeStore& store = *range.store;
    const StoreLayout& layout = store.layout();
    const size_t room = round_up(blocks.rows, kBlockRows);
    if (scanning->shortlists->size() > 1 &&
        !has_rows_of((*scanning->shortlists)[codec].query().further(), layout, blocks)) {
        return;
    }
    std::array<ScanQuery, kScanQueries> queries;
    for (size_t q = 0; q < count; ++q) {
        const Shortlist& shortlist = (*scanning[q].shortlists)[codec];
        queries[q] = shortlist.query().for_kernel(scanning[q].base, shortlist.cut(),
                                                  buffers[q].hits.reserve(room));
        if (!range.holds_second_entries && layout.number_bytes == 0) {
            continue;
        }
        AlignedVector<float>& bases = buffers[q].bases;
        bases.resize(std::max(bases.size(), room));
        queries[q].row_bases = bases.data();
        const FurtherBases& further = shortlist.query().further();
        if (range.holds_second_entries) {
            const idx_t* const ids = store.segment(first / CodeStore::kSegmentRows).ids;
            shortlist.first_entries().write_bases(ids + first % CodeStore::kSegmentRows,
                                                  blocks.rows, bases.data());
            replace_further_bases(further, layout, blocks, bases.data());
        } else {
            write_row_bases(further, scanning[q].base, layout, blocks, bases.data());
        }
    }
    const PreparedQuery& any = (*scanning->shortlists)[codec].query();
    kernels().scan({blocks, next, layout.head_bytes, any.lead_groups(), any.penalty(),
                    any.factors(), layout.number_bytes},
                   queries.data(), count);
    for (size_t q = 0; q < count; ++q) {
        if (scanning[q].mask != nullptr) {
            keep_masked(scanning[q].mask + first / kBlockRows, queries[q].hits);
        }
        if (queries[q].hits.count > 0) {
            (*scanning[q].shortlists)[codec].take({&store, range.list, scanning[q].base, first,
                                                   range.end, range.holds_second_entries},
                                                  queries[q].hits);
        }
    }
}

}  // namespace

void scan(const ScanRange& range, const ScanningQuery* scanning, size_t count) {
    assert(range.first % kBlockRows == 0 && range.end <= range.store->size());
    assert(range.store->layout().transposed);
    const CodeStore& store = *range.store;
    const size_t longest = std::min<size_t>(
        round_up(kRunBytes / store.layout().block_bytes(), kBlockRows), RowRange::kMostRows);
    size_t wanted = range.warm ? longest : kFirstRunRows;
    for (size_t first = range.first; first < range.end; wanted *= 2) {
        wanted = std::min(wanted, longest);
        const Blocks blocks = blocks_from(store, first, std::min(wanted, range.end - first));
        const size_t end = first + blocks.rows;
        const Blocks next = end < range.end ? blocks_from(store, end, longest)
                            : range.next != nullptr && range.next->size() > 0
                                ? blocks_from(*range.next, 0, longest)
                                : blocks;
        if (store.layout().number_bytes > 0 && next.bytes != blocks.bytes) {
            prefetch_numbers((end < range.end ? store : *range.next).layout(), next);
        }
        for (size_t group = 0; group < count; group += kScanQueries) {
            const size_t n = std::min(kScanQueries, count - group);
            for (size_t codec = 0; codec < scanning->shortlists->size(); ++codec) {
                scan_run(range, first, blocks, group + n == count ? next : blocks, codec,
                         scanning + group, n);
            }
        }
        first = end;
    }
}

}  // namespace faiss_bebr
