#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "faiss_bebr/index/flat_codes.h"
#include "faiss_bebr/index/hnsw/edge_codec.h"
#include "faiss_bebr/index/hnsw/tables.h"

namespace faiss_bebr {

/// The codes of the edges of a graph's lowest level. A copy is cheap, and keeps what it held.
struct EdgeCodes {
    std::shared_ptr<const EdgeCodec> codec;  ///< null without Options::edge_bits, or without nodes
    CodeStore records;                       ///< one for each node

    explicit operator bool() const { return codec != nullptr; }

    /// Fits a model to the graph, and encodes all its edges.
    static EdgeCodes fitted(const FlatCodes& rows, const HNSWView& graph);
    /// Those of a state whose rows and graph have been checked. Throws unless they fit.
    static EdgeCodes restored(const FlatCodes& rows, const IndexState& state);

    /// Whether the model is worth keeping for a graph that has grown to this.
    bool suits(const FlatCodes& rows, const HNSWView& graph) const;
    /// Adds the records of the graph's new nodes, and renews those of the changed ones; or throws,
    /// and changes nothing.
    void extend(const CodeStore& store, const HNSWView& graph,
                const std::vector<ChangedNode>& changed);
    /// The same with node i where node order[i] was.
    EdgeCodes permuted(const std::vector<NodeId>& order) const;
};

/// New records for some nodes. Making them only reads, so searches go on meanwhile.
class EdgePlan {
public:
    /// @param graph  need hold the neighbors of the changed nodes only
    EdgePlan(const EdgeCodes& edges, const CodeStore& store, const HNSWView& graph,
             std::vector<ChangedNode> changed);

    /// Makes private what `apply` changes, so that it cannot throw.
    void reserve(EdgeCodes& edges) const;
    void apply(EdgeCodes& edges) const;

private:
    std::vector<ChangedNode> changed_;
    size_t record_size_;
    std::vector<uint8_t> records_;
};

}  // namespace faiss_bebr
