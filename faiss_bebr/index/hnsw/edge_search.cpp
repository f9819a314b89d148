#include "faiss_bebr/index/hnsw/edge_search.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace faiss_bebr {

namespace {

constexpr float kLowest = std::numeric_limits<float>::lowest();
constexpr float kInfinity = std::numeric_limits<float>::infinity();
constexpr float kNoLimit = std::numeric_limits<float>::quiet_NaN();
constexpr size_t kUsualVisits = 256;

// Speed at equal recall in the `high-recall-graph` benchmark sets these.

/// The nodes that are taken from the frontier at once: few while each step still leads nearer to
/// the query, and more as the search goes on.
constexpr size_t kLeastPicked = 2;
constexpr size_t kVisitsPerPicked = 6;
constexpr size_t kMostPicked = 32;
/// Each pick passes over a frontier that grows with `ef`, so a wide search takes more at once.
constexpr size_t kEfPerPicked = 16;
/// The nodes whose bytes load together. A few that would be left over join the last group.
constexpr size_t kGroup = 4;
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

Hits EdgeSearch::frontier_with_room(size_t more) {
    Hits frontier = frontier_.reserve(frontier_size_ + more);
    frontier.count = frontier_size_;
    return frontier;
}

EdgeSearch::EdgeSearch(const HNSWView& graph, const EdgeCodes& edges, const CodeStore& store,
                       RowScorer& scorer)
    : graph_(graph), records_(edges.records), store_(store), scorer_(scorer), visited_(graph.size) {
    visited_nodes_.reserve(kUsualVisits);
    frontier_.reserve(2 * kUsualVisits);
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
    const Kernels& simd = kernels();
    Hits frontier = frontier_with_room(0);
    const float cut =
        frontier.count <= count
            ? threshold_
            : std::max(simd.kth_largest(frontier.scores, frontier.count, count, count / 2),
                       threshold_);
    Hits picked = picked_.reserve(frontier.count);
    simd.hits_between(frontier, cut, kNoLimit, picked);
    for (size_t i = 0; i < picked.count; ++i) {
        visit({picked.scores[i], picked.tags[i]});
    }
    simd.hits_between(frontier, threshold_, cut, frontier);
    frontier_size_ = frontier.count;
}

void EdgeSearch::admit(Candidate candidate) {
    if (best_.size() < ef_ + kSpareNodes) {
        best_.push_back(candidate);
    } else if (!(candidate < best_.back())) {
        return;
    }
    auto at = best_.end() - 1;
    for (; at != best_.begin() && candidate < at[-1]; --at) {
        *at = at[-1];
    }
    *at = candidate;
}

void EdgeSearch::expand(const EdgeScorer& estimator, Candidate* nodes, size_t n) {
    float estimates[kMostGroup];
    std::transform(nodes, nodes + n, estimates, [](Candidate one) { return one.score; });
    scorer_.score_nodes(nodes, n);
    for (size_t i = 0; i < n; ++i) {
        admit(nodes[i]);
        // The start has no estimate.
        if (const float error = nodes[i].score - estimates[i]; std::isfinite(error)) {
            shortfall_ += kErrorWeight * (error - shortfall_);
        }
    }
    // A tie is not worth a visit, or a search would pass through a whole crowd of duplicates.
    threshold_ = best_.size() >= ef_ ? std::nextafter(best_[ef_ - 1].score, kInfinity) : kLowest;
    Hits hits = frontier_with_room(n * graph_.nb_neighbors(0) + kSumLanes);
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
    frontier_size_ = count;
}

void EdgeSearch::search_once(const EdgeScorer& estimator, NodeId start) {
    forget_visits();
    best_.clear();
    threshold_ = kLowest;
    frontier_size_ = 0;
    shortfall_ = 0;
    visit({kInfinity, start});
    const size_t record_size = records_.layout().block_bytes();
    const size_t most_picked = std::max(kMostPicked, ef_ / kEfPerPicked);
    // The bytes of one group of nodes load while the group before it is expanded.
    for (size_t done = 0, loading = 0; done < visited_nodes_.size() || frontier_size_ > 0;) {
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
}

const Scratch<Candidate>& EdgeSearch::search(const EdgeScorer& estimator, NodeId start, size_t ef) {
    ef_ = std::min(std::max(ef, RowScorer::kLeastJudged), graph_.size);
    best_.reserve(ef_ + kSpareNodes);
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
    const float spread = near.score - best_.back().score;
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
