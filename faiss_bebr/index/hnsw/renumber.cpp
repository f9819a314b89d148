#include "faiss_bebr/index/hnsw/renumber.h"

#include <algorithm>
#include <cassert>
#include <cstring>

#include "faiss_bebr/base/parallel.h"

namespace faiss_bebr {

namespace {

constexpr size_t kTaskNodes = 8192;
/// In neighbors. The hardware alone does not load far enough ahead to keep up with these loops.
constexpr size_t kPrefetchDistance = 1024;
constexpr size_t kLineNeighbors = kCacheLine / sizeof(int32_t);

}  // namespace

HNSWTables permuted(const HNSWView& graph, const HNSWSettings& settings,
                    const std::vector<NodeId>& order) {
    HNSWTables tables;
    std::vector<int32_t> numbers(graph.size);
    for (const NodeId node : order) {
        numbers[node] = static_cast<int32_t>(tables.levels.size());
        tables.push_node(graph.levels[node], settings);
    }
    tables.neighbors.assign(tables.offsets.back(), -1);
    tables.entry = order.empty() ? -1 : numbers[graph.entry];
    const WritableHNSW fresh = tables.view(settings);
    for (NodeId node = 0; node < order.size(); ++node) {
        for (size_t level = 0; level < static_cast<size_t>(tables.levels[node]); ++level) {
            int32_t* out = fresh.writable_neighbors + fresh.start(node, level);
            graph.for_each_neighbor(order[node], level,
                                    [&](NodeId neighbor) { *out++ = numbers[neighbor]; });
        }
    }
    return tables;
}

DroppedNodes::DroppedNodes(const RowNumbers& nodes, size_t size)
    : nodes_(nodes), numbers_(size + 1, -1) {
    assert(!nodes.empty() && nodes.size() < size);
    for (size_t run = 0, node = 0; run <= nodes.size(); ++run, ++node) {
        for (const size_t end = run < nodes.size() ? nodes[run] : size; node < end; ++node) {
            numbers_[node] = static_cast<int32_t>(node - run);
        }
    }
}

std::vector<NodeId> DroppedNodes::others() const {
    std::vector<NodeId> nodes;
    for (NodeId node = 0; node < numbers_.size(); ++node) {
        if (!contains(node)) {
            nodes.push_back(node);
        }
    }
    return nodes;
}

bool DroppedNodes::may_hold_any(const int32_t* neighbors, size_t n) const {
    const auto first = static_cast<NodeId>(nodes_.front());
    const auto span = static_cast<NodeId>(nodes_.back()) - first;
    uint32_t any = 0;
    for (size_t i = 0; i < n; ++i) {
        any |= static_cast<NodeId>(neighbors[i]) - first <= span ? ~0U : 0;
    }
    return any != 0;
}

std::vector<NodeId> DroppedNodes::nodes_linked_to(const HNSWView& graph) const {
    std::vector<std::vector<NodeId>> found(divide_up(graph.size, kTaskNodes));
    const size_t total = graph.offsets[graph.size];
    parallel_ranges(graph.size, kTaskNodes, [&](size_t first, size_t count) {
        for (NodeId node = first; node < first + count; ++node) {
            const size_t start = graph.offsets[node];
            const size_t end = graph.offsets[node + 1];
            for (size_t at = start; at < end; at += kLineNeighbors) {
                prefetch_line(graph.neighbors + std::min(at + kPrefetchDistance, total));
            }
            if (!may_hold_any(graph.neighbors + start, end - start) || contains(node)) {
                continue;
            }
            bool linked = false;
            for (int32_t level = 0; level < graph.levels[node]; ++level) {
                graph.for_each_neighbor(node, level,
                                        [&](NodeId neighbor) { linked |= contains(neighbor); });
            }
            if (linked) {
                found[first / kTaskNodes].push_back(node);
            }
        }
    });
    std::vector<NodeId> nodes;
    for (const std::vector<NodeId>& some : found) {
        nodes.insert(nodes.end(), some.begin(), some.end());
    }
    return nodes;
}

NodeId DroppedNodes::remaining_entry(const HNSWView& graph) const {
    auto entry = static_cast<NodeId>(graph.entry);
    if (contains(entry)) {
        for (NodeId node = 0; node < graph.size; ++node) {
            if (!contains(node) && (contains(entry) || graph.levels[node] > graph.levels[entry])) {
                entry = node;
            }
        }
    }
    return entry;
}

void DroppedNodes::move_neighbors(const int32_t* from, size_t n, int32_t* to) const {
    const auto first = static_cast<int32_t>(nodes_.front());
    const auto last = static_cast<int32_t>(nodes_.back());
    const auto dropped = static_cast<int32_t>(nodes_.size());
    size_t i = 0;
    // One node or a range needs no look-ups.
    for (; last - first + 1 == dropped && i + kLineNeighbors <= n; i += kLineNeighbors) {
        prefetch_line(from + std::min(i + kPrefetchDistance, n));
        int32_t line[kLineNeighbors];
        for (size_t j = 0; j < kLineNeighbors; ++j) {
            const int32_t later = from[i + j] > last ? -1 : 0;
            const int32_t not_earlier = from[i + j] >= first ? -1 : 0;
            line[j] = (from[i + j] - (later & dropped)) | (later ^ not_earlier);
        }
        std::memcpy(to + i, line, sizeof(line));
    }
    const int32_t* const numbers = numbers_.data();
    for (const auto size = static_cast<NodeId>(numbers_.size() - 1); i < n; ++i) {
        to[i] = numbers[std::min(static_cast<NodeId>(from[i]), size)];
    }
}

void DroppedNodes::erase_from(std::vector<int32_t>& levels, std::vector<size_t>& offsets,
                              int32_t* neighbors) const {
    const size_t size = levels.size();
    size_t written = 0;
    for (size_t run = 0, first = 0; run <= nodes_.size(); ++run) {
        const size_t end = run < nodes_.size() ? nodes_[run] : size;
        const size_t start = offsets[first];
        const size_t count = offsets[end] - start;
        move_neighbors(neighbors + start, count, neighbors + written);
        for (size_t node = first; run > 0 && node < end; ++node) {
            levels[node - run] = levels[node];
            offsets[node - run] = offsets[node] - (start - written);
        }
        written += count;
        first = end + 1;
    }
    levels.resize(size - nodes_.size());
    offsets.resize(levels.size() + 1);
    offsets.back() = written;
}

}  // namespace faiss_bebr
