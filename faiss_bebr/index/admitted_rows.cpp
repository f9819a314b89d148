#include "faiss_bebr/index/admitted_rows.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "faiss_bebr/base/random.h"

namespace faiss_bebr {

static_assert(kBlockRows == 64, "a word of a mask stands for a block");

double AdmittedRows::sampled_share() const {
    constexpr size_t kSampled = 256;
    Random random(0);
    std::array<idx_t, kSampled> ids;
    for (idx_t& id : ids) {
        id = static_cast<idx_t>(static_cast<__uint128_t>(random.next()) * rows_ >> 64);
    }
    std::array<uint64_t, kSampled / 64> mask;
    ids_.write_mask(ids.data(), kSampled, mask.data());
    const auto count = static_cast<double>(count_bits(mask.data(), kSampled));
    return std::min((count - std::sqrt(count * (1 - count / kSampled)) / 2 + 0.01) / kSampled, 1.0);
}

const uint64_t* AdmittedRows::mask() const {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (mask_.empty()) {
        Scratch<uint64_t> mask(divide_up(rows_, kBlockRows));
        ids_.write_mask(rows_, mask.data());
        mask_.swap(mask);
    }
    return mask_.data();
}

RowNumbers AdmittedRows::numbers() const {
    const Selector selector = ids_.has_exact_masks() ? Selector() : ids_.selector();
    RowNumbers rows;
    for_each_bit(mask(), rows_, [&](size_t row) {
        if (selector.is_member(static_cast<idx_t>(row))) {
            rows.push_back(row);
        }
    });
    return rows;
}

void scan_blocks_in(const uint64_t* mask, ScanRange range, const ScanningQuery* scanning,
                    size_t count) {
    if (mask == nullptr) {
        return scan(range, scanning, count);
    }
    const CodeStore& store = *range.store;
    const CodeStore* const next = range.next;
    const size_t end = range.end;
    // The first block from `row` on that is empty, or that is not.
    const auto find_block = [&](size_t row, bool is_empty) {
        while (row < end && (mask[row / kBlockRows] == 0) != is_empty) {
            row += kBlockRows;
        }
        return std::min(row, end);
    };
    for (size_t first = find_block(range.first, false); first < end;) {
        range.first = first;
        // A lone empty block is quicker to scan than to step over.
        do {
            range.end = find_block(first, true);
            first = find_block(range.end, false);
        } while (first < end && first == range.end + kBlockRows);
        range.next = first == end ? next : nullptr;
        if (first < end) {
            const size_t bytes = store.layout().block_bytes();
            prefetch_bytes(store.segment(first / CodeStore::kSegmentRows).blocks +
                               first % CodeStore::kSegmentRows * bytes,
                           std::min(kBlockRows, end - first) * bytes);
        }
        scan(range, scanning, count);
    }
}

}  // namespace faiss_bebr
