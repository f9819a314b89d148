#include "faiss_bebr/index/result_handler.h"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <cstring>
#include <limits>
#include <tuple>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/refined_range.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

namespace {

const SearchParams& checked_params(const char* call, const SearchParams& params) {
    if (params.meant_for != nullptr) {
        fail(call, ": the params have an incorrect type: they are those of ", params.meant_for,
             ", and an RBE index would ignore the params inside them; pass those instead");
    }
    return params;
}

}  // namespace

float distance_of(Metric metric, float score) {
    return metric == Metric::L2 ? std::max(0.0F, -score) : score;
}

float worst_distance(Metric metric) {
    constexpr float kLargest = std::numeric_limits<float>::max();
    return metric == Metric::L2 ? kLargest : -kLargest;
}

float exact_score(Metric metric, const float* a, const float* b, size_t d) {
    return metric == Metric::L2 ? -kernels().squared_distance(a, b, d) : dot(a, b, d);
}

ResultHandler::ResultHandler(const Spec& spec, idx_t n, const float* x, const SearchParams& params,
                             const SearchOutput& out)
    : spec_(spec),
      n_(checked_rows("search", n, x, spec.d)),
      x_(x),
      params_(checked_params("search", params)),
      out_(out) {
    require(out.k > 0, "search: k must be at least 1");
    checked_count("search", n, out.distances);
    checked_count("search", n, out.labels);
    goal_.k = out.k;
    goal_.selector = params.selector;
}

ResultHandler::ResultHandler(const Spec& spec, idx_t n, const float* x, const SearchParams& params,
                             float radius)
    : spec_(spec),
      n_(checked_rows("range_search", n, x, spec.d)),
      x_(x),
      params_(checked_params("range_search", params)),
      matches_(n_),
      is_refined_(RefinedRange::radius().has_value()) {
    radius = RefinedRange::radius().value_or(radius);
    require(!std::isnan(radius), "range_search: the radius is a NaN");
    goal_.selector = params.selector;
    if (spec.metric == Metric::InnerProduct) {
        goal_.min_score = radius;
    } else {
        goal_.min_score = radius > 0 ? -radius : std::numeric_limits<float>::infinity();
    }
}

SearchGoal ResultHandler::raw_goal(ScoreMap& map) const {
    SearchGoal goal = goal_;
    if (is_refined_) {
        goal.min_score = map.raw_surely_below(goal.min_score);
    } else if (!keeps_raw_scores_) {
        goal.min_score = map.raw_below(goal.min_score);
    }
    return goal;
}

idx_t ResultHandler::label_of(const Scored& found) const {
    return params_.store_pairs() ? static_cast<idx_t>(uint64_t{found.list} << 32 | found.row)
                                 : found.id;
}

// FAISS's heap has the worst result first, and of equal distances the one that its C::cmp2 names.
void ResultHandler::add_to_heap(size_t q, float distance, idx_t label) {
    float* const distances = out_.distances + q * goal_.k;
    idx_t* const labels = out_.labels + q * goal_.k;
    using Entry = std::pair<float, idx_t>;
    const auto entry = [&](size_t i) { return Entry(distances[i], labels[i]); };
    const auto is_worse = [&](const Entry& a, const Entry& b) {
        return spec_.metric == Metric::L2 ? a > b : a < b;
    };
    const Entry added(distance, label);
    if (!is_worse({distances[0], added.second}, added)) {
        return;
    }
    size_t hole = 0;
    for (size_t child = 1; child < goal_.k; child = 2 * hole + 1) {
        if (child + 1 < goal_.k && is_worse(entry(child + 1), entry(child))) {
            ++child;
        }
        if (is_worse(added, entry(child))) {
            break;
        }
        std::tie(distances[hole], labels[hole]) = entry(child);
        hole = child;
    }
    std::tie(distances[hole], labels[hole]) = added;
}

void ResultHandler::deliver(size_t q, const Scratch<Scored>& found, ScoreMap& map) {
    assert(q < n_ && found.size() <= goal_.k && std::is_sorted(found.begin(), found.end()));
    if (goal_.is_range()) {
        matches_[q].reserve(found.size());
        for (const Scored& one : found) {
            if (const float score = score_of(one, map); is_refined_ || score > goal_.min_score) {
                matches_[q].push_back({distance_of(spec_.metric, score), label_of(one)});
            }
        }
        return;
    }
    const auto distance = [&](const Scored& one) {
        return distance_of(spec_.metric, score_of(one, map));
    };
    if (keeps_heaps_) {
        for (const Scored& one : found) {
            add_to_heap(q, distance(one), label_of(one));
        }
        return;
    }
    for (size_t rank = 0; rank < goal_.k; ++rank) {
        const size_t at = q * goal_.k + rank;
        const bool exists = rank < found.size();
        out_.distances[at] = exists ? distance(found[rank]) : worst_distance(spec_.metric);
        out_.labels[at] = exists ? label_of(found[rank]) : -1;
        if (out_.reconstructions != nullptr) {
            float* const row = out_.reconstructions + at * spec_.d;
            if (exists) {
                reconstruct_(found[rank], row);
            } else {
                std::memset(row, -1, spec_.d * sizeof(float));  // FAISS's NaN
            }
        }
    }
}

}  // namespace faiss_bebr
