#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <mutex>
#include <vector>

#include "faiss_bebr/index/hnsw/neighbor_pruner.h"
#include "faiss_bebr/index/hnsw/tables.h"

namespace faiss_bebr {

/// What it takes to undo a change, and the insertion of the nodes from `old_size` on. Only the old
/// nodes that a list loses or gains need a record, which is short if neighbors keep their order and
/// new ones come last.
class NeighborUndoLog {
public:
    explicit NeighborUndoLog(size_t old_size) : old_size_(old_size) {}

    /// Changes a node's neighbors, or throws and does not. Threads may call it side by side.
    void set_neighbors(const WritableHNSW& graph, NodeId node, size_t level,
                       const std::vector<NodeId>& neighbors) {
        remember(graph, node, level, neighbors);
        graph.set_neighbors(node, level, neighbors);
    }
    void undo(const WritableHNSW& graph) const;
    /// The old nodes whose lowest level has changed, each once.
    std::vector<ChangedNode> changed_nodes() const;

private:
    struct Edit {
        NodeId node;
        uint16_t level;
        uint16_t slot;  ///< among the old neighbors that stayed
        int32_t lost;   ///< -1 if the slot was gained
    };

    void remember(const HNSWView& graph, NodeId node, size_t level,
                  const std::vector<NodeId>& kept);

    size_t old_size_;
    std::mutex mutex_;
    std::deque<Edit> edits_;
    std::deque<ChangedNode> changes_;
};

/// `from` has chosen `to` as a neighbor, so `to` should get `from`.
struct ReverseEdge {
    NodeId to;
    uint32_t level;
    NodeId from;
};

/// Adds the edges on all threads. A node that has no room chooses among its old and new neighbors.
/// @return the nodes that may thereby have lost their anchors, in no fixed order
std::vector<NodeId> add_reverse_edges(const StoredQueries& queries, const WritableHNSW& graph,
                                      std::vector<ReverseEdge>& reverse_edges,
                                      NeighborUndoLog& undo_log);

/// The function of anchors.h, in place.
void anchor(const WritableHNSW& graph, const std::vector<NodeId>& nodes, NeighborUndoLog& undo_log);

/// Inserts the nodes from `first` on, and updates the graph's entry. Nodes are taken in batches
/// that search side by side and are then connected, so threads do not change the result, as in
/// ParlayANN (Manohar et al., 2024). Each gets an anchor, and no older node is left without its
/// own.
/// @param ef  efConstruction. A search keeps that many candidates more than a node has room for as
///            neighbors; choosing among more gives a sparser graph of the same recall.
void insert_nodes(const FlatCodes& rows, WritableHNSW& graph, size_t first, size_t ef, bool verbose,
                  NeighborUndoLog& undo_log);

/// The same for nodes among the others, to which no edge leads and none of which is the entry.
/// @return other nodes that may have lost their anchors. Neither they nor `nodes` are given any.
std::vector<NodeId> reinsert_nodes(const FlatCodes& rows, WritableHNSW& graph,
                                   const std::vector<NodeId>& nodes, size_t ef,
                                   NeighborUndoLog& undo_log);

}  // namespace faiss_bebr
