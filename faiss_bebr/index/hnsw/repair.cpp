#include "faiss_bebr/index/hnsw/repair.h"

#include <algorithm>
#include <limits>
#include <mutex>
#include <unordered_set>

#include "faiss_bebr/base/parallel.h"

namespace faiss_bebr {

namespace {

// Recall in the `removal` benchmark sets these constants.

/// A graph is built anew if fewer than one node in this many is left.
constexpr size_t kRebuildShare = 4;
/// The search for replacements passes through at most this many dropped nodes.
constexpr size_t kMostDetours = 1024;

constexpr size_t kTaskNodes = 8;
constexpr size_t kNotIncluded = std::numeric_limits<size_t>::max();

/// Replaces the dropped neighbors of one task's nodes from the neighbors of those, as FreshDiskANN
/// (Singh et al., 2021) consolidates deletions.
class NeighborRepair {
public:
    NeighborRepair(const StoredQueries& queries, const HNSWView& old, const WritableHNSW& repaired,
                   const DroppedNodes& dropped, size_t ef)
        : old_(old), repaired_(repaired), dropped_(dropped), ef_(ef), pruner_(queries) {}

    void repair(NodeId node, uint32_t level) {
        neighbors_.clear();
        detours_.clear();
        old_.for_each_neighbor(node, level, [&](NodeId neighbor) {
            (dropped_.contains(neighbor) ? detours_ : neighbors_).push_back(neighbor);
        });
        if (detours_.empty()) {
            return;
        }
        // The candidates are fewer than a search would find, so up to two replace each lost
        // neighbor.
        const size_t degree =
            std::min(old_.nb_neighbors(level), neighbors_.size() + 2 * detours_.size());
        find_candidates(node, level);
        pruner_.start(node);
        pruner_.scorer().score_nodes(candidates_.data(), candidates_.size());
        std::sort(candidates_.begin(), candidates_.end());
        best_.assign(candidates_.data(), candidates_.data() + std::min(ef_, candidates_.size()));
        for (const NodeId neighbor : pruner_.choose(best_, candidates_, old_.nb_neighbors(level))) {
            if (neighbors_.size() < degree &&
                std::find(neighbors_.begin(), neighbors_.end(), neighbor) == neighbors_.end()) {
                neighbors_.push_back(neighbor);
                reverse_edges.push_back({neighbor, level, node});
            }
        }
        repaired_.set_neighbors(node, level, neighbors_);
    }

    std::vector<ReverseEdge> reverse_edges;

private:
    /// The remaining neighbors, and those that the dropped ones led to.
    void find_candidates(NodeId node, size_t level) {
        found_ = neighbors_;
        passed_.clear();
        passed_.insert(detours_.begin(), detours_.end());
        const size_t direct = detours_.size();
        for (size_t i = 0; i < std::min(detours_.size(), std::max(direct, kMostDetours)) &&
                           (i < direct || found_.size() < 2 * ef_);
             ++i) {
            old_.for_each_neighbor(detours_[i], level, [&](NodeId neighbor) {
                if (!dropped_.contains(neighbor)) {
                    found_.push_back(neighbor);
                } else if (found_.size() < 2 * ef_ && passed_.insert(neighbor).second) {
                    detours_.push_back(neighbor);
                }
            });
        }
        std::sort(found_.begin(), found_.end());
        found_.erase(std::unique(found_.begin(), found_.end()), found_.end());
        candidates_.clear();
        for (const NodeId candidate : found_) {
            if (candidate != node) {
                pruner_.scorer().prefetch(candidate);
                candidates_.push_back({0, candidate});
            }
        }
    }

