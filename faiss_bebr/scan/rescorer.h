#pragma once

#include <cstddef>

#include "faiss_bebr/scan/first_entries.h"
#include "faiss_bebr/scan/prepared_query.h"
#include "faiss_bebr/scan/threshold.h"

namespace faiss_bebr {

/// Holds the rows whose bounds reach a query's threshold, and in the end scores them in floats.
///
/// A vector whose score exceeds a risky bound is dropped at a small k and kept at a larger one. So
/// vectors rank by the lesser of the two, which makes the best k the start of the best 2k. Only the
/// first kLeastK are always found together, and get their scores as they are.
class Rescorer {
public:
    static constexpr size_t kLeastK = 10;

    /// @param first_entries  borrowed; may be null unless second entries are scanned
    Rescorer(const FloatQuery& query, const SearchGoal& goal, bool bounds_are_risky,
             FirstEntries* first_entries);

    /// What the scan must find, which may be more than was asked for.
    const SearchGoal& goal() const { return goal_; }
    void add(const BoundedRow* rows, size_t count, Threshold& threshold);
    /// Takes over what another has for the same query.
    void add(const Rescorer& other);
    /// The results, best first.
    const Scratch<Scored>& finish(const Threshold& threshold);

private:
    void drop_under(float cut, size_t first);
    void score_pool(const Threshold& threshold);
    void score(size_t first, size_t end);

    CodeScorer scorer_;
    FirstEntries* first_entries_;
    bool bounds_are_risky_;
    size_t k_;  ///< that was asked for
    SearchGoal goal_;

    Scratch<BoundedRow> pool_;
    Scratch<Scored> scored_;
    Scratch<Scored> capped_;  ///< the true scores of those that scored_ holds with their bounds
};

}  // namespace faiss_bebr
