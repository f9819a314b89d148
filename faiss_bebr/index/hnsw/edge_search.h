#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_bebr/index/hnsw/edge_codes.h"
#include "faiss_bebr/index/hnsw/row_scorer.h"
#include "faiss_bebr/index/hnsw/tables.h"
#include "faiss_bebr/index/hnsw/visited_table.h"
#include "faiss_bebr/scan/hit_queue.h"
#include "faiss_bebr/scan/kth_best.h"

namespace faiss_bebr {

/// Best-first search on the lowest level of a graph with edge codes. It visits the nodes whose
/// estimated scores would enter the candidate list, several at a time, so that their bytes load
/// together. Only those get a real score. For one thread.
class EdgeSearch {
public:
    EdgeSearch(const HNSWView& graph, const EdgeCodes& edges, const CodeStore& store,
               RowScorer& scorer);
    ~EdgeSearch();
    EdgeSearch(const EdgeSearch&) = delete;
    EdgeSearch& operator=(const EdgeSearch&) = delete;

    /// The best `ef` of the visited nodes and a few more, best first. It may raise the precision of
    /// the scorer.
    const Scratch<Candidate>& search(const EdgeScorer& estimator, NodeId start, size_t ef);
    /// False if a search without edge codes may well find better nodes than that one did.
    bool was_reliable() const { return was_reliable_; }

    size_t hops = 0;

private:
    void search_once(const EdgeScorer& estimator, NodeId start);
    void forget_visits();
    /// Adds a node to visited_nodes_, unless it is there.
    void visit(Candidate estimate);
    /// Visits about `count` of the nodes of the frontier, those with the best estimates.
    void visit_best(size_t count);
    void raise_threshold(const Candidate* nodes, size_t n);
    void write_best();
    /// Scores n visited nodes, and adds their unvisited neighbors to the frontier if the estimates
    /// of those reach the threshold.
    void expand(const EdgeScorer& estimator, Candidate* nodes, size_t n);

    const HNSWView& graph_;
    const CodeStore& records_;
    const CodeStore& store_;
    RowScorer& scorer_;
    VisitedTable<EdgeSearch> visited_;
    Scratch<Candidate> visited_nodes_;  ///< in the order of their visits
    HitQueue frontier_;                 ///< a node may be there once for each edge to it
    HitBuffer picked_;
    Scratch<Candidate> best_;
    size_t ef_ = 0;
    KthBest worst_{0, 0};  ///< of the best ef_ scores
    float threshold_ = 0;  ///< just above that
    float shortfall_ = 0;  ///< by how much estimates have lately been below the scores
    bool was_reliable_ = true;
};

}  // namespace faiss_bebr