    const HNSWView& old_;
    const WritableHNSW& repaired_;
    const DroppedNodes& dropped_;
    const size_t ef_;
    NeighborPruner pruner_;
    std::vector<NodeId> neighbors_;
    std::vector<NodeId> detours_;
    std::vector<NodeId> found_;
    std::unordered_set<NodeId> passed_;
    Scratch<Candidate> candidates_;
    Scratch<Candidate> best_;
};

}  // namespace

RepairPlan::RepairPlan(const FlatCodes& rows, const HNSWView& graph, const DroppedNodes& dropped,
                       size_t ef, const std::vector<NodeId>& unchecked)
    : graph_(graph), dropped_(dropped), offsets_(graph.size, kNotIncluded) {
    for (const NodeId node : dropped.nodes_linked_to(graph)) {
        include(node);
    }
    const WritableHNSW repaired = view();
    const StoredQueries queries(rows);
    std::mutex mutex;
    std::vector<ReverseEdge> reverse_edges;
    parallel_ranges(nodes_.size(), kTaskNodes, [&](size_t first, size_t count) {
        NeighborRepair repair(queries, graph, repaired, dropped, ef + graph.nb_neighbors(0));
        for (size_t i = first; i < first + count; ++i) {
            for (int32_t level = 0; level < graph.levels[nodes_[i]]; ++level) {
                repair.repair(nodes_[i], level);
            }
        }
        const std::lock_guard<std::mutex> lock(mutex);
        reverse_edges.insert(reverse_edges.end(), repair.reverse_edges.begin(),
                             repair.reverse_edges.end());
    });
    for (const ReverseEdge& edge : reverse_edges) {
        include(edge.to);
    }
    NeighborUndoLog no_undo_log(0);
    std::vector<NodeId> loosened = add_reverse_edges(queries, view(), reverse_edges, no_undo_log);
    loosened.insert(loosened.end(), nodes_.begin(), nodes_.end());
    loosened.insert(loosened.end(), unchecked.begin(), unchecked.end());
    anchor(*this, loosened);
}

HNSWView RepairPlan::graph_of(NodeId node) const {
    HNSWView graph = graph_;
    if (offsets_[node] != kNotIncluded) {
        graph.neighbors = neighbors_.data();
        graph.offsets = offsets_.data();
    }
    return graph;
}

void RepairPlan::set_neighbors(NodeId node, const std::vector<NodeId>& neighbors) {
    include(node);
    view().set_neighbors(node, 0, neighbors);
}

void RepairPlan::include(NodeId node) {
    if (offsets_[node] == kNotIncluded) {
        offsets_[node] = neighbors_.size();
        nodes_.push_back(node);
        neighbors_.insert(neighbors_.end(), graph_.neighbors + graph_.offsets[node],
                          graph_.neighbors + graph_.offsets[node + 1]);
    }
}

WritableHNSW RepairPlan::view() {
    WritableHNSW part{graph_, neighbors_.data()};
    part.neighbors = neighbors_.data();
    part.offsets = offsets_.data();
    return part;
}

void RepairPlan::apply(const size_t* offsets, int32_t* neighbors) const {
    for (const NodeId node : nodes_) {
        std::copy_n(&neighbors_[offsets_[node]], offsets[node + 1] - offsets[node],
                    neighbors + offsets[node]);
    }
}

void RepairPlan::apply(const WritableHNSW& graph, NeighborUndoLog& undo_log) const {
    HNSWView planned = graph;
    planned.neighbors = neighbors_.data();
    planned.offsets = offsets_.data();
    std::vector<NodeId> neighbors;
    for (const NodeId node : nodes_) {
        for (int32_t level = 0; level < graph.levels[node]; ++level) {
            neighbors.clear();
            planned.for_each_neighbor(node, level,
                                      [&](NodeId neighbor) { neighbors.push_back(neighbor); });
            undo_log.set_neighbors(graph, node, level, neighbors);
        }
    }
}

EdgePlan RepairPlan::edge_plan(const EdgeCodes& edges, const CodeStore& store) {
    std::vector<ChangedNode> changed;
    for (size_t i = 0; edges && i < nodes_.size(); ++i) {
        const int32_t* const old = graph_.neighbors + graph_.offsets[nodes_[i]];
        const int32_t* const end = old + graph_.nb_neighbors(0);
        if (const int32_t* at = std::mismatch(old, end, &neighbors_[offsets_[nodes_[i]]]).first;
            at != end) {
            changed.push_back({nodes_[i], static_cast<uint32_t>(at - old)});
        }
    }
    return {edges, store, view(), std::move(changed)};
}

bool is_beyond_repair(size_t size, size_t left) {
    return left * kRebuildShare < size;
}

HNSWTables rebuilt(const FlatCodes& rest, const HNSWView& graph, const HNSWSettings& settings,
                   const std::vector<NodeId>& nodes) {
    HNSWTables tables;
    for (const NodeId node : nodes) {
        tables.push_node(graph.levels[node], settings);
    }
    tables.neighbors.assign(tables.offsets.back(), -1);
    WritableHNSW fresh = tables.view(settings);
    NeighborUndoLog no_undo_log(0);
    insert_nodes(rest, fresh, 0, std::max(settings.ef_construction, 1), false, no_undo_log);
    tables.entry = fresh.entry;
    return tables;
}

}  // namespace faiss_bebr
