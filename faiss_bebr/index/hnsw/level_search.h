#pragma once

#include <cstddef>
#include <cstdint>

#include "faiss_bebr/index/hnsw/row_scorer.h"
#include "faiss_bebr/index/hnsw/tables.h"
#include "faiss_bebr/index/hnsw/visited_table.h"

namespace faiss_bebr {

/// Best-first search on the levels of a graph: HNSW's SEARCH-LAYER. For one thread.
class LevelSearch {
public:
    LevelSearch(const HNSWView& graph, RowScorer& scorer);
    ~LevelSearch();
    LevelSearch(const LevelSearch&) = delete;
    LevelSearch& operator=(const LevelSearch&) = delete;

    /// Walks greedily from the entry down to `level`, and returns where that level starts.
    Candidate descend(size_t level);
    /// The best `ef` nodes that a search of one level finds, best first. If the scorer cannot tell
    /// them apart, the search is repeated at a higher precision. If central nodes crowd out the
    /// others, the best `ef` of those are searched for too, and join them.
    /// @param visited  if not null, receives every node that was scored
    const Scratch<Candidate>& search(Candidate start, size_t level, size_t ef,
                                     Scratch<Candidate>* visited = nullptr);

    size_t distances = 0;
    size_t hops = 0;

private:
    struct Slot {
        Candidate candidate;
        bool expanded;
    };
    class CandidateList;

    /// One search at the present precision, into candidates_.
    void search_once(Candidate start, size_t level, size_t ef);
    /// Repeats the last search for as long as the scorer asks for a higher precision.
    void sharpen(size_t level, size_t ef);
    /// Adds to candidates_ what a search finds that puts central nodes last.
    void search_outside_core(size_t level, size_t ef);
    /// Gives a central node the lowest score during that search.
    Candidate ranked(Candidate candidate) const;
    void forget_visits();
    void start_at(Candidate start);
    /// Adds the node's new neighbors to visited_nodes_, and starts to load their codes.
    void visit_neighbors(NodeId node, size_t level);
    /// Scores the next of the visited nodes before `end`, at most PendingTails::kMost.
    void score_heads(size_t end, float threshold, PendingTails& pending);
    /// Moves those that reach the candidate list into it, and forgets the others.
    void admit(PendingTails& pending, CandidateList& candidates);

    const HNSWView& graph_;
    RowScorer& scorer_;
    float head_bias_ = 0;
    bool avoids_core_ = false;
    VisitedTable<LevelSearch> visited_;
    Scratch<Candidate> visited_nodes_;  ///< in the order of their visits
    size_t visited_count_ = 0;
    size_t scored_count_ = 0;  ///< how many of them have a score
    Scratch<Candidate> candidates_;
    Scratch<Slot> slots_;
};

}  // namespace faiss_bebr
