#include "faiss_bebr/index/hnsw/neighbor_pruner.h"

#include <algorithm>
#include <cmath>
#include <iterator>

namespace faiss_bebr {

namespace {

// Recall in the `graph` benchmark, and the tests with crowds and hubs, set these constants.

/// Of squared distances, so four times as far.
constexpr float kFarFactor = 16;
/// A neighbor hides a candidate only if it is nearer to it by this share, so rounding decides
/// nothing. It plays the part of Vamana's alpha.
constexpr float kSlack = 0.03F;
/// Fewer neighbors than this from a whole candidate list mean that its nodes are all alike.
constexpr size_t kFewNeighbors = 4;
/// A neighbor is a hub if it would leave less than one in so many candidates.
constexpr size_t kHubShare = 16;
/// The slack of a hub. At 0.5, the middle of a cloud would not even hide rows that are unrelated.
constexpr float kHubSlack = 0.4F;

}  // namespace

StoredQueries::StoredQueries(const FlatCodes& rows)
    : rows_(rows), core_(rows), centre_weights_(rows.codec().shared_weights(rows.spec.metric)) {
    kernels().add_scaled(weight_factor(rows.codec(), rows.spec.metric), centre_weights_.data(),
                         nullptr, centre_weights_.size(), centre_weights_.data());
}

NeighborPruner::NeighborPruner(const StoredQueries& queries)
    : queries_(queries), own_(queries.scorer()), other_(queries.scorer()) {}

void NeighborPruner::start(NodeId node) {
    node_ = node;
    queries_.set_query_to(own_, node, Precision::Bytes);
    own_.allow_skipping();
}

void NeighborPruner::score_self() {
    own_score_ = own_.score(node_);
    least_gap_ = own_.noise(node_);
}

void NeighborPruner::rank(Scratch<Candidate>& candidates) {
    for (;;) {
        // Duplicates choose those of nearby ids, so that they form a band and none is left out.
        const auto apart = [&](NodeId node) { return node > node_ ? node - node_ : node_ - node; };
        std::sort(
            candidates.begin(), candidates.end(), [&](const Candidate& a, const Candidate& b) {
                return a.score != b.score
                           ? a.score > b.score
                           : std::pair(apart(a.node), a.node) < std::pair(apart(b.node), b.node);
            });
        if (!own_.sharpen_for(candidates)) {
            return;
        }
        own_.score_nodes(candidates.data(), candidates.size());
    }
}

float NeighborPruner::gap(const Candidate& one) const {
    return std::fabs(own_score_ - one.score) + least_gap_;
}

float NeighborPruner::far_gap(const Scratch<Candidate>& sorted, size_t max_neighbors) const {
    return kFarFactor * gap(sorted[std::min(sorted.size() - 1, max_neighbors / 4)]);
}

void NeighborPruner::hide_behind(size_t place) {
    const Candidate neighbor = rest_[place];
    Candidate* const later = rest_.data() + place + 1;
    const size_t count = rest_.size() - place - 1;
    if (count == 0) {
        return;
    }
    seen_from_neighbor_.assign(later, later + count);
    queries_.set_query_to(other_, neighbor.node, own_.precision());
    other_.score_nodes(seen_from_neighbor_.data(), count);
    const float reach = kFarFactor * gap(neighbor);
    // A long vector has the larger inner product with nearly everything. It must be nearer too.
    const float longer = std::max(other_.score(neighbor.node) - own_score_, 0.0F) / 2;
    const bool is_central = own_.is_central(neighbor.node);
    const auto is_exempt = [&](Candidate one) {
        return gap(one) > reach || (is_central && !own_.is_central(one.node));
    };
    const auto stays = [&](size_t i, float slack) {
        return seen_from_neighbor_[i].score <= later[i].score + slack * gap(later[i]) + longer;
    };
    size_t exposed = 0;
    size_t left = 0;
    for (size_t i = 0; i < count && left < count / kHubShare; ++i) {
        exposed += is_exempt(later[i]) ? 0 : 1;
        left += !is_exempt(later[i]) && stays(i, kSlack) ? 1 : 0;
    }
    const float slack = left < exposed / kHubShare ? kHubSlack : kSlack;
    size_t kept = 0;
    for (size_t i = 0; i < count; ++i) {
        const bool is_kept = stays(i, slack) || is_exempt(later[i]);
        later[kept] = later[i];
        kept += is_kept ? 1 : 0;
    }
    rest_.resize(place + 1 + kept);
}

const std::vector<NodeId>& NeighborPruner::choose(Scratch<Candidate>& candidates,
                                                  size_t max_neighbors) {
    chosen_.clear();
    if (candidates.empty()) {
        return chosen_;
    }

    rank(candidates);
    score_self();
    const float far = far_gap(candidates, max_neighbors);
    const auto is_far = [&](const Candidate& one) {
        return one.score < own_score_ && gap(one) > far;
    };
    const size_t near_neighbors =
        is_far(candidates.back()) ? (max_neighbors + 1) / 2 : max_neighbors;

    rest_ = candidates;
    for (size_t next = 0; next < rest_.size() && chosen_.size() < max_neighbors; ++next) {
        const Candidate neighbor = rest_[next];
        // Two searches may have given the same node.
        if ((chosen_.size() >= near_neighbors && !is_far(neighbor)) ||
            std::find(chosen_.begin(), chosen_.end(), neighbor.node) != chosen_.end()) {
            continue;
        }
        chosen_.push_back(neighbor.node);
        hide_behind(next);
    }
    return chosen_;
}

const std::vector<NodeId>& NeighborPruner::choose(const Scratch<Candidate>& best,
                                                  Scratch<Candidate>& visited,
                                                  size_t max_neighbors) {
    widened_ = best;
    if (best.empty()) {
        return choose(widened_, max_neighbors);
    }
    if (own_.is_crowded(best)) {
        // The best few central nodes stay, and the best of the others take the remaining places.
        const auto is_outer = [&](const Candidate& one) { return !own_.is_central(one.node); };
        widened_.erase(std::remove_if(widened_.begin(), widened_.end(), is_outer), widened_.end());
        widened_.resize(std::min(widened_.size(), max_neighbors / 4 + 1));
        std::copy_if(visited.begin(), visited.end(), std::back_inserter(widened_), is_outer);
        std::sort(widened_.begin(), widened_.end());
        widened_.resize(std::min(widened_.size(), best.size()));
    }
    // Adds the best `count` of the visited nodes that are worse than all so far, and than
    // `threshold`.
    const auto widen = [&](float threshold, size_t count) {
        const Candidate worst = *std::max_element(widened_.begin(), widened_.end());
        const auto end = std::partition(visited.begin(), visited.end(), [&](const Candidate& one) {
            return worst < one && one.score < threshold;
        });
        const auto middle =
            visited.begin() + std::min(end - visited.begin(), static_cast<ptrdiff_t>(count));
        std::partial_sort(visited.begin(), middle, end);
        widened_.insert(widened_.end(), visited.begin(), middle);
    };
    score_self();
    const float far = far_gap(best, max_neighbors);
    if (gap(best.back()) <= far) {
        widen(own_score_ - far, best.size());
    }
    if (choose(widened_, max_neighbors).size() < std::min(kFewNeighbors, max_neighbors) &&
        visited.size() > widened_.size()) {
        widen(widened_.back().score, 16 * best.size());
        choose(widened_, max_neighbors);
    }
    return chosen_;
}

}  // namespace faiss_bebr
