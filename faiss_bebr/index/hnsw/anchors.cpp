#include "faiss_bebr/index/hnsw/anchors.h"

#include <algorithm>
#include <optional>
#include <set>

#include "faiss_bebr/base/parallel.h"

namespace faiss_bebr {

namespace {

constexpr size_t kTaskNodes = 256;

/// The first of a node's neighbors with a lower number that passes a test.
template <class Test>
std::optional<NodeId> first_lower(const LowestLevel& level, NodeId node, const Test& test) {
    return level.graph_of(node).find_neighbor(node, 0, [&](NodeId neighbor) {
        return neighbor < node && test(level.graph_of(neighbor), neighbor);
    });
}

std::optional<NodeId> anchor_of(const LowestLevel& level, NodeId node) {
    return first_lower(level, node, [&](const HNSWView& graph, NodeId neighbor) {
        return graph.links(neighbor, node);
    });
}

/// A neighbor with a quarter of its slots free; a fuller one would soon drop the edge again.
/// Failing that the node before, which can always make room: the nodes that may rely on it come
/// later, and have yet to choose.
std::optional<NodeId> choose_anchor(const LowestLevel& level, NodeId node) {
    std::optional<NodeId> chosen =
        first_lower(level, node, [](const HNSWView& graph, NodeId neighbor) {
            return graph.neighbors[graph.start(neighbor, 0) + graph.nb_neighbors(0) * 3 / 4] < 0;
        });
    while (!chosen && node > 0) {
        chosen = level.contains(--node) ? std::optional(node) : std::nullopt;
    }
    return chosen;
}

/// Adds an edge. A full node gives up its last neighbor other than its anchor.
/// @param adrift  receives that neighbor if it may have lost its own
void link(LowestLevel& level, NodeId from, NodeId to, std::set<NodeId>& adrift) {
    const HNSWView graph = level.graph_of(from);
    if (graph.links(from, to)) {
        return;
    }
    std::vector<NodeId> neighbors;
    graph.for_each_neighbor(from, 0, [&](NodeId neighbor) { neighbors.push_back(neighbor); });
    if (neighbors.size() == graph.nb_neighbors(0)) {
        const bool spares_last = neighbors.size() > 1 && neighbors.back() == anchor_of(level, from);
        const auto lost = neighbors.end() - (spares_last ? 2 : 1);
        if (*lost > std::max(from, to)) {
            adrift.insert(*lost);
        }
        neighbors.erase(lost);
    }
    neighbors.push_back(to);
    level.set_neighbors(from, neighbors);
}

}  // namespace

void anchor(LowestLevel& level, const std::vector<NodeId>& nodes) {
    std::vector<uint8_t> is_adrift(nodes.size());
    parallel_ranges(nodes.size(), kTaskNodes, [&](size_t first, size_t count) {
        for (size_t i = first; i < first + count; ++i) {
            is_adrift[i] = level.contains(nodes[i]) && !anchor_of(level, nodes[i]) ? 1 : 0;
        }
    });
    std::set<NodeId> adrift;
    for (size_t i = 0; i < nodes.size(); ++i) {
        if (is_adrift[i] != 0) {
            adrift.insert(nodes[i]);
        }
    }
    while (!adrift.empty()) {
        const NodeId node = adrift.extract(adrift.begin()).value();
        if (const std::optional<NodeId> chosen =
                anchor_of(level, node) ? std::nullopt : choose_anchor(level, node)) {
            link(level, *chosen, node, adrift);
            link(level, node, *chosen, adrift);
        }
    }
}

}  // namespace faiss_bebr
