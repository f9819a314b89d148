#pragma once

#include <cstddef>
#include <optional>

#include "faiss_bebr/index/admitted_rows.h"
#include "faiss_bebr/index/hnsw/edge_search.h"
#include "faiss_bebr/index/hnsw/level_search.h"
#include "faiss_bebr/index/hnsw/search.h"

namespace faiss_bebr {

/// How a query looks for its results.
struct Walk {
    size_t ef = 0;     ///< the length of its first candidate list; 0 scores every admitted row
    size_t usual = 0;  ///< the length without a selector; 0 if no row may be left out
    /// The longest list that costs less than scoring every admitted row.
    size_t most = 0;
};

/// The length that keeps the recall of a list of the usual one, where a share of the nodes is
/// admitted.
size_t widened(size_t usual, size_t k, double share);

/// Searches a graph for one query after another. It borrows everything. For one thread.
class Searcher {
public:
    /// @param admitted  null without a selector
    Searcher(const SearchedGraph& graph, const AdmittedRows* admitted);

    /// The results, best first. The candidate list widens until it holds enough admitted nodes, or
    /// the whole range. Where that would cost more, every admitted row is scored instead.
    const Scratch<Scored>& run(CodecQueries query, const SearchGoal& goal, const Walk& walk);

    size_t distances() const {
        return scored_in_order_ + edge_hops() + (level_search_ ? level_search_->distances : 0);
    }
    size_t hops() const { return edge_hops() + (level_search_ ? level_search_->hops : 0); }

private:
    /// A hop along edge codes scores one node.
    size_t edge_hops() const { return edge_search_ ? edge_search_->hops : 0; }
    const Scratch<Candidate>& search_lowest_level(Candidate start, size_t ef);
    /// Fills candidates_, unless the candidate list grows too wide to be worth it.
    bool walk_graph(const SearchGoal& goal, const Walk& walk);
    /// Fills it from all admitted rows.
    /// @param kept  if not 0, rows whose heads lie well behind the best so many are left out
    void score_admitted(size_t kept);
    const Scratch<Scored>& results(const SearchGoal& goal);

    const SearchedGraph& graph_;
    const AdmittedRows* admitted_;
    const Selector selector_;
    RowScorer scorer_;
    std::optional<LevelSearch> level_search_;
    std::optional<EdgeSearch> edge_search_;
    std::optional<EdgeScorer> estimator_;
    Scratch<Candidate> candidates_;  ///< all admitted
    Scratch<float> margins_;
    Scratch<float> lowers_;
    Scratch<Scored> found_;
    size_t scored_in_order_ = 0;
};

}  // namespace faiss_bebr
