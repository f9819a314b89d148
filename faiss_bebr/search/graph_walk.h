#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/scan/query.h"
#include "faiss_bebr/search/graph.h"

namespace faiss_bebr {

/// A node and its rough key.
struct Near {
    float key;
    Node node;

    /// Best first. Of equal keys the later node, so that a walk among duplicates ends at the
    /// newest.
    bool operator<(const Near& other) const {
        return key != other.key ? key > other.key : node > other.node;
    }
};

/// Rough keys of one query against a store of whole rows, from weights rounded to bytes.
class RowScorer {
public:
    RowScorer(const CodeStore& store, Penalty penalty);

    void set_query(const float* weights, float base);
    void prefetch(Node node) const {
        const uint8_t* row = store_.row(node);
        for (size_t line = 0; line < prefetched_bytes_; line += 64) {
            __builtin_prefetch(row + line);
        }
        __builtin_prefetch(row + sign_bytes_ + kFactorBytes - 1);
    }
    /// Sets the key of each of n nodes.
    void score(Near* nodes, size_t n) const;
    float key(Node node) const;
    /// How far a node's rough key may be from its exact one.
    float margin(Node node, bool against_radius = false) const;

private:
    Terms terms(const uint8_t* row) const { return {row + sign_bytes_, nullptr, penalty_}; }

    const CodeStore& store_;
    Penalty penalty_;
    size_t sign_bytes_;
    size_t prefetched_bytes_;
    RowWeights weights_;
    float base_ = 0;
};

/// Best-first search on the levels of a graph. For one thread.
class Walker {
public:
    Walker(const Graph& graph, const RowScorer& scorer);
    ~Walker();
    Walker(const Walker&) = delete;
    Walker& operator=(const Walker&) = delete;

    /// Walks greedily from the entry down to `level`, and returns where that level starts.
    Near descend(size_t level);
    /// The best `width` nodes that a search of one level finds, best first.
    /// @param met  if not null, receives every node that was scored
    const std::vector<Near>& search(Near start, size_t level, size_t width,
                                    std::vector<Near>* met = nullptr);

    size_t distances = 0;
    size_t hops = 0;

private:
    /// Marks the node, and says whether it was new.
    bool first_visit(Node node) {
        const uint64_t bit = uint64_t{1} << (node % 64);
        const bool fresh = (visited_[node / 64] & bit) == 0;
        visited_[node / 64] |= bit;
        return fresh;
    }
    void forget_visits();
    size_t expand(Node node, size_t level);

    const Graph& graph_;
    const RowScorer& scorer_;
    std::vector<uint64_t> visited_;
    std::vector<Near> met_;  ///< in the order of their visits
    size_t met_count_ = 0;
    std::vector<Near> beam_;
    std::vector<uint8_t> expanded_;  ///< beside beam_
};

}  // namespace faiss_bebr
