#include "faiss_bebr/index/hnsw/relink.h"

namespace faiss_bebr {

namespace {

// The recall after upserts in the `updates` benchmark sets these constants.

/// A graph is built anew if more than one node in this many is replaced.
constexpr size_t kRebuildShare = 3;
/// A repair chooses among fewer candidates than a search, and a wider search makes up for that.
constexpr size_t kWidening = 2;

}  // namespace

bool is_worth_relinking(size_t size, size_t replaced) {
    return replaced * kRebuildShare <= size;
}

RelinkPlan::RelinkPlan(const FlatCodes& rows, const HNSWView& graph, const RowNumbers& nodes,
                       size_t ef)
    : nodes_(nodes.begin(), nodes.end()),
      ef_(ef),
      dropped_(nodes, graph.size),
      repair_(rows, graph, dropped_, ef, {}) {}

void RelinkPlan::apply(const FlatCodes& rows, WritableHNSW& graph,
                       NeighborUndoLog& undo_log) const {
    repair_.apply(graph, undo_log);
    // The log then shows that none of their edges is as it was.
    for (const NodeId node : nodes_) {
        for (int32_t level = 0; level < graph.levels[node]; ++level) {
            undo_log.set_neighbors(graph, node, level, {});
        }
    }
    graph.entry = static_cast<int32_t>(dropped_.remaining_entry(graph));
    std::vector<NodeId> loosened = reinsert_nodes(rows, graph, nodes_, kWidening * ef_, undo_log);
    loosened.insert(loosened.end(), nodes_.begin(), nodes_.end());
    // The first of the other nodes needed no anchor while these were away.
    NodeId first = 0;
    while (dropped_.contains(first)) {
        ++first;
    }
    loosened.push_back(first);
    anchor(graph, loosened, undo_log);
}

}  // namespace faiss_bebr
