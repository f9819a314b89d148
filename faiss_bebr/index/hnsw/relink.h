#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/index/hnsw/build.h"
#include "faiss_bebr/index/hnsw/repair.h"

namespace faiss_bebr {

/// Whether so few nodes are replaced that a RelinkPlan serves better than a new graph.
bool is_worth_relinking(size_t size, size_t replaced);

/// Links anew the nodes whose vectors are replaced. They leave the graph as in a removal, and are
/// inserted again with their numbers and levels. Making a plan only reads, so searches go on.
class RelinkPlan {
public:
    /// @param rows   with the old vectors
    /// @param nodes  at least one, and not all; must outlive this object
    /// @param ef     efConstruction
    RelinkPlan(const FlatCodes& rows, const HNSWView& graph, const RowNumbers& nodes, size_t ef);

    size_t size() const { return nodes_.size(); }
    /// No node is left without an anchor that had one. Updates the graph's entry.
    /// @param rows   with the new vectors
    /// @param graph  the same nodes and neighbors, wherever its tables are by now
    void apply(const FlatCodes& rows, WritableHNSW& graph, NeighborUndoLog& undo_log) const;

private:
    std::vector<NodeId> nodes_;
    size_t ef_;
    DroppedNodes dropped_;
    RepairPlan repair_;
};

}  // namespace faiss_bebr
