#pragma once

#include <cstddef>

#include "faiss_bebr/scan/hit_ranges.h"
#include "faiss_bebr/scan/prepared_query.h"
#include "faiss_bebr/scan/threshold.h"

namespace faiss_bebr {

/// Holds the rows whose bounds reach a query's threshold, and in the end scores them in floats.
///
/// A vector whose score exceeds a risky bound is dropped at a small k and kept at a larger one. So
/// for the ranking a score is held to its bounds, which makes the best k the start of the best 2k.
/// Only the first kLeastK are always found together, and get their scores as they are.
class Rescorer {
public:
    static constexpr size_t kLeastK = 10;

    Rescorer(const FloatQuery& query, const SearchGoal& goal, bool bounds_are_risky);

    /// What the scan must find, which may be more than was asked for.
    const SearchGoal& goal() const { return goal_; }
    /// Keeps those that reach the cut.
    void add(const BoundedRows& rows, float cut);
    /// Takes over what another has for the same query, adding `first_tag` to its tags.
    void add(const Rescorer& other, uint32_t first_tag);
    /// Whether it holds so many rows that they should be sifted or scored.
    bool is_full() const { return pool_.size() >= kSpareRows + 4 * goal_.top_size(); }
    /// Drops the rows under the threshold, and scores the others if they are still many.
    void make_room(const HitRanges& ranges, const Threshold& threshold);
    /// Scores all that it holds, so that no tag is needed any more.
    void score_pool(const HitRanges& ranges, const Threshold& threshold);
    /// The results, best first, after score_pool.
    const Scratch<Scored>& finish();

private:
    /// A pool that outgrows this holds ties, which only exact scores can part.
    static constexpr size_t kSpareRows = 1024;

    struct Held {
        uint32_t tag;
        float lower;
        float upper;
    };

    void score(const HitRanges& ranges, const Hits& hits);
    /// Adds a row to scored_, unless it cannot be among the results.
    /// @param sum  the code's w . s
    void admit(const HitRanges& ranges, const FirstEntries::Entry& entry, const Held& held,
               const uint8_t* code, float sum);
    void keep_best();

    CodeScorer scorer_;
    bool bounds_are_risky_;
    size_t k_;  ///< that was asked for
    SearchGoal goal_;

    Scratch<Held> pool_;
    Scratch<Scored> scored_;
    Scored worst_{-HUGE_VALF, 0, 0, INT64_MAX};  ///< k of scored_ are at least as good
    /// The code of a row that ties with worst_, and its list. There may be thousands of copies.
    Scratch<uint8_t> tying_code_;
    uint32_t tying_list_ = 0;
    Scratch<Scored> clamped_;  ///< the true scores of those that scored_ holds with their bounds
};

}  // namespace faiss_bebr
