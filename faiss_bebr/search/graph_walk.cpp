#include "faiss_bebr/search/graph_walk.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace faiss_bebr {

namespace {

/// A bit for each node, all clear. Each thread keeps its own, so a search need not clear n bits.
thread_local std::vector<uint64_t> spare_visited;

}  // namespace

RowScorer::RowScorer(const CodeStore& store, Penalty penalty)
    : store_(store),
      penalty_(penalty),
      sign_bytes_(store.layout().sign_bytes),
      prefetched_bytes_(std::min<size_t>(sign_bytes_, 512)) {}

void RowScorer::set_query(const float* weights, float base) {
    weights_.assign(weights, sign_bytes_);
    base_ = base;
}

void RowScorer::score(Near* nodes, size_t n) const {
    constexpr size_t kAtOnce = 32;
    std::array<const uint8_t*, kAtOnce> rows;
    std::array<int32_t, kAtOnce> sums;
    for (size_t first = 0; first < n; first += kAtOnce) {
        const size_t count = std::min(kAtOnce, n - first);
        for (size_t i = 0; i < count; ++i) {
            rows[i] = store_.row(nodes[first + i].node);
        }
        weights_.sums(rows.data(), count, sums.data());
        for (size_t i = 0; i < count; ++i) {
            const float key = terms(rows[i]).key(base_, weights_.estimate(sums[i]));
            // The factor of a forged code can overflow, and a NaN has no place in an order.
            nodes[first + i].key = std::max(std::numeric_limits<float>::lowest(), key);
        }
    }
}

float RowScorer::key(Node node) const {
    Near one{0, node};
    score(&one, 1);
    return one.key;
}

float RowScorer::margin(Node node, bool against_radius) const {
    const Terms own = terms(store_.row(node));
    const float drift = against_radius ? weights_.drift : 0;
    return own.scale * (RoundedWeights::kNoiseSigmas * weights_.noise + drift) +
           own.rounding(base_);
}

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

/// Scores the node's new neighbours, and returns where in met_ they start.
size_t Walker::expand(Node node, size_t level) {
    const size_t first = met_count_;
    if (met_.size() <= first + graph_.capacity(level)) {
        met_.resize(2 * (first + graph_.capacity(level)));
    }
    // No branch on whether a node is new, which is as good as random.
    size_t count = first;
    Near* const met = met_.data();
    graph_.for_each_link(node, level, [&](Node link) {
        met[count].node = link;
        count += first_visit(link) ? 1 : 0;
    });
    met_count_ = count;
    for (size_t i = first; i < count; ++i) {
        scorer_.prefetch(met[i].node);
    }
    scorer_.score(met + first, count - first);
    distances += count - first;
    ++hops;
    return first;
}

Near Walker::descend(size_t level) {
    forget_visits();
    const auto entry = static_cast<Node>(graph_.entry);
    Near best{scorer_.key(entry), entry};
    // A node that lost on one level would lose on the next, so the marks stay.
    first_visit(entry);
    met_[met_count_++] = best;
    for (size_t at = graph_.top_level(); at > level;) {
        const Node before = best.node;
        for (size_t i = expand(before, at); i < met_count_; ++i) {
            best = std::min(best, met_[i]);
        }
        at -= best.node == before ? 1 : 0;
    }
    return best;
}

const std::vector<Near>& Walker::search(Near start, size_t level, size_t width,
                                        std::vector<Near>* met) {
    forget_visits();
    first_visit(start.node);
    met_[met_count_++] = start;
    width = std::min(width, graph_.size);
    beam_.resize(width + 1);
    expanded_.resize(width + 1);
    beam_[0] = start;
    expanded_[0] = 0;
    size_t size = 1;
    for (size_t next = 0; next < size;) {
        expanded_[next] = 1;
        for (size_t i = expand(beam_[next].node, level); i < met_count_; ++i) {
            const Near found = met_[i];
            if (size == width && !(found < beam_[size - 1])) {
                continue;
            }
            __builtin_prefetch(graph_.offsets + found.node);
            size_t at = size;
            for (; at > 0 && found < beam_[at - 1]; --at) {
                beam_[at] = beam_[at - 1];
                expanded_[at] = expanded_[at - 1];
            }
            beam_[at] = found;
            expanded_[at] = 0;
            size = std::min(size + 1, width);
            next = std::min(next, at);
        }
        while (next < size && expanded_[next] != 0) {
            ++next;
        }
        // The runner-up is the likeliest to be expanded after this one.
        for (size_t at = next, wanted = 2; at < size && wanted > 0; ++at) {
            if (expanded_[at] == 0) {
                const int32_t* links = graph_.links + graph_.start(beam_[at].node, level);
                __builtin_prefetch(links);
                __builtin_prefetch(links + 16);
                --wanted;
            }
        }
    }
    beam_.resize(size);
    if (met != nullptr) {
        met->assign(met_.data(), met_.data() + met_count_);
    }
    return beam_;
}

}  // namespace faiss_bebr
