#pragma once

#include <vector>

#include "faiss_bebr/index/hnsw/tables.h"

// A node's *anchor* is a neighbor on the lowest level that has a lower number and links back to it.
// If every node but the first has one, those edges form a tree, so a walk can get from any node to
// any other. Whether a node has one shows in its own neighbors, so a change needs to look only at
// the ends of the edges that it drops, and nothing is stored.

namespace faiss_bebr {

/// The lowest level of a graph during a change.
class LowestLevel {
public:
    virtual ~LowestLevel() = default;

    /// False for a node that the change removes. No other node links to it.
    virtual bool contains(NodeId /*node*/) const { return true; }
    /// A graph in which the node has its present neighbors. Threads may call it side by side.
    virtual HNSWView graph_of(NodeId node) const = 0;
    virtual void set_neighbors(NodeId node, const std::vector<NodeId>& neighbors) = 0;
};

/// Gives an anchor to each of the nodes that lacks one, and leaves no other node without.
void anchor(LowestLevel& level, const std::vector<NodeId>& nodes);

}  // namespace faiss_bebr
