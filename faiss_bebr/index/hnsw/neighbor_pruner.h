#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/index/flat_codes.h"
#include "faiss_bebr/index/hnsw/level_search.h"

namespace faiss_bebr {

/// Turns stored codes into queries, so that a graph is built without floats. May be shared.
class StoredQueries {
public:
    explicit StoredQueries(const FlatCodes& rows);

    RowScorer scorer() const { return {rows_, core_}; }
    /// Makes the scorer give the scores between `node` and others.
    void set_query_to(RowScorer& scorer, NodeId node, Precision precision) const {
        scorer.set_stored_query(node, centre_weights_, precision);
    }

private:
    const FlatCodes& rows_;
    Core core_;
    std::vector<float> centre_weights_;  ///< Codec::shared_weights, as a FloatQuery has weights
};

/// Chooses a node's neighbors by the heuristic of HNSW (Malkov and Yashunin, 2016), FAISS's
/// shrink_neighbor_list: a candidate is skipped if it is nearer to a chosen one than to the node.
/// Two additions keep a crowd of near-duplicates from closing on itself: a neighbor does not hide
/// candidates many times as far, and those keep half of the slots. A hub, which is near to
/// everything but cannot link to everything, hides only the nodes around it. For one thread.
class NeighborPruner {
public:
    explicit NeighborPruner(const StoredQueries& queries);

    void start(NodeId node);
    /// Gives the scores between the node and others.
    RowScorer& scorer() { return own_; }

    /// Sorts the candidates, and returns at most max_neighbors of them.
    const std::vector<NodeId>& choose(Scratch<Candidate>& candidates, size_t max_neighbors);
    /// The same for a candidate list, drawing on the other nodes that its search visited if it
    /// holds mostly central nodes or a crowd.
    const std::vector<NodeId>& choose(const Scratch<Candidate>& best, Scratch<Candidate>& visited,
                                      size_t max_neighbors);

private:
    /// Sorts the candidates, and scores them again while their order is mostly noise.
    void rank(Scratch<Candidate>& candidates);
    /// Takes from rest_, after the neighbor at `place`, the candidates that it hides.
    void hide_behind(size_t place);
    /// Sets what `gap` needs, at the present precision.
    void score_self();
    /// How unlike the node a candidate is: for L2 and for unit vectors, its squared distance.
    float gap(const Candidate& one) const;
    /// The gap beyond which a candidate is far from the best ones.
    float far_gap(const Scratch<Candidate>& sorted, size_t max_neighbors) const;

    const StoredQueries& queries_;
    RowScorer own_;
    RowScorer other_;
    NodeId node_ = 0;
    float own_score_ = 0;
    float least_gap_ = 0;
    std::vector<NodeId> chosen_;
    Scratch<Candidate> rest_;
    Scratch<Candidate> seen_from_neighbor_;
    Scratch<Candidate> widened_;
};

}  // namespace faiss_bebr
