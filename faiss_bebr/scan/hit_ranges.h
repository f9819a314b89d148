#pragma once

#include <cassert>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/scan/code_store.h"
#include "faiss_bebr/scan/first_entries.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

/// The rows of a store that one call of the scan kernel covers. They lie in one segment.
struct RowRange {
    const CodeStore* store;
    uint32_t list;
    float base;
    size_t first;  ///< a multiple of kBlockRows
    size_t end;    ///< rows of the store from here on do not count
    bool holds_second_entries;

    static constexpr uint32_t kMostRows = 4096;
};

/// Where the bytes of a hit are. The head and the words are those that the scan has just read, in a
/// first entry or a second.
struct HitRow {
    FirstEntries::Entry entry;
    Lane<const uint8_t> lane;
    const uint8_t* tail;
};

/// The ranges in which a query has had hits. A hit's tag names its range and its row there.
class HitRanges {
public:
    /// @param first_entries  borrowed; may be null unless second entries are scanned
    HitRanges(const FurtherBases& further, FirstEntries* first_entries)
        : further_(further), first_entries_(first_entries) {}

    FirstEntries& first_entries() const { return *first_entries_; }
    /// Whether it should be cleared before more are added.
    bool is_full() const { return ranges_.size() >= kMostRanges; }
    void clear() { ranges_.clear(); }

    /// @return the tag of its first row
    uint32_t add(const RowRange& range) {
        const uint32_t tag = next_tag();
        const CodeStore::View view = range.store->segment(range.first / CodeStore::kSegmentRows);
        const StoreLayout& layout = range.store->layout();
        const size_t at = range.first % CodeStore::kSegmentRows;
        ranges_.reserve(kUsualRanges);
        ranges_.push_back({range, view.blocks + at * layout.block_bytes(),
                           view.rows + at * layout.row_bytes(), view.size - at});
        return tag;
    }
    /// @return what the tags of the other's rows must grow by
    uint32_t add(const HitRanges& other) {
        const uint32_t tag = next_tag();
        ranges_.insert(ranges_.end(), other.ranges_.begin(), other.ranges_.end());
        return tag;
    }

    /// Nothing if the row does not count.
    __attribute__((always_inline)) std::optional<HitRow> find(uint32_t tag) const {
        const Located& range = ranges_[tag / RowRange::kMostRows];
        const StoreLayout& layout = range.store->layout();
        const size_t at = tag % RowRange::kMostRows;
        const size_t row = range.first + at;
        if (row >= range.end) {
            return std::nullopt;
        }
        const Lane<const uint8_t> lane(layout, range.blocks, range.rows_in_segment, at);
        const CentreNumber number = lane.centre(layout);
        // A result that is built whole stays in registers. One that is changed afterwards is copied
        // through memory, which stalls every hit.
        const auto hit_of = [&](const FirstEntries::Entry& entry, const uint8_t* tail)
            __attribute__((always_inline)) {
            return HitRow{{entry.store, entry.row, entry.list,
                           number != 0 ? further_.of(number, 0) : entry.base,
                           number != 0 ? 0 : entry.base_error},
                          lane,
                          tail};
        };
        if (!range.holds_second_entries) {
            return hit_of({range.store, row, range.list, range.base, 0},
                          range.tails + at * layout.row_bytes());
        }
        const std::optional<FirstEntries::Entry> first = first_entries_->find(range.store->id(row));
        return first ? std::optional(hit_of(*first, first->store->row(first->row))) : std::nullopt;
    }

private:
    static constexpr size_t kUsualRanges = 32;
    static constexpr size_t kMostRanges = 4096;

    /// All three count from its first row.
    struct Located : RowRange {
        const uint8_t* blocks;
        const uint8_t* tails;
        size_t rows_in_segment;
    };

    uint32_t next_tag() const {
        assert(!is_full());
        return ranges_.size() * RowRange::kMostRows;
    }

    FurtherBases further_;
    FirstEntries* first_entries_;
    Scratch<Located> ranges_;
};

}  // namespace faiss_bebr
