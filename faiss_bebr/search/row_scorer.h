#pragma once

#include <cstddef>
#include <cstdint>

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

/// Rough keys of one query against the store of a graph, from weights rounded to bytes.
class RowScorer {
public:
    RowScorer(const CodeStore& store, Penalty penalty);

    void set_query(const float* weights, float base);
    /// Lets score_above skip tails, for the query that was set last.
    void allow_skipping(const Codec& codec, const float* weights);

    void prefetch(Node node) const {
        prefetch_bytes(store_.head(node), head_bytes_ + kFactorBytes);
    }
    /// Sets the key of each of n nodes.
    void score(Near* nodes, size_t n) const;
    /// The same, but a node whose head says that it will not reach `floor` keeps the head's
    /// estimate. A walk waits for memory, and most nodes are out after one cache line.
    /// @param lift  by how much heads have lately underrated the nodes that reached it; updated
    void score_above(Near* nodes, size_t n, float floor, float& lift) const;
    float key(Node node) const;
    /// How far a node's rough key may be from its exact one.
    float margin(Node node, bool against_radius = false) const;

private:
    Terms terms(const uint8_t* head) const { return {head + head_bytes_, nullptr, penalty_}; }

    const CodeStore& store_;
    Penalty penalty_;
    size_t head_bytes_;
    size_t tail_bytes_;
    RowWeights head_;
    RowWeights tail_;
    float base_ = 0;
    float slope_ = 1;
    float room_ = 0;
};

}  // namespace faiss_bebr
