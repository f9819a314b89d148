#include "faiss_bebr/scan/shortlist.h"

#include <algorithm>
#include <cassert>
#include <cmath>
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

/// The best hits, which are narrowed first. They should hold most of the results.
size_t first_hits(const SearchGoal& goal) {
    return 12 + 3 * goal.top_size() / 2;
}

}  // namespace

Shortlist::Shortlist(const FloatQuery& query, size_t head_bytes, float sigmas,
                     const SearchGoal& goal, FirstEntries* first_entries)
    : query_(query, head_bytes, sigmas),
      rescorer_(query, goal, sigmas < kSafeSigmas),
      threshold_(query, rescorer_.goal()),
      ranges_(query.further, first_entries),
      hits_due_(hits_per_round(rescorer_.goal())) {}

void Shortlist::take(const RowRange& range, const Hits& hits) {
    hits_.push(hits, ranges_.add(range));
    if (ranges_.is_full()) {
        forget_ranges();
    } else if (hits_.size() >= hits_due_) {
        narrow_best(goal().k);
        if (hits_.size() > kSpareHits + 32 * goal().top_size()) {
            settle();
        }
        hits_due_ = hits_.size() + hits_per_round(goal());
    }
}

void Shortlist::forget_ranges() {
    settle();
    rescorer_.score_pool(ranges_, threshold_);
    ranges_.clear();
}

void Shortlist::narrow_best(size_t wanted) {
    HitBuffer buffer;
    // Each round waits for memory once, and a selector may reject most of its hits.
    const bool only_raises = wanted <= goal().k && std::isfinite(cut());
    size_t count = goal().is_range() ? hits_.size() : only_raises ? wanted : first_hits(goal());
    for (size_t done = 0; done < wanted && hits_.size() > 0;) {
        count = std::min(count, hits_.size());
        done += narrow(hits_.pop(count, cut(), buffer));
        threshold_.raise();
        hits_.drop_under(cut());
        count *= 4;
    }
}

/// @return how many of the hits count
size_t Shortlist::narrow(const Hits& hits) {
    const Selector& selector = goal().selector;
    const size_t step_bytes = query_.first_step_bytes();
    BoundedRows rows;
    size_t done = 0;
    for (size_t i = 0; i < hits.count;) {
        size_t count = 0;
        for (; i < hits.count && count < BoundedRows::kMost; ++i) {
            const std::optional<HitRow> row = ranges_.find(hits.tags[i]);
            if (!row || (selector && !selector.is_member(row->entry.store->id(row->entry.row)))) {
                continue;
            }
            const StoreLayout& layout = row->entry.store->layout();
            rows.tags[count] = hits.tags[i];
            rows.uppers[count] = hits.scores[i];
            rows.bases[count] = row->entry.base;
            rows.base_errors[count] = row->entry.base_error;
            rows.tails[count] = row->tail;
            rows.factors[count] = row->lane.word(layout, 0);
            rows.biases[count] = row->lane.word(layout, layout.has_bias ? kFactorBytes : 0);
            if (step_bytes > 0) {
                prefetch_bytes(row->tail, step_bytes);
            }
            prefetch_line(rows.factors[count]);
            ++count;
        }
        rows.count = count;
        done += count;
        query_.narrow(rows, cut());
        threshold_.add(rows.lowers.data(), rows.count);
        rescorer_.add(rows, cut());
        if (rescorer_.is_full()) {
            threshold_.raise();
            rescorer_.make_room(ranges_, threshold_);
        }
    }
    return done;
}

void Shortlist::merge(const Shortlist& other) {
    assert(other.hits_.size() == 0);
    threshold_.add(other.threshold_);
    threshold_.raise();
    rescorer_.add(other.rescorer_, ranges_.add(other.ranges_));
    if (ranges_.is_full()) {
        forget_ranges();
    }
}

void Shortlist::settle() {
    narrow_best(std::numeric_limits<size_t>::max());
}

const Scratch<Scored>& Shortlist::finish() {
    forget_ranges();
    return rescorer_.finish();
}

}  // namespace faiss_bebr
