#pragma once

#include <cstddef>

#include "faiss_bebr/scan/hit_queue.h"
#include "faiss_bebr/scan/hit_ranges.h"
#include "faiss_bebr/scan/rescorer.h"

namespace faiss_bebr {

/// One query's way from the hits of a scan to exact results, in three steps of rising cost:
///
///   1. the head's tables bound a score from above; the kernel drops what is under the Threshold
///   2. the tail narrows the score to an interval (PreparedQuery)
///   3. at the end, floats score those whose interval still reaches the threshold (Rescorer)
///
/// Each lower bound is capped by its upper bound from step 1. So whatever the threshold has dropped
/// could not have raised it, and the results do not depend on the order of the scan, on batches or
/// on threads. That also lets step 2 take the best hits first, so that the threshold rises past
/// most of the others.
///
/// It borrows the query. For one thread.
class Shortlist {
public:
    /// @param sigmas         as for PreparedQuery
    /// @param first_entries  as for HitRanges
    Shortlist(const FloatQuery& query, size_t head_bytes, float sigmas, const SearchGoal& goal,
              FirstEntries* first_entries = nullptr);

    const PreparedQuery& query() const { return query_; }
    float cut() const { return threshold_.cut(); }
    FirstEntries& first_entries() const { return ranges_.first_entries(); }
    void take(const RowRange& range, const Hits& hits);

    /// Takes every hit so far through step 2.
    void settle();
    /// Takes over what a settled shortlist of the same query has found in other rows.
    void merge(const Shortlist& other);
    /// The results, best first.
    const Scratch<Scored>& finish();

private:
    const SearchGoal& goal() const { return rescorer_.goal(); }
    void narrow_best(size_t wanted);
    size_t narrow(const Hits& hits);
    void forget_ranges();

    PreparedQuery query_;
    Rescorer rescorer_;
    Threshold threshold_;
    HitRanges ranges_;
    HitQueue hits_;  ///< waiting for step 2
    size_t hits_due_;
};

}  // namespace faiss_bebr
