#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/index/flat_codes.h"
#include "faiss_bebr/index/hnsw/anchors.h"
#include "faiss_bebr/index/hnsw/build.h"
#include "faiss_bebr/index/hnsw/edge_codes.h"
#include "faiss_bebr/index/hnsw/renumber.h"
#include "faiss_bebr/index/hnsw/tables.h"

namespace faiss_bebr {

/// The new neighbors of the nodes around a removal, in the numbers from before it. Making one only
/// reads the graph, so searches go on meanwhile.
class RepairPlan final : private LowestLevel {
public:
    /// Borrows the graph and the dropped nodes.
    /// @param ef         efConstruction
    /// @param unchecked  nodes that may have had no anchor before
    RepairPlan(const FlatCodes& rows, const HNSWView& graph, const DroppedNodes& dropped, size_t ef,
               const std::vector<NodeId>& unchecked);

    /// Writes the new neighbors into the graph's. Never throws.
    void apply(const size_t* offsets, int32_t* neighbors) const;
    /// The same, so that it can be undone. The graph's tables may have moved since.
    void apply(const WritableHNSW& graph, NeighborUndoLog& undo_log) const;
    /// The edge codes that go with the new neighbors. The arguments are those of before.
    EdgePlan edge_plan(const EdgeCodes& edges, const CodeStore& store);

private:
    bool contains(NodeId node) const override { return !dropped_.contains(node); }
    HNSWView graph_of(NodeId node) const override;
    void set_neighbors(NodeId node, const std::vector<NodeId>& neighbors) override;

    /// Copies a node's neighbors, unless that has been done.
    void include(NodeId node);
    /// A graph in which only the included nodes may be read or written.
    WritableHNSW view();

    const HNSWView& graph_;
    const DroppedNodes& dropped_;
    std::vector<NodeId> nodes_;
    std::vector<size_t> offsets_;  ///< into neighbors_, for each node of the graph
    std::vector<int32_t> neighbors_;
};

/// Whether so few nodes are left that their old neighbors say little about the new ones.
bool is_beyond_repair(size_t size, size_t left);

/// A new graph of some nodes, which keep their levels.
/// @param rest   their rows
/// @param graph  only its levels are read
HNSWTables rebuilt(const FlatCodes& rest, const HNSWView& graph, const HNSWSettings& settings,
                   const std::vector<NodeId>& nodes);

}  // namespace faiss_bebr
