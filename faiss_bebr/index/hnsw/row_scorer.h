#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "faiss_bebr/index/flat_codes.h"
#include "faiss_bebr/index/hnsw/core.h"
#include "faiss_bebr/index/hnsw/tables.h"
#include "faiss_bebr/scan/goal.h"
#include "faiss_bebr/scan/rounded_weights.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

/// A node and its rough score.
struct Candidate {
    float score;
    NodeId node;

    /// Best first. Of equal scores the later node, so that a walk among duplicates ends at the
    /// newest.
    bool operator<(const Candidate& other) const {
        return score != other.score ? score > other.score : node > other.node;
    }
};

/// Nodes whose heads have been read, and whose tails are on their way.
struct PendingTails {
    static constexpr size_t kMost = 64;

    size_t count = 0;
    std::array<size_t, kMost> positions;  ///< in the array of nodes
    std::array<float, kMost> scales;
    std::array<float, kMost> head_scores;     ///< as if the tail added nothing
    std::array<const uint8_t*, kMost> bytes;  ///< of the tails
};

/// How a RowScorer scores, from the quickest way to the most precise.
enum class Precision : uint8_t {
    Bytes,   ///< weights rounded to bytes
    Floats,  ///< weights as they are
    Direct,  ///< a DirectDistance; L2 only
};

/// Scores of one query against the store of a graph, no more precise than the search needs.
class RowScorer {
public:
    RowScorer(const FlatCodes& rows, Core core);

    /// Borrows the query, and starts at Precision::Bytes.
    void set_query(CodecQueries query);
    /// Makes a node's reconstruction the query.
    /// @param centre_weights  as StoredQueries has them
    void set_stored_query(NodeId node, const std::vector<float>& centre_weights,
                          Precision precision);
    /// Lets score_heads skip tails, for the query that was set last.
    void allow_skipping();

    Precision precision() const { return precision_; }
    /// Moves on to the next precision if this one cannot tell the nodes apart. They must be scored,
    /// and sorted best first.
    /// @return whether it did; their scores are then out of date
    bool sharpen_for(const Scratch<Candidate>& sorted);
    /// sharpen_for judges by the spread of the scores, which fewer nodes do not show.
    static constexpr size_t kLeastJudged = 8;

    /// Whether a node lies in the Core, as the query sees that.
    bool is_central(NodeId node) const { return offset_of(rows_, node) < core_radius_; }
    /// Whether central nodes take up much of a candidate list.
    bool is_crowded(const Scratch<Candidate>& sorted) const;

    void prefetch(NodeId node) const {
        prefetch_bytes(store_.head(node), number_offset_ + number_bytes_);
    }
    /// Sets the score of each of n nodes.
    void score_nodes(Candidate* nodes, size_t n) const;
    /// Estimates the scores of up to PendingTails::kMost nodes from their heads, and picks those
    /// that may reach `threshold`. A walk waits for memory, and most nodes are out after one cache
    /// line.
    void score_heads(Candidate* nodes, size_t first, size_t n, float threshold,
                     PendingTails& pending) const;
    /// Sets their scores.
    /// @param head_bias  by how much heads have lately underrated the nodes that reached
    /// `threshold`; updated
    void score_tails(Candidate* nodes, const PendingTails& pending, float threshold,
                     float& head_bias) const;
    float score(NodeId node) const;
    /// Sets the scores that a search returns, those of a CodeScorer, for the query of set_query.
    void score_results(Scratch<Scored>& results) const;
    /// The standard deviation of the error of a node's score.
    float noise(NodeId node) const;
    /// How far a node's score may be from what a CodeScorer gives.
    float margin(NodeId node, bool against_radius = false) const;

private:
    /// The query as one codec sees it.
    struct Weights {
        FloatQuery query;
        RowWeights head;
        RowWeights tail;
        float noise = 0;  ///< of both
    };

    CentreNumber centre_of(const uint8_t* head) const {
        return load_centre_number(head + number_offset_, number_bytes_);
    }
    const Weights& weights_of(const uint8_t* head) const {
        return weights_[weights_.size() > 1 ? rows_.further->codec_of(centre_of(head)) : 0];
    }
    float base_of(const FloatQuery& query, const uint8_t* head) const {
        return number_bytes_ > 0 ? query.further.of(centre_of(head), query.base) : query.base;
    }
    RowTerms terms(const FloatQuery& query, const uint8_t* head, float base) const {
        return query.terms(head + head_bytes_, head + head_bytes_ + kFactorBytes, base);
    }
    /// Whether heads are scored ahead of their tails.
    bool takes_two_steps() const { return precision_ == Precision::Bytes && weights_.size() == 1; }
    /// How many of the n nodes node_of(i) have the same codec as the first, without a break.
    template <class NodeOf>
    size_t run_length(size_t n, const NodeOf& node_of) const;
    void set_decoded_query(NodeId node);
    void use(Precision precision);
    /// Calls take(i, query, code, signed sum of its weights) for the n nodes node_of(i).
    template <class NodeOf, class Take>
    void for_each_sum(size_t n, const NodeOf& node_of, const Take& take) const;
    void score_precisely(Candidate* nodes, size_t n) const;
    /// Errors cancel between two codes, but for the share of their bits in which they differ.
    float share_that_differs(NodeId a, NodeId b) const;

    const FlatCodes& rows_;
    const CodeStore& store_;
    size_t head_bytes_;
    size_t tail_bytes_;
    size_t number_offset_;  ///< from the start of a head
    size_t number_bytes_;
    Core core_;
    Scratch<Weights> weights_;  ///< for each codec
    float core_radius_ = 0;
    AlignedVector<float> stored_weights_;
    std::vector<uint8_t> stored_code_;  ///< the query, if it has no floats
    std::vector<float> decoded_;
    std::optional<QueryBatch> decoded_query_;

    Precision precision_ = Precision::Bytes;
    float slope_ = 1;
    float tail_allowance_ = 0;
    mutable std::optional<DirectDistance> direct_;
    mutable Scratch<uint8_t> codes_;  ///< room for a few
};

}  // namespace faiss_bebr
