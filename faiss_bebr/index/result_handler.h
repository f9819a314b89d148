#pragma once

#include <cmath>
#include <cstddef>
#include <functional>
#include <vector>

#include "faiss_bebr/codec/score_map.h"
#include "faiss_bebr/index/search_arguments.h"
#include "faiss_bebr/scan/goal.h"

namespace faiss_bebr {

/// FAISS's distance for a score (scan/score.h).
float distance_of(Metric metric, float score);
/// What FAISS pads missing results with.
float worst_distance(Metric metric);
/// The score between two float vectors.
float exact_score(Metric metric, const float* a, const float* b, size_t d);

/// Where the results of a k-nearest or a range search go. Threads may deliver different queries.
class ResultHandler {
public:
    using Reconstruct = std::function<void(const Scored& found, float* out)>;

    /// Both check the queries and their own arguments.
    ResultHandler(const Spec& spec, idx_t n, const float* x, const SearchParams& params,
                  const SearchOutput& out);
    ResultHandler(const Spec& spec, idx_t n, const float* x, const SearchParams& params,
                  float radius);

    size_t query_count() const { return n_; }
    const float* query(size_t q) const { return x_ + q * spec_.d; }
    const SearchParams& params() const { return params_; }
    /// In the scores that the caller gets.
    const SearchGoal& goal() const { return goal_; }
    /// The same in one query's raw scores.
    SearchGoal raw_goal(ScoreMap& map) const;

    /// Whether `deliver` drops what its map does not take past the radius.
    bool sifts_by_mapped_scores() const {
        return goal_.is_range() && !is_refined_ && !keeps_raw_scores_ &&
               goal_.min_score < HUGE_VALF;
    }

    /// Must be set before a search that asks for reconstructions delivers.
    void reconstruct_with(Reconstruct reconstruct) { reconstruct_ = std::move(reconstruct); }
    /// PARALLEL_MODE_NO_HEAP_INIT: results join FAISS's heaps in the output, if it may hold any.
    void keep_heaps() { keeps_heaps_ = out_.may_hold_heaps; }
    /// For a quantizer: results get the scores of their reconstructions.
    void keep_raw_scores() { keeps_raw_scores_ = true; }
    /// @param found  what meets the raw goal, best first
    void deliver(size_t q, const Scratch<Scored>& found, ScoreMap& map);
    RangeResults take_matches() { return std::move(matches_); }

private:
    float score_of(const Scored& found, ScoreMap& map) const {
        return keeps_raw_scores_ ? found.score : map(found.score);
    }
    idx_t label_of(const Scored& found) const;
    void add_to_heap(size_t q, float distance, idx_t label);

    Spec spec_;
    size_t n_;
    const float* x_;
    const SearchParams& params_;
    SearchGoal goal_;
    SearchOutput out_;
    RangeResults matches_;
    Reconstruct reconstruct_;
    bool keeps_heaps_ = false;
    bool keeps_raw_scores_ = false;
    bool is_refined_ = false;  ///< a range search whose matches a Refine stage will sift
};

}  // namespace faiss_bebr
