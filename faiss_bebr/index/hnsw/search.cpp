#include "faiss_bebr/index/hnsw/search.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/random.h"
#include "faiss_bebr/index/hnsw/edge_search.h"
#include "faiss_bebr/index/hnsw/level_search.h"

namespace faiss_bebr {

namespace {

// Speed in the `graph` benchmark sets these constants.

constexpr size_t kMostTaskQueries = 16;
/// A walk costs about this many rows, read in order, for each unit of ef.
constexpr size_t kRowsPerEf = 32;
constexpr size_t kSampledIds = 256;

/// The share of the rows that a selector admits, by a fixed sample, less half its standard error.
double admitted_share(const Selector& selector, size_t size) {
    if (!selector) {
        return 1;
    }
    Random random(0);
    size_t admitted = 0;
    for (size_t i = 0; i < kSampledIds; ++i) {
        admitted += selector.is_member(static_cast<idx_t>(random.below(size))) ? 1 : 0;
    }
    const auto count = static_cast<double>(admitted);
    return (count - std::sqrt(count * (1 - count / kSampledIds)) / 2 + 0.01) / kSampledIds;
}

class Searcher {
public:
    Searcher(const FlatCodes& rows, const HNSWView* graph, const EdgeCodes& edges, Core core,
             const SearchGoal& goal)
        : rows_(rows), edges_(edges), store_(rows.store), goal_(goal), scorer_(rows, core) {
        if (graph != nullptr) {
            level_search_.emplace(*graph, scorer_);
        }
        if (graph != nullptr && edges) {
            edge_search_.emplace(*graph, edges, store_, scorer_);
        }
    }

    /// @param ef  0 scores every row
    const Scratch<Scored>& run(const FloatQuery& query, size_t ef) {
        scorer_.set_query(query);
        if (edge_search_) {
            estimator_.emplace(*edges_.codec, query);
        }
        if (rows_.options.two_stage && !goal_.is_range()) {
            scorer_.allow_skipping();
        }
        if (ef == 0 || !walk(ef)) {
            score_all();
        }
        // The candidates that may be among the results, whatever the errors of their scores.
        margins_.clear();
        lowers_.clear();
        for (const Candidate& candidate : admitted_) {
            margins_.push_back(scorer_.margin(candidate.node, goal_.is_range()));
            lowers_.push_back(
                std::max(std::numeric_limits<float>::lowest(), candidate.score - margins_.back()));
        }
        const float threshold = admitted_.size() > goal_.k
                                    ? kernels().kth_largest(lowers_.data(), lowers_.size(), goal_.k)
                                    : goal_.min_score;
        found_.clear();
        for (size_t i = 0; i < admitted_.size(); ++i) {
            if (const NodeId node = admitted_[i].node;
                admitted_[i].score + margins_[i] >= threshold) {
                found_.push_back({0, 0, node, node});
            }
        }
        scorer_.score_results(found_);
        goal_.keep_best(found_);
        return found_;
    }

    size_t distances() const {
        return scored_in_order_ + edge_hops() + (level_search_ ? level_search_->distances : 0);
    }
    size_t hops() const { return edge_hops() + (level_search_ ? level_search_->hops : 0); }

private:
    /// A hop along edge codes scores one node.
    size_t edge_hops() const { return edge_search_ ? edge_search_->hops : 0; }

    /// Follows the edge codes if there are any. Where they are no guide among the nodes that it
    /// ends at, it goes on without them: from there, or from where level 1 leads if that is better.
    const Scratch<Candidate>& search_lowest_level(Candidate start, size_t ef) {
        if (edge_search_) {
            const Scratch<Candidate>& best = edge_search_->search(*estimator_, start.node, ef);
            if (edge_search_->was_reliable()) {
                return best;
            }
            start = std::min(best[0], level_search_->descend(0));
        }
        return level_search_->search(start, 0, ef);
    }

    /// Fills admitted_, unless the candidate list grows too wide to be worth it.
    bool walk(size_t ef) {
        // A hop along edge codes costs so little that it does the work of level 1 too.
        Candidate start = level_search_->descend(edge_search_ ? 1 : 0);
        for (;; ef *= 4) {
            const Scratch<Candidate>& candidates = search_lowest_level(start, ef);
            admitted_.clear();
            admitted_.reserve(candidates.size());
            std::copy_if(candidates.begin(), candidates.end(), std::back_inserter(admitted_),
                         [&](const Candidate& candidate) {
                             return goal_.selector.is_member(candidate.node);
                         });
            // The edge of a candidate list is thin, so the range must end well inside it.
            const Candidate middle =
                candidates[std::min(candidates.size(), std::max(ef, RowScorer::kLeastJudged)) / 2];
            if (goal_.is_range() ? middle.score < goal_.min_score
                                 : admitted_.size() >= std::min(goal_.k, store_.size())) {
                return true;
            }
            start.score = scorer_.score(start.node);  // The precision may have changed.
            if (4 * ef * kRowsPerEf >= store_.size()) {
                return false;
            }
        }
    }

    void score_all() {
        admitted_.clear();
        for (NodeId node = 0; node < store_.size(); ++node) {
            if (goal_.selector.is_member(node)) {
                admitted_.push_back({0, node});
            }
        }
        scorer_.score_nodes(admitted_.data(), admitted_.size());
        scored_in_order_ += admitted_.size();
    }

    const FlatCodes& rows_;
    const EdgeCodes& edges_;
    const CodeStore& store_;
    const SearchGoal& goal_;
    RowScorer scorer_;
    std::optional<LevelSearch> level_search_;
    std::optional<EdgeSearch> edge_search_;
    std::optional<EdgeScorer> estimator_;
    Scratch<Candidate> admitted_;
    Scratch<float> margins_;
    Scratch<float> lowers_;
    Scratch<Scored> found_;
    size_t scored_in_order_ = 0;
};

}  // namespace

void search_hnsw(const FlatCodes& rows, const HNSWView* graph, const EdgeCodes& edges, Core core,
                 size_t ef, const HostHNSW& host, ResultHandler& results) {
    const SearchGoal& goal = results.goal();
    const size_t size = rows.store.size();
    const size_t wanted = std::min(size, std::max(ef, goal.is_range() ? 1 : goal.k));
    const double share = admitted_share(goal.selector, size);
    const auto candidates = static_cast<size_t>(static_cast<double>(wanted) / std::min(share, 1.0));
    const bool widened = candidates > ef;
    const bool walks = graph != nullptr && !(widened && candidates * kRowsPerEf >= size);

    const size_t n = results.query_count();
    std::atomic<size_t> distances{0};
    std::atomic<size_t> hops{0};
    parallel_ranges(n, queries_per_task(n, kMostTaskQueries), [&](size_t first, size_t count) {
        const QueryBatch batch(rows, rows.penalty(), count, results.query(first));
        SearchGoal raw_goal = goal;
        Searcher searcher(rows, graph, edges, core, raw_goal);
        for (size_t q = 0; q < count; ++q) {
            ScoreMap map = score_map(rows, batch[q]);
            raw_goal = results.raw_goal(map);
            results.deliver(first + q, searcher.run(batch[q], walks ? candidates : 0), map);
        }
        distances += searcher.distances();
        hops += searcher.hops();
    });
    host.count_work(n, distances, hops);
}

}  // namespace faiss_bebr
