#include "faiss_bebr/index/hnsw/mend.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "faiss_bebr/index/hnsw/build.h"
#include "faiss_bebr/index/hnsw/core.h"
#include "faiss_bebr/index/hnsw/repair.h"

namespace faiss_bebr {

namespace {

constexpr size_t kSampledNodes = 128;
/// One such node may be chance.
constexpr size_t kLeastFaulty = 2;
/// Ordinary graphs of those releases have up to so many nodes out of reach, and one in so many.
constexpr size_t kFewLost = 8;
constexpr size_t kFewLostShare = 100;

/// How many nodes of a sample show each fault.
struct Symptoms {
    size_t displaced = 0;  ///< half of its neighbors are central
    size_t cut_off = 0;    ///< it may be out of reach: it is central, or no neighbor links back
};

Symptoms symptoms_of(const FlatCodes& rows, const HNSWView& graph) {
    const Core core(rows);
    Symptoms found;
    // Denser towards the end: a central row harms the nodes that come after it.
    for (size_t i = 0, back = 0; i < kSampledNodes && back < graph.size; ++i) {
        const auto node = static_cast<NodeId>(graph.size - 1 - back);
        const float radius = core.radius(offset_of(rows, node));
        const auto is_central = [&](NodeId neighbor) { return offset_of(rows, neighbor) < radius; };
        // The nearest neighbor comes first, and spares a sound graph the reading of the others.
        if (const int32_t nearest = graph.neighbors[graph.start(node, 0)];
            graph.holds(nearest, 0) && is_central(nearest)) {
            int lead = 0;
            graph.for_each_neighbor(node, 0, [&](NodeId one) { lead += is_central(one) ? 1 : -1; });
            found.displaced += lead >= 0 ? 1 : 0;
        }
        const auto links_back = [&](NodeId neighbor) { return graph.links(neighbor, node); };
        const bool is_in_core = offset_of(rows, node) < core.radius(HUGE_VALF);
        found.cut_off += is_in_core || !graph.find_neighbor(node, 0, links_back) ? 1 : 0;
        back = std::max(back + 1, graph.size * (i + 1) * (i + 1) / (kSampledNodes * kSampledNodes));
    }
    return found;
}

/// The nodes to which no path on the lowest level leads from a node near the entry, in order.
std::vector<NodeId> out_of_reach(const HNSWView& graph) {
    std::vector<uint8_t> reached(graph.size);
    // A sweep from an early node reads the graph mostly in order; a search would wait for memory.
    auto early = static_cast<NodeId>(graph.entry);
    while (const auto earlier =
               graph.find_neighbor(early, 0, [&](NodeId one) { return one < early; })) {
        early = *earlier;
    }
    reached[early] = 1;
    std::vector<NodeId> behind;
    for (NodeId swept = 0; swept < graph.size; ++swept) {
        for (behind.assign(reached[swept], swept); !behind.empty();) {
            const NodeId node = behind.back();
            behind.pop_back();
            graph.for_each_neighbor(node, 0, [&, marks = reached.data()](NodeId neighbor) {
                if ((marks[neighbor] | (neighbor < swept ? 0 : 1)) == 0) {
                    behind.push_back(neighbor);
                }
                marks[neighbor] = 1;
            });
        }
    }
    std::vector<NodeId> lost;
    for (NodeId node = 0; node < graph.size; ++node) {
        if (reached[node] == 0) {
            lost.push_back(node);
        }
    }
    return lost;
}

}  // namespace

std::optional<HNSWTables> mended(const FlatCodes& rows, const HNSWView& graph,
                                 const HNSWSettings& settings, EdgeCodes& edges) {
    const Symptoms symptoms = symptoms_of(rows, graph);
    const bool is_displaced = symptoms.displaced >= kLeastFaulty;
    const std::vector<NodeId> lost = !is_displaced && symptoms.cut_off >= kLeastFaulty
                                         ? out_of_reach(graph)
                                         : std::vector<NodeId>();
    if (!is_displaced && lost.size() <= kFewLost + graph.size / kFewLostShare) {
        return std::nullopt;
    }
    // With the inner product, no node chooses a short vector, and a new graph would be no better.
    if (is_displaced || rows.spec.metric == Metric::L2 || rows.codec().has_one_length()) {
        HNSWTables tables = rebuilt(rows, graph, settings, first_nodes(graph.size));
        edges = EdgeCodes::fitted(rows, tables.view(settings));
        return tables;
    }
    HNSWTables tables{{graph.levels, graph.levels + graph.size},
                      {graph.offsets, graph.offsets + graph.size + 1},
                      {graph.neighbors, graph.neighbors + graph.offsets[graph.size]},
                      graph.entry};
    const WritableHNSW copy = tables.view(settings);
    NeighborUndoLog changes(graph.size);
    anchor(copy, lost, changes);
    // An anchor may be out of reach itself, or take the slot of another node's only way in.
    if (!out_of_reach(copy).empty()) {
        anchor(copy, first_nodes(graph.size), changes);
    }
    if (edges) {
        edges.extend(rows.store, copy, changes.changed_nodes());
    }
    return tables;
}

}  // namespace faiss_bebr
