#pragma once

#include <algorithm>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <optional>
#include <vector>

#include "faiss_bebr/index/index_state.h"

namespace faiss_bebr {

using NodeId = uint32_t;

inline std::vector<NodeId> first_nodes(size_t count) {
    std::vector<NodeId> nodes(count);
    std::iota(nodes.begin(), nodes.end(), 0);
    return nodes;
}

/// The tables of a faiss::HNSW, borrowed. Neighbors may come unverified from a mapped file, so they
/// are followed only through `holds`.
struct HNSWView {
    const int32_t* neighbors = nullptr;
    const size_t* offsets = nullptr;
    const int32_t* levels = nullptr;  ///< how many levels each node is on
    const int32_t* cum_nneighbor_per_level = nullptr;
    size_t size = 0;
    int32_t entry = -1;

    size_t top_level() const { return levels[entry] - 1; }
    size_t nb_neighbors(size_t level) const {
        return cum_nneighbor_per_level[level + 1] - cum_nneighbor_per_level[level];
    }
    /// Where a node's neighbors of a level start. Unused ones, at the end, are -1.
    size_t start(NodeId node, size_t level) const {
        assert(node < size && level < static_cast<size_t>(levels[node]));
        return offsets[node] + cum_nneighbor_per_level[level];
    }
    bool holds(int32_t neighbor, size_t level) const {
        return static_cast<NodeId>(neighbor) < size &&
               (level == 0 || static_cast<size_t>(levels[neighbor]) > level);
    }

    template <class Visit>
    void for_each_neighbor(NodeId node, size_t level, const Visit& visit) const {
        const int32_t* neighbor = neighbors + start(node, level);
        const HNSWView graph = *this;  // A copy that no store of `visit` can alias.
        for (const int32_t* end = neighbor + nb_neighbors(level);
             neighbor < end && graph.holds(*neighbor, level); ++neighbor) {
            visit(static_cast<NodeId>(*neighbor));
        }
    }
    template <class Test>
    std::optional<NodeId> find_neighbor(NodeId node, size_t level, const Test& test) const {
        const int32_t* neighbor = neighbors + start(node, level);
        for (const int32_t* end = neighbor + nb_neighbors(level);
             neighbor < end && holds(*neighbor, level); ++neighbor) {
            if (test(static_cast<NodeId>(*neighbor))) {
                return static_cast<NodeId>(*neighbor);
            }
        }
        return std::nullopt;
    }
    /// On the lowest level.
    bool links(NodeId from, NodeId to) const {
        return find_neighbor(from, 0, [to](NodeId neighbor) { return neighbor == to; }).has_value();
    }
};

/// A node whose neighbors on the lowest level are as they were only before `first_slot`.
struct ChangedNode {
    NodeId node;
    uint32_t first_slot;
};

/// A graph that may be changed. Threads may write the neighbors of different nodes.
struct WritableHNSW : HNSWView {
    int32_t* writable_neighbors = nullptr;

    void set_neighbors(NodeId node, size_t level, const std::vector<NodeId>& to) const {
        int32_t* const first = writable_neighbors + start(node, level);
        assert(to.size() <= nb_neighbors(level));
        std::fill(std::copy(to.begin(), to.end(), first), first + nb_neighbors(level), -1);
    }
};

/// A graph's tables, owned.
struct HNSWTables {
    std::vector<int32_t> levels;
    std::vector<size_t> offsets{0};
    std::vector<int32_t> neighbors;
    int32_t entry = -1;

    /// Adds a node to `levels` and `offsets`.
    void push_node(int32_t level_count, const HNSWSettings& settings) {
        levels.push_back(level_count);
        offsets.push_back(offsets.back() + settings.cum_nneighbor_per_level[level_count]);
    }
    WritableHNSW view(const HNSWSettings& settings) {
        return {{neighbors.data(), offsets.data(), levels.data(),
                 settings.cum_nneighbor_per_level.data(), levels.size(), entry},
                neighbors.data()};
    }
};

}  // namespace faiss_bebr
