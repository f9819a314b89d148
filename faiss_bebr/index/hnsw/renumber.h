#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/index/hnsw/tables.h"

namespace faiss_bebr {

/// The graph whose node i is what node order[i] was.
HNSWTables permuted(const HNSWView& graph, const HNSWSettings& settings,
                    const std::vector<NodeId>& order);

/// The nodes that a removal drops from a graph, and the numbers that the others get.
class DroppedNodes {
public:
    /// @param nodes  at least one, and not all `size`; must outlive this object
    DroppedNodes(const RowNumbers& nodes, size_t size);

    bool contains(NodeId node) const { return numbers_[node] < 0; }
    std::vector<NodeId> others() const;
    /// The other nodes that have a dropped neighbor, in order. Reads the graph on all threads.
    std::vector<NodeId> nodes_linked_to(const HNSWView& graph) const;
    /// The entry point, or the highest other node if it is dropped.
    NodeId remaining_entry(const HNSWView& graph) const;
    /// The number that it gets.
    int32_t new_entry(const HNSWView& graph) const { return numbers_[remaining_entry(graph)]; }
    /// Takes the nodes out of the tables in place, and renumbers the neighbors. Never throws. The
    /// caller cuts the neighbors to offsets.back().
    void erase_from(std::vector<int32_t>& levels, std::vector<size_t>& offsets,
                    int32_t* neighbors) const;

private:
    /// Whether a value lies between the first and the last dropped node. Most removals are of one
    /// node or of a range, and then this test, which is vectorized, spares nearly all look-ups.
    bool may_hold_any(const int32_t* neighbors, size_t n) const;
    void move_neighbors(const int32_t* from, size_t n, int32_t* to) const;

    const RowNumbers& nodes_;
    std::vector<int32_t> numbers_;  ///< -1 for a dropped node, and in one more at the end
};

}  // namespace faiss_bebr
