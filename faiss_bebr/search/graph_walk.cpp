#include "faiss_bebr/search/graph_walk.h"

#include <algorithm>
#include <limits>

namespace faiss_bebr {

namespace {

constexpr float kNoFloor = -std::numeric_limits<float>::infinity();

/// A bit for each node, all clear. Each thread keeps its own, so a search need not clear n bits.
thread_local std::vector<uint64_t> spare_visited;

}  // namespace

Walker::Walker(const Graph& graph, const RowScorer& scorer)
    : graph_(graph), scorer_(scorer), visited_(std::move(spare_visited)), met_(1024) {
    visited_.resize(std::max(visited_.size(), divide_up(graph.size, 64)));
}

Walker::~Walker() {
    forget_visits();
    spare_visited = std::move(visited_);
}

void Walker::forget_visits() {
    for (size_t i = 0; i < met_count_; ++i) {
        visited_[met_[i].node / 64] = 0;
    }
    met_count_ = 0;
}

void Walker::meet_links(Node node, size_t level) {
    const size_t first = met_count_;
    if (met_.size() <= first + graph_.capacity(level)) {
        met_.resize(2 * (first + graph_.capacity(level)));
    }
    // No branch on whether a node is new, which is as good as random.
    size_t count = first;
    Near* const met = met_.data();
    uint64_t* const visited = visited_.data();
    graph_.for_each_link(node, level, [&](Node link) {
        met[count].node = link;
        count += first_visit(visited, link) ? 1 : 0;
    });
    met_count_ = count;
    for (size_t i = first; i < count; ++i) {
        scorer_.prefetch(met[i].node);
    }
    ++hops;
}

void Walker::score_met(size_t first, float floor) {
    scorer_.score_above(met_.data() + first, met_count_ - first, floor, lift_);
    distances += met_count_ - first;
}

void Walker::start_at(Near start) {
    forget_visits();
    first_visit(visited_.data(), start.node);
    met_[met_count_++] = start;
}

Near Walker::descend(size_t level) {
    lift_ = 0;
    const auto entry = static_cast<Node>(graph_.entry);
    Near best{scorer_.key(entry), entry};
    // A node that lost on one level would lose on the next, so the marks stay.
    start_at(best);
    for (size_t at = graph_.top_level(); at > level;) {
        const Node before = best.node;
        const size_t first = met_count_;
        meet_links(before, at);
        score_met(first, best.key);
        for (size_t i = first; i < met_count_; ++i) {
            best = std::min(best, met_[i]);
        }
        at -= best.node == before ? 1 : 0;
    }
    return best;
}

const std::vector<Near>& Walker::search(Near start, size_t level, size_t width,
                                        std::vector<Near>* met) {
    start_at(start);
    width = std::min(width, graph_.size);
    places_.resize(width + 1);
    Place* const beam = places_.data();
    beam[0] = {start, false};
    size_t size = 1;
    for (size_t next = 0; next < size;) {
        const size_t first = met_count_;
        beam[next].expanded = true;
        meet_links(beam[next].near.node, level);
        float floor = size == width ? beam[size - 1].near.key : kNoFloor;
        score_met(first, floor);
        for (size_t i = first; i < met_count_; ++i) {
            const Near found = met_[i];
            if (found.key < floor) {
                continue;
            }
            __builtin_prefetch(graph_.offsets + found.node);
            size_t at = size;
            for (; at > 0 && found < beam[at - 1].near; --at) {
                beam[at] = beam[at - 1];
            }
            beam[at] = {found, false};
            size = std::min(size + 1, width);
            floor = size == width ? beam[size - 1].near.key : kNoFloor;
            next = std::min(next, at);
        }
        while (next < size && beam[next].expanded) {
            ++next;
        }
        // The links of the next node, and of the likeliest one after it.
        for (size_t at = next, left = 2; at < size && left > 0; ++at) {
            if (!beam[at].expanded) {
                const int32_t* links = graph_.links + graph_.start(beam[at].near.node, level);
                __builtin_prefetch(links);
                __builtin_prefetch(links + 16);
                __builtin_prefetch(links + 32);
                --left;
            }
        }
    }
    beam_.resize(size);
    std::transform(beam, beam + size, beam_.begin(), [](const Place& place) { return place.near; });
    if (met != nullptr) {
        met->assign(met_.data(), met_.data() + met_count_);
    }
    return beam_;
}

}  // namespace faiss_bebr
