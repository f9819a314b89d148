#include "faiss_bebr/scan/shortlist.h"

#include <algorithm>
#include <array>
#include <cassert>
#include <limits>

#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

// Speed in the `flat` and `flat100` benchmarks sets these constants; none changes a result.

/// Hits that wait, and still leave the cache to the codes.
constexpr size_t kSpareHits = 2048;

/// The new hits that are worth an attempt to raise the threshold.
size_t hits_per_round(const SearchGoal& goal) {
    return 256 + 4 * goal.top_size();
}

}  // namespace

Shortlist::Shortlist(const FloatQuery& query, size_t head_bytes, float sigmas,
                     const SearchGoal& goal, FirstEntries* first_entries)
    : query_(query, head_bytes, sigmas, goal.is_range()),
      rescorer_(query, goal, sigmas < kSafeSigmas, first_entries),
      threshold_(query, rescorer_.goal()),
      first_entries_(first_entries),
      hits_due_(hits_per_round(rescorer_.goal())) {}

void Shortlist::take(const RowRange& range, const Hits& hits) {
    hits_.push(range, hits);
    if (hits_.size() < hits_due_ && !hits_.is_full()) {
        return;
    }
    narrow_best(goal().k);
    if (hits_.is_full() || hits_.size() > kSpareHits + 32 * goal().top_size()) {
        settle();
    }
    hits_due_ = hits_.size() + hits_per_round(goal());
}

void Shortlist::narrow_best(size_t wanted) {
    // A selector may reject most of them.
    size_t done = 0;
    for (size_t count = std::min(goal().k, hits_.size()); done < wanted && hits_.size() > 0;
         count *= 3) {
        done += narrow(hits_.best(count, cut()));
        threshold_.raise();
        hits_.drop(cut());
    }
}

/// @return how many of the hits count
size_t Shortlist::narrow(const Hits& hits) {
    const Selector& selector = goal().selector;
    std::array<BoundedRow, PreparedQuery::kMostRows> rows;
    std::array<float, PreparedQuery::kMostRows> lowers;
    size_t done = 0;
    size_t count = 0;
    for (size_t i = 0; i < hits.count; ++i) {
        const RowRange& range = hits_.range(hits.tags[i]);
        const size_t row = hits_.row(hits.tags[i]);
        std::optional<FirstEntries::Entry> entry;
        if (row < range.end) {
            entry = range.holds_second_entries
                        ? first_entries_->find(range.store->id(row))
                        : FirstEntries::Entry{range.store, row, range.list, range.base, 0};
        }
        if (entry && (!selector || selector.is_member(entry->store->id(entry->row)))) {
            rows[count++] = {entry->store, entry->row,        entry->list,
                             entry->base,  entry->base_error, hits.scores[i]};
        }
        if (count == rows.size() || (count > 0 && i + 1 == hits.count)) {
            query_.narrow(rows.data(), count, lowers.data());
            threshold_.add(lowers.data(), count);
            rescorer_.add(rows.data(), count, threshold_);
            done += count;
            count = 0;
        }
    }
    return done;
}

void Shortlist::merge(const Shortlist& other) {
    assert(other.hits_.size() == 0);
    threshold_.add(other.threshold_);
    threshold_.raise();
    rescorer_.add(other.rescorer_);
}

void Shortlist::settle() {
    narrow_best(std::numeric_limits<size_t>::max());
}

const Scratch<Scored>& Shortlist::finish() {
    settle();
    return rescorer_.finish(threshold_);
}

}  // namespace faiss_bebr
