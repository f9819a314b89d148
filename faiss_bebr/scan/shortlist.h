#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <vector>

#include "faiss_bebr/scan/first_entries.h"
#include "faiss_bebr/scan/hit_queue.h"
#include "faiss_bebr/scan/query.h"
#include "faiss_bebr/scan/score.h"
#include "faiss_bebr/scan/selector.h"

namespace faiss_bebr {

/// A stored vector and its exact score.
struct Scored {
    float score;
    uint32_t list;
    size_t row;
    idx_t id;

    /// Best first; of equal scores, the lower id.
    bool operator<(const Scored& other) const {
        if (score != other.score) {
            return score > other.score;
        }
        return id != other.id       ? id < other.id
               : list != other.list ? list < other.list
                                    : row < other.row;
    }
};

/// What a search keeps: the best k admitted vectors among those whose score exceeds `min_score`.
struct SearchGoal {
    size_t k = std::numeric_limits<size_t>::max();
    float min_score = -std::numeric_limits<float>::infinity();
    Selector selector;

    bool is_range() const { return k == std::numeric_limits<size_t>::max(); }
};

/// Leaves in `found` what meets the goal's k and min_score, best first.
void keep_best(const SearchGoal& goal, std::vector<Scored>& found);

/// One query's way from the hits of a scan to exact results, in three steps of rising cost:
///
///   1. the head's tables bound a score from above (head.h); the kernel drops what is under the
///   threshold
///   2. the tail's byte weights narrow the score to an interval
///   3. at the end, floats score those whose interval still reaches the threshold
///
/// The threshold is the k-th best of the lower bounds, each capped by its upper bound from step 1.
/// So whatever the threshold has dropped could not have raised it, and the results do not depend on
/// the order of the scan, on batches or on threads. That also lets step 2 take the best hits first,
/// so that the threshold rises past most of the others.
///
/// A vector whose score exceeds its bound from step 1 is dropped at a small k and kept at a larger
/// one. So vectors rank by the lesser of the two, which makes the best k the start of the best 2k.
/// Only the first kLeastK are always found together, and get their scores as they are.
///
/// For one thread.
class Shortlist {
public:
    static constexpr size_t kLeastK = 10;

    /// @param sigmas  how much room the tail gets in step 1
    /// @param first_entries  borrowed; may be null unless second entries are scanned
    Shortlist(const Codec& codec, const FloatQuery& query, size_t head_bytes, float sigmas,
              const SearchGoal& goal, FirstEntries* first_entries = nullptr);

    /// The kernel's view of this query, for vectors with the given base.
    ScanQuery scan_query(float base, const Hits& hits) const {
        return {head_.tables(),
                slope_ * head_.gain,
                slope_ * head_.offset + tail_allowance_,
                base,
                cut_,
                hits};
    }
    /// The same for every query of one index.
    size_t lead_groups() const { return head_.lead_groups(); }
    FactorLayout factors() const { return scorer_.query().factors; }
    FirstEntries& first_entries() const { return *first_entries_; }
    void take(const RowRange& range, const Hits& hits);

    /// Takes every hit so far through step 2.
    void settle();
    /// Takes over what a settled shortlist of the same query has found in other rows.
    void merge(const Shortlist& other);
    /// The results, best first.
    const std::vector<Scored>& finish();

private:
    /// A vector that has passed step 1.
    struct Candidate {
        const CodeStore* store;
        size_t row;
        uint32_t list;
        float base;
        float base_error;  ///< as in FirstEntries::Entry
        float upper;
    };

    void narrow_best(size_t wanted);
    size_t narrow(const Hits& hits);
    void narrow_some(const Candidate* candidates, size_t count);
    /// The upper bound that a row needs, if its final score is to reach `threshold`.
    float cut_for(float threshold) const;
    void raise_threshold();
    void drop_under_threshold();
    void score_pool();
    void score(size_t first, size_t end);
    void uncap_first_results();

    CodeScorer scorer_;
    bool may_miss_;    ///< whether step 1 takes risks
    size_t k_;         ///< that the caller wants
    SearchGoal goal_;  ///< with kLeastK or more, if it does
    FirstEntries* first_entries_;
    TableWeights head_;
    RowWeights tail_;
    // Step 1 bounds w . s by slope * (the head's sum) + tail_allowance.
    float slope_;
    float tail_allowance_;
    float margin_;

    float query_length_ = 0;  ///< from the centre, if the penalty is a squared length
    float threshold_;
    float cut_;                  ///< cut_for(threshold_)
    std::vector<float> lowers_;  ///< the best k, and any since the threshold last rose

    HitQueue hits_;  ///< waiting for step 2
    size_t hits_due_;
    std::vector<Candidate> pool_;  ///< waiting for step 3
    std::vector<Scored> scored_;
    std::vector<Scored> capped_;  ///< the true scores of those that scored_ holds with their bounds
};

}  // namespace faiss_bebr
