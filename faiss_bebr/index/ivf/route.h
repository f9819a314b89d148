#pragma once

#include <cstddef>
#include <optional>

#include "faiss_bebr/index/ivf/admitted_entries.h"
#include "faiss_bebr/index/ivf/list_ranking.h"
#include "faiss_bebr/index/ivf/search_plan.h"

namespace faiss_bebr {

/// Chooses the lists that one query probes, a round at a time (stop.h). It borrows everything. For
/// one thread.
class Route {
public:
    struct Round {
        const Probe* probes;  ///< as from NearestLists; valid until the next round
        size_t count;
    };

    /// @param x         query q of `nearest`, in the codec's space
    /// @param k         how many results it needs; 0 for a range
    /// @param admitted  null without a selector
    Route(const SearchPlan& plan, const float* x, size_t k, NearestLists& nearest, size_t q,
          AdmittedEntries* admitted);

    bool is_done() const { return is_done_; }
    void end() { is_done_ = true; }
    /// @param cut  the k-th best score in the earlier rounds, or minus infinity; or the radius
    Round next(float cut);

private:
    /// Takes the lists up to a rank into the round.
    void take(size_t end);
    /// The share of all entries that a query must take under a selector.
    /// @param usual  the share that would do without one
    double share_needed(double usual) const;
    /// Takes all other lists in their own order, if most of them will be needed anyway.
    void take_rest_if_needed(double usual);
    double share_taken() const;
    bool is_enough(float cut);
    void go_to_recall(float cut);
    void widen(float cut);

    const SearchPlan& plan_;
    const size_t k_;
    AdmittedEntries* admitted_;
    Round nearest_;
    std::optional<ListRanking> ranking_;
    float length_ = 0;  ///< of the query
    Scratch<Probe> round_;
    bool is_done_ = false;

    // What has been taken
    size_t lists_ = 0;
    size_t first_entries_ = 0;
    size_t entries_ = 0;
    size_t admitted_entries_ = 0;
    // The pairs of first entries that share a list, and those of which both are admitted
    double pairs_ = 0;
    double admitted_pairs_ = 0;
    double probed_share_ = 0;  ///< of the first nprobe lists
};

}  // namespace faiss_bebr
