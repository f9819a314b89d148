#include "faiss_bebr/index/hnsw/edge_search.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "faiss_bebr/base/best_first.h"

namespace faiss_bebr {

namespace {

constexpr float kLowest = std::numeric_limits<float>::lowest();
constexpr float kInfinity = std::numeric_limits<float>::infinity();
constexpr size_t kUsualVisits = 256;

// Speed at equal recall in the `high-recall-graph` benchmark sets these.

/// The nodes that are taken from the frontier at once: few while each step still leads nearer to
/// the query, and more as the search goes on.
constexpr size_t kLeastPicked = 2;
constexpr size_t kVisitsPerPicked = 6;
constexpr size_t kMostPicked = 32;
/// Each pick passes over a frontier that grows with `ef`, so a wide search takes more at once.
constexpr size_t kEfPerPicked = 16;
constexpr size_t kEfPerNewScore = 32;
/// The nodes whose bytes load together. A few that would be left over join the last group.
constexpr size_t kGroup = 8;
constexpr size_t kMostGroup = kGroup + kGroup / 2;

// Recall in the `awkward` benchmark sets these.

/// The rounding and the shortfall that the estimates may have, as shares of the spread of the best
/// scores.
constexpr float kMostEstimateNoise = 0.5F;
constexpr float kMostShortfall = 0.2F;
/// So many more than `ef` are kept. They may yet prove better in floats, and their spread shows
/// whether the scores are precise enough; among few nodes, near ties come by chance.
constexpr size_t kSpareNodes = 24;
/// Of the latest error of an estimate in the shortfall.
constexpr float kErrorWeight = 1.0F / 16;

}  // namespace

EdgeSearch::EdgeSearch(const HNSWView& graph, const EdgeCodes& edges, const CodeStore& store,
                       RowScorer& scorer)
    : graph_(graph), records_(edges.records), store_(store), scorer_(scorer), visited_(graph.size) {
    visited_nodes_.reserve(kUsualVisits);
}

EdgeSearch::~EdgeSearch() {
    forget_visits();
}

void EdgeSearch::forget_visits() {
    for (const Candidate& one : visited_nodes_) {
        visited_.forget(one.node);
    }
    visited_nodes_.clear();
}

void EdgeSearch::visit(Candidate estimate) {
    if (!visited_.has(estimate.node)) {
        visited_nodes_.push_back(estimate);
        visited_.first_visit(estimate.node);
        prefetch_line(graph_.offsets + estimate.node);
    }
}

void EdgeSearch::visit_best(size_t count) {
    const Hits picked = frontier_.pop(count, threshold_, picked_);
    for (size_t i = 0; i < picked.count; ++i) {
        visit({picked.scores[i], picked.tags[i]});
    }
}

void EdgeSearch::raise_threshold(const Candidate* nodes, size_t n) {
    float scores[kMostGroup];
    std::transform(nodes, nodes + n, scores, [](Candidate one) { return one.score; });
    const size_t before = worst_.size();
    worst_.add(scores, n);
    // Raising passes over ef scores, so a wide search waits until it has several new ones.
    if (worst_.size() > before && worst_.size() >= ef_ + ef_ / kEfPerNewScore) {
        worst_.raise();
        // A tie is not worth a visit, or a search would pass through a whole crowd of duplicates.
        threshold_ = std::nextafter(worst_.value(), kInfinity);
    }
}

void EdgeSearch::write_best() {
    best_ = visited_nodes_;
    sort_best_first(best_);
    best_.resize(std::min(best_.size(), ef_ + kSpareNodes));
}

void EdgeSearch::expand(const EdgeScorer& estimator, Candidate* nodes, size_t n) {
    float estimates[kMostGroup];
    std::transform(nodes, nodes + n, estimates, [](Candidate one) { return one.score; });
    scorer_.score_nodes(nodes, n);
    for (size_t i = 0; i < n; ++i) {
        // The start has no estimate.
        if (const float error = nodes[i].score - estimates[i]; std::isfinite(error)) {
            shortfall_ += kErrorWeight * (error - shortfall_);
        }
    }
    raise_threshold(nodes, n);
    Hits hits = frontier_.with_room(n * graph_.nb_neighbors(0));
    size_t count = hits.count;
    const int32_t* lists[kMostGroup];
    for (size_t i = 0; i < n; ++i) {
        lists[i] = graph_.neighbors + graph_.start(nodes[i].node, 0);
        estimator.score(records_.head(nodes[i].node), nodes[i].score, threshold_,
                        i * EdgeBlock::kMaxWidth, hits);
    }
    const size_t size = graph_.size;
    const NodeId visited = nodes[0].node;
    for (size_t i = count; i < hits.count; ++i) {
        // No branch on whether a node is new, which is as good as random.
        const NodeId listed =
            lists[hits.tags[i] / EdgeBlock::kMaxWidth][hits.tags[i] % EdgeBlock::kMaxWidth];
        const NodeId neighbor = listed < size ? listed : visited;
        hits.scores[count] = hits.scores[i];
        hits.tags[count] = neighbor;
        count += visited_.has(neighbor) ? 0 : 1;
    }
    frontier_.resize(count);
}

void EdgeSearch::search_once(const EdgeScorer& estimator, NodeId start) {
    forget_visits();
    worst_ = {ef_, -kInfinity};
    threshold_ = kLowest;
    frontier_.resize(0);
    shortfall_ = 0;
    visit({kInfinity, start});
    const size_t record_size = records_.layout().block_bytes();
    const size_t most_picked = std::max(kMostPicked, ef_ / kEfPerPicked);
    // The bytes of one group of nodes load while the group before it is expanded.
    for (size_t done = 0, loading = 0; done < visited_nodes_.size() || frontier_.size() > 0;) {
        if (loading == visited_nodes_.size()) {
            visit_best(std::min(kLeastPicked + done / kVisitsPerPicked, most_picked));
        }
        Candidate* const nodes = visited_nodes_.data();
        const size_t left = visited_nodes_.size() - loading;
        const size_t end = loading + (left <= kMostGroup ? left : kGroup);
        for (size_t i = loading; i < end; ++i) {
            prefetch_code(store_, nodes[i].node);
            prefetch_bytes(records_.head(nodes[i].node), record_size);
        }
        if (done < loading) {
            expand(estimator, nodes + done, loading - done);
        }
        for (size_t i = loading; i < end; ++i) {
            prefetch_bytes(graph_.neighbors + graph_.start(nodes[i].node, 0),
                           graph_.nb_neighbors(0) * sizeof(int32_t));
        }
        done = loading;
        loading = end;
    }
    hops += visited_nodes_.size();
    write_best();
}

const Scratch<Candidate>& EdgeSearch::search(const EdgeScorer& estimator, NodeId start, size_t ef) {
    ef_ = std::min(std::max(ef, RowScorer::kLeastJudged), graph_.size);
    search_once(estimator, start);
    if (scorer_.is_crowded(best_)) {
        was_reliable_ = false;
        return best_;
    }
    while (scorer_.sharpen_for(best_)) {
        search_once(estimator, best_[0].node);
    }
    // Not the first, which may be copies of the query.
    const Candidate near = best_[best_.size() / 4];
    // Where copies of one vector fill the list, the few nodes behind them say nothing.
    const bool is_crowd = near.score == best_[best_.size() * 3 / 4].score;
    const float spread = is_crowd ? 0 : near.score - best_.back().score;
    // A search picks the estimates that are too high. If they fall short all the same, the codes
    // miss a part of each edge, as they do where the centre is far away. And if a search ends
    // in a far clump, it may have missed the few edges that lead out.
    was_reliable_ =
        estimator.rounding_noise(records_.head(near.node)) < kMostEstimateNoise * spread &&
        shortfall_ < kMostShortfall * spread &&
        !estimator.is_in_far_clump(records_.head(near.node), near.score, spread);
    return best_;
}

}  // namespace faiss_bebr
