#include "faiss_bebr/index/hnsw/searcher.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <iterator>
#include <limits>

namespace faiss_bebr {

namespace {

// Speed and recall in the `filters` benchmark set these constants.

/// Among more admitted rows than this, a tail is read only if its head comes near the best
/// kLeastKept + kKeptPerResult * k.
constexpr size_t kFewRows = 4096;
constexpr size_t kLeastKept = 96;
constexpr size_t kKeptPerResult = 4;
/// Fewer admitted nodes in a candidate list do not tell their share.
constexpr size_t kLeastTelling = 4;

/// A list grows a little less than the share that is admitted falls.
constexpr double kWideningPower = 0.87;
/// Under a narrow selector, a candidate list holds so many admitted nodes for each result.
constexpr double kAdmittedPerResult = 1.6;
/// A list that is at least this share of what its own nodes ask for will do.
constexpr double kEnoughWidth = 0.55;

}  // namespace

size_t widened(size_t usual, size_t k, double share) {
    const double results = static_cast<double>(k) * (1 + (kAdmittedPerResult - 1) * (1 - share));
    return static_cast<size_t>(
        std::max(static_cast<double>(usual) / std::pow(share, kWideningPower), results / share));
}

Searcher::Searcher(const SearchedGraph& graph, const AdmittedRows* admitted)
    : graph_(graph),
      admitted_(admitted),
      selector_(admitted != nullptr ? admitted->ids().selector() : Selector()),
      scorer_(graph.rows, graph.core) {
    if (graph.view != nullptr) {
        level_search_.emplace(*graph.view, scorer_);
    }
    if (graph.view != nullptr && graph.edges) {
        edge_search_.emplace(*graph.view, graph.edges, graph.rows.store, scorer_);
    }
}

const Scratch<Scored>& Searcher::run(CodecQueries query, const SearchGoal& goal, const Walk& walk) {
    scorer_.set_query(query);
    if (edge_search_ && walk.ef > 0) {
        estimator_.emplace(*graph_.edges.codec, query[0]);
    }
    const bool may_skip = graph_.rows.options.two_stage && !goal.is_range();
    if (may_skip) {
        scorer_.allow_skipping();
    }
    if (walk.ef == 0 || !walk_graph(goal, walk)) {
        const bool skips = may_skip && admitted_ != nullptr && walk.usual > 0;
        score_admitted(skips ? std::max(walk.usual, kLeastKept + kKeptPerResult * goal.top_size())
                             : 0);
    }
    return results(goal);
}

/// Scores in floats the candidates that may be among the results, whatever the errors of their
/// scores.
const Scratch<Scored>& Searcher::results(const SearchGoal& goal) {
    margins_.clear();
    lowers_.clear();
    for (const Candidate& candidate : candidates_) {
        margins_.push_back(scorer_.margin(candidate.node, goal.is_range()));
        lowers_.push_back(ordered(candidate.score - margins_.back()));
    }
    const float threshold = candidates_.size() > goal.k
                                ? kernels().kth_largest(lowers_.data(), lowers_.size(), goal.k)
                                : goal.min_score;
    found_.clear();
    for (size_t i = 0; i < candidates_.size(); ++i) {
        if (const NodeId node = candidates_[i].node;
            candidates_[i].score + margins_[i] >= threshold) {
            found_.push_back({0, 0, node, node});
        }
    }
    scorer_.score_results(found_);
    goal.keep_best(found_);
    return found_;
}

/// Follows the edge codes if there are any. Where they are no guide among the nodes that it ends
/// at, it goes on without them: from there, or from where level 1 leads if that is better.
const Scratch<Candidate>& Searcher::search_lowest_level(Candidate start, size_t ef) {
    if (edge_search_) {
        const Scratch<Candidate>& best = edge_search_->search(*estimator_, start.node, ef);
        if (edge_search_->was_reliable()) {
            return best;
        }
        start = std::min(best[0], level_search_->descend(0));
    }
    return level_search_->search(start, 0, ef);
}

bool Searcher::walk_graph(const SearchGoal& goal, const Walk& walk) {
    const size_t needed = std::min(goal.k, graph_.rows.store.size());
    // A hop along edge codes costs so little that it does the work of level 1 too.
    Candidate start = level_search_->descend(edge_search_ ? 1 : 0);
    for (size_t ef = walk.ef;;) {
        const Scratch<Candidate>& all = search_lowest_level(start, ef);
        candidates_.clear();
        candidates_.reserve(all.size());
        std::copy_if(all.begin(), all.end(), std::back_inserter(candidates_),
                     [&](const Candidate& one) { return selector_.is_member(one.node); });
        // The edge of a candidate list is thin, so the range must end well inside it.
        const Candidate middle =
            all[std::min(all.size(), std::max(ef, RowScorer::kLeastJudged)) / 2];
        const size_t count = candidates_.size();
        // Near this query the selector may admit far fewer than elsewhere.
        const bool is_filtered = admitted_ != nullptr && !goal.is_range();
        const double share =
            static_cast<double>(std::max<size_t>(count, 1)) / static_cast<double>(all.size());
        const size_t asked = is_filtered ? widened(walk.usual, needed, share) : 0;
        const bool is_sparse = static_cast<double>(ef) < kEnoughWidth * static_cast<double>(asked);
        if (goal.is_range() ? middle.score < goal.min_score : count >= needed && !is_sparse) {
            return true;
        }
        start.score = scorer_.score(start.node);  // The precision may have changed.
        // If too few are admitted to tell their share, a wider walk is a gamble, and must be well
        // cheaper than scoring the rows.
        const bool is_gamble = is_filtered && count < kLeastTelling;
        ef = is_filtered && !is_gamble ? std::max(2 * ef, asked) : 4 * ef;
        if ((is_gamble ? 3 * ef : ef) >= walk.most) {
            return false;
        }
    }
}

void Searcher::score_admitted(size_t kept) {
    const size_t size = graph_.rows.store.size();
    const uint64_t* const mask = admitted_ != nullptr ? admitted_->mask() : nullptr;
    const bool is_exact = mask == nullptr || admitted_->ids().has_exact_masks();
    kept = mask != nullptr && count_bits(mask, size) > kFewRows ? kept : 0;
    candidates_.clear();
    std::array<Candidate, 2 * kBlockRows> nodes;
    size_t count = 0;
    PendingTails pending;
    float threshold = -HUGE_VALF;
    float head_bias = 0;
    const auto score = [&](size_t n) {
        scorer_.score_heads(nodes.data(), 0, n, threshold - std::max(head_bias, 0.0F), pending);
        scorer_.score_tails(nodes.data(), pending, kept > 0 ? threshold : HUGE_VALF, head_bias);
        for (size_t i = 0; i < pending.count; ++i) {
            const Candidate one = nodes[pending.positions[i]];
            if (one.score >= threshold && (is_exact || selector_.is_member(one.node))) {
                candidates_.push_back(one);
            }
        }
        if (kept > 0 && candidates_.size() >= 2 * kept) {
            const auto last = candidates_.begin() + static_cast<ptrdiff_t>(kept - 1);
            std::nth_element(candidates_.begin(), last, candidates_.end());
            threshold = last->score;
            candidates_.resize(kept);
        }
        std::copy(nodes.begin() + n, nodes.begin() + count, nodes.begin());
        count -= n;
        scored_in_order_ += n;
    };
    static_assert(PendingTails::kMost == kBlockRows);
    for (size_t first = 0; first < size; first += kBlockRows) {
        const size_t width = std::min(kBlockRows, size - first);
        const uint64_t word =
            mask != nullptr ? mask[first / kBlockRows] : ~uint64_t{0} >> (kBlockRows - width);
        for_each_bit(&word, width, [&](size_t i) {
            nodes[count++].node = static_cast<NodeId>(first + i);
            scorer_.prefetch(static_cast<NodeId>(first + i));
        });
        if (count >= kBlockRows) {
            score(kBlockRows);
        }
    }
    score(count);
}

}  // namespace faiss_bebr
