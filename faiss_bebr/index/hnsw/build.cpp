#include "faiss_bebr/index/hnsw/build.h"

#include <algorithm>
#include <limits>
#include <mutex>
#include <numeric>
#include <tuple>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/index/hnsw/anchors.h"

namespace faiss_bebr {

namespace {

// Recall in the `graph` benchmark, against time in `scaling`, sets these constants.

/// Each node of a batch is compared with the earlier ones, which no walk can reach yet.
constexpr size_t kMostBatchNodes = 256;
constexpr size_t kTaskNodes = 8;

/// Gives the nodes of one task their own neighbors.
class Inserter {
public:
    /// @param reachable  the graph as it was before the batch
    Inserter(const StoredQueries& queries, const WritableHNSW& graph, const HNSWView& reachable,
             size_t ef, NeighborUndoLog& undo_log)
        : graph_(graph),
          reachable_(reachable),
          ef_(ef),
          undo_log_(undo_log),
          pruner_(queries),
          level_search_(reachable, pruner_.scorer()) {}

    void insert(const std::vector<NodeId>& batch, size_t place) {
        const NodeId node = batch[place];
        pruner_.start(node);
        const size_t top = graph_.levels[node] - 1;
        Candidate start = reachable_.size > 0 ? level_search_.descend(top) : Candidate{};
        for (size_t level = top + 1; level-- > 0;) {
            candidates_.clear();
            visited_nodes_.clear();
            if (reachable_.size > 0 && level <= reachable_.top_level()) {
                candidates_ = level_search_.search(start, level, ef_, &visited_nodes_);
                start = candidates_[0];
            }
            add_batch_mates(batch, place, level);
            undo_log_.set_neighbors(
                graph_, node, level,
                pruner_.choose(candidates_, visited_nodes_, graph_.nb_neighbors(level)));
        }
    }

private:
    void add_batch_mates(const std::vector<NodeId>& batch, size_t place, size_t level) {
        const size_t first = visited_nodes_.size();
        for (size_t i = 0; i < place; ++i) {
            if (graph_.holds(static_cast<int32_t>(batch[i]), level)) {
                visited_nodes_.push_back({0, batch[i]});
            }
        }
        pruner_.scorer().score_nodes(visited_nodes_.data() + first, visited_nodes_.size() - first);
        for (size_t i = first; i < visited_nodes_.size(); ++i) {
            if (candidates_.size() < ef_ || visited_nodes_[i] < candidates_.back()) {
                candidates_.insert(
                    std::lower_bound(candidates_.begin(), candidates_.end(), visited_nodes_[i]),
                    visited_nodes_[i]);
                candidates_.resize(std::min(candidates_.size(), ef_));
            }
        }
    }

    const WritableHNSW& graph_;
    const HNSWView& reachable_;
    const size_t ef_;
    NeighborUndoLog& undo_log_;
    NeighborPruner pruner_;
    LevelSearch level_search_;
    Scratch<Candidate> candidates_;
    Scratch<Candidate> visited_nodes_;
};

class LoggedLevel final : public LowestLevel {
public:
    LoggedLevel(const WritableHNSW& graph, NeighborUndoLog& undo_log)
        : graph_(graph), undo_log_(undo_log) {}

    HNSWView graph_of(NodeId /*node*/) const override { return graph_; }
    void set_neighbors(NodeId node, const std::vector<NodeId>& neighbors) override {
        undo_log_.set_neighbors(graph_, node, 0, neighbors);
    }

private:
    const WritableHNSW& graph_;
    NeighborUndoLog& undo_log_;
};

/// Leaves at most `most` of a node's neighbors, in their order.
/// @param candidates  receives all that it had
void prune(NeighborPruner& pruner, NodeId node, size_t most, std::vector<NodeId>& neighbors,
           Scratch<Candidate>& candidates) {
    // A file or a user's own tables may repeat a neighbor. The pruner must see it once, or both
    // copies would stay for the one place that it was given.
    candidates.clear();
    for (auto neighbor = neighbors.begin(); neighbor != neighbors.end();) {
        if (*neighbor == node || std::find(neighbors.begin(), neighbor, *neighbor) != neighbor) {
            neighbor = neighbors.erase(neighbor);
        } else {
            pruner.scorer().prefetch(*neighbor);
            candidates.push_back({0, *neighbor++});
        }
    }
    pruner.start(node);
    pruner.scorer().score_nodes(candidates.data(), candidates.size());
    const std::vector<NodeId>& chosen = pruner.choose(candidates, most);
    const auto is_lost = [&](NodeId neighbor) {
        return std::find(chosen.begin(), chosen.end(), neighbor) == chosen.end();
    };
    neighbors.erase(std::remove_if(neighbors.begin(), neighbors.end(), is_lost), neighbors.end());
}

/// How many of the nodes that are left go into the next batch.
size_t batch_size(size_t linked, size_t left) {
    return std::min(left, std::clamp<size_t>(linked / 16, 1, kMostBatchNodes));
}

/// @param reachable_size  no edge leads to a node from this one on
/// @return as add_reverse_edges
std::vector<NodeId> insert_batch(const StoredQueries& queries, WritableHNSW& graph,
                                 size_t reachable_size, const std::vector<NodeId>& batch, size_t ef,
                                 NeighborUndoLog& undo_log) {
    check_interrupt();
    HNSWView reachable = graph;
    reachable.size = reachable_size;
    parallel_ranges(batch.size(), kTaskNodes, [&](size_t first, size_t count) {
        Inserter inserter(queries, graph, reachable, ef + graph.nb_neighbors(0), undo_log);
        for (size_t i = first; i < first + count; ++i) {
            inserter.insert(batch, i);
        }
    });

    std::vector<ReverseEdge> reverse_edges;
    for (const NodeId node : batch) {
        for (uint32_t level = 0; level < static_cast<uint32_t>(graph.levels[node]); ++level) {
            graph.for_each_neighbor(node, level, [&](NodeId neighbor) {
                reverse_edges.push_back({neighbor, level, node});
            });
        }
        if (graph.entry < 0 || graph.levels[node] > graph.levels[graph.entry]) {
            graph.entry = static_cast<int32_t>(node);
        }
    }
    return add_reverse_edges(queries, graph, reverse_edges, undo_log);
}

}  // namespace

void NeighborUndoLog::remember(const HNSWView& graph, NodeId node, size_t level,
                               const std::vector<NodeId>& kept) {
    if (node >= old_size_) {
        return;
    }
    std::vector<Edit> edits;
    uint16_t slot = 0;
    uint16_t old_slot = 0;
    uint16_t first_gap = std::numeric_limits<uint16_t>::max();
    graph.for_each_neighbor(node, level, [&](NodeId neighbor) {
        if (slot < kept.size() && kept[slot] == neighbor) {
            ++slot;
            old_slot += neighbor < old_size_ ? 1 : 0;
            return;
        }
        first_gap = std::min(first_gap, slot);
        if (neighbor < old_size_) {
            edits.push_back(
                {node, static_cast<uint16_t>(level), old_slot, static_cast<int32_t>(neighbor)});
        }
    });
    for (size_t gained = slot; gained < kept.size(); ++gained) {
        if (kept[gained] < old_size_) {
            edits.push_back({node, static_cast<uint16_t>(level), old_slot++, -1});
        }
    }
    const std::lock_guard<std::mutex> lock(mutex_);
    if (level == 0) {
        changes_.push_back({node, std::min(first_gap, slot)});
    }
    // Last, so that a failure leaves no entry for a list that did not change.
    edits_.insert(edits_.end(), edits.begin(), edits.end());
}

std::vector<ChangedNode> NeighborUndoLog::changed_nodes() const {
    std::vector<ChangedNode> nodes(changes_.begin(), changes_.end());
    std::sort(nodes.begin(), nodes.end(), [](ChangedNode a, ChangedNode b) {
        return std::tie(a.node, a.first_slot) < std::tie(b.node, b.first_slot);
    });
    const auto is_same = [](ChangedNode a, ChangedNode b) { return a.node == b.node; };
    nodes.erase(std::unique(nodes.begin(), nodes.end(), is_same), nodes.end());
    return nodes;
}

void NeighborUndoLog::undo(const WritableHNSW& graph) const {
    const auto is_new = [&](int32_t neighbor) {
        return neighbor >= static_cast<int32_t>(old_size_);
    };
    // Only on the lowest level can an old node, as an anchor, come after a new one.
    for (const ChangedNode changed : changes_) {
        int32_t* const neighbors = graph.writable_neighbors + graph.start(changed.node, 0);
        int32_t* const end = neighbors + graph.nb_neighbors(0);
        std::fill(std::remove_if(neighbors, end, is_new), end, -1);
    }
    std::replace_if(graph.writable_neighbors, graph.writable_neighbors + graph.offsets[old_size_],
                    is_new, -1);
    for (auto edit = edits_.rbegin(); edit != edits_.rend(); ++edit) {
        int32_t* const neighbors = graph.writable_neighbors + graph.start(edit->node, edit->level);
        int32_t* const end = neighbors + graph.nb_neighbors(edit->level);
        if (edit->lost >= 0) {
            std::copy_backward(neighbors + edit->slot, end - 1, end);
        }
        neighbors[edit->slot] = edit->lost;
    }
}

std::vector<NodeId> add_reverse_edges(const StoredQueries& queries, const WritableHNSW& graph,
                                      std::vector<ReverseEdge>& reverse_edges,
                                      NeighborUndoLog& undo_log) {
    std::sort(reverse_edges.begin(), reverse_edges.end(),
              [](const ReverseEdge& a, const ReverseEdge& b) {
                  return std::tie(a.to, a.level, a.from) < std::tie(b.to, b.level, b.from);
              });
    std::vector<size_t> starts;
    for (size_t i = 0; i < reverse_edges.size(); ++i) {
        const ReverseEdge& neighbor = reverse_edges[i];
        if (i == 0 || neighbor.to != reverse_edges[i - 1].to ||
            neighbor.level != reverse_edges[i - 1].level) {
            starts.push_back(i);
        }
    }
    const size_t lists = starts.size();
    starts.push_back(reverse_edges.size());

    std::mutex mutex;
    std::vector<NodeId> loosened;
    parallel_ranges(lists, 64, [&](size_t first, size_t count) {
        std::vector<NodeId> later_ends;
        NeighborPruner pruner(queries);
        std::vector<NodeId> neighbors;
        Scratch<Candidate> candidates;
        for (size_t list = first; list < first + count; ++list) {
            const ReverseEdge& ahead = reverse_edges[starts[std::min(list + 4, lists - 1)]];
            prefetch_line(graph.neighbors + graph.start(ahead.to, ahead.level));
            const NodeId node = reverse_edges[starts[list]].to;
            const size_t level = reverse_edges[starts[list]].level;
            neighbors.clear();
            graph.for_each_neighbor(node, level,
                                    [&](NodeId neighbor) { neighbors.push_back(neighbor); });
            for (size_t i = starts[list]; i < starts[list + 1]; ++i) {
                if (std::find(neighbors.begin(), neighbors.end(), reverse_edges[i].from) ==
                    neighbors.end()) {
                    neighbors.push_back(reverse_edges[i].from);
                }
            }
            if (const size_t room = graph.nb_neighbors(level); neighbors.size() > room) {
                // With slots to spare, so that the next few neighbors need no choice.
                prune(pruner, node, room - room / 6, neighbors, candidates);
                for (size_t i = 0; level == 0 && i < candidates.size(); ++i) {
                    if (const NodeId other = candidates[i].node;
                        std::find(neighbors.begin(), neighbors.end(), other) == neighbors.end()) {
                        later_ends.push_back(std::max(node, other));
                    }
                }
            }
            undo_log.set_neighbors(graph, node, level, neighbors);
        }
        const std::lock_guard<std::mutex> lock(mutex);
        loosened.insert(loosened.end(), later_ends.begin(), later_ends.end());
    });
    return loosened;
}

void anchor(const WritableHNSW& graph, const std::vector<NodeId>& nodes,
            NeighborUndoLog& undo_log) {
    LoggedLevel level(graph, undo_log);
    anchor(level, nodes);
}

void insert_nodes(const FlatCodes& rows, WritableHNSW& graph, size_t first, size_t ef, bool verbose,
                  NeighborUndoLog& undo_log) {
    const StoredQueries queries(rows);
    Progress progress(verbose, "linked", graph.size - first);
    for (std::vector<NodeId> batch; first < graph.size; first += batch.size()) {
        batch.resize(batch_size(first, graph.size - first));
        std::iota(batch.begin(), batch.end(), first);
        // A new node has only earlier neighbors, and each of them links back unless it refuses.
        anchor(graph, insert_batch(queries, graph, first, batch, ef, undo_log), undo_log);
        progress.advance(batch.size());
    }
}

std::vector<NodeId> reinsert_nodes(const FlatCodes& rows, WritableHNSW& graph,
                                   const std::vector<NodeId>& nodes, size_t ef,
                                   NeighborUndoLog& undo_log) {
    const StoredQueries queries(rows);
    std::vector<NodeId> loosened;
    std::vector<NodeId> batch;
    for (size_t left = nodes.size(); left > 0; left -= batch.size()) {
        const NodeId* const next = &nodes[nodes.size() - left];
        batch.assign(next, next + batch_size(graph.size - left, left));
        const std::vector<NodeId> more =
            insert_batch(queries, graph, graph.size, batch, ef, undo_log);
        loosened.insert(loosened.end(), more.begin(), more.end());
    }
    return loosened;
}

}  // namespace faiss_bebr
