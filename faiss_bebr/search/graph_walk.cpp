#include "faiss_bebr/search/graph_walk.h"

#include <algorithm>
#include <limits>

namespace faiss_bebr {

namespace {

constexpr float kNoFloor = -std::numeric_limits<float>::infinity();

/// A bit for each node, all clear. Each thread keeps its own, so a search need not clear n bits.
thread_local std::vector<uint64_t> spare_visited;

}  // namespace

/// The best nodes so far, in order.
class Walker::Beam {
public:
    /// @param places  room for width + 1
    Beam(Place* places, size_t width, Near start) : places_(places), width_(width) {
        places[0] = {start, false};
    }

    /// The key that a node must reach.
    float floor() const { return size_ == width_ ? places_[size_ - 1].near.key : kNoFloor; }
    /// The best node that is not expanded, or null.
    const Near* next() const { return next_ < size_ ? &places_[next_].near : nullptr; }

    Node expand_next() {
        Place& place = places_[next_];
        place.expanded = true;
        while (next_ < size_ && places_[next_].expanded) {
            ++next_;
        }
        return place.near.node;
    }

    void insert(Near near) {
        size_t at = size_;
        for (; at > 0 && near < places_[at - 1].near; --at) {
            places_[at] = places_[at - 1];
        }
        places_[at] = {near, false};
        size_ = std::min(size_ + 1, width_);
        next_ = std::min(next_, at);
    }

    void write(std::vector<Near>& out) const {
        out.resize(size_);
        std::transform(places_, places_ + size_, out.begin(),
                       [](const Place& place) { return place.near; });
    }

private:
    Place* places_;
    size_t width_;
    size_t size_ = 1;
    size_t next_ = 0;
};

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

void Walker::make_room(size_t level) {
    if (met_.size() <= met_count_ + 2 * graph_.capacity(level)) {
        met_.resize(2 * (met_count_ + 2 * graph_.capacity(level)));
    }
}

size_t Walker::score_heads(size_t first, float floor, Hopefuls& hopefuls) {
    const size_t count = std::min(Hopefuls::kMost, met_count_ - first);
    scorer_.score_heads(met_.data() + first, count, floor - std::max(lift_, 0.0F), hopefuls);
    distances += count;
    return first + count;
}

void Walker::prefetch_links(Node node, size_t level) const {
    const int32_t* links = graph_.links + graph_.start(node, level);
    __builtin_prefetch(links);
    __builtin_prefetch(links + 16);
    __builtin_prefetch(links + 32);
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
    Hopefuls hopefuls;
    for (size_t at = graph_.top_level(); at > level;) {
        const Node before = best.node;
        size_t scored = met_count_;
        make_room(at);
        meet_links(before, at);
        while (scored < met_count_) {
            scored = score_heads(scored, best.key, hopefuls);
            scorer_.score_tails(hopefuls, best.key, lift_);
            for (size_t i = 0; i < hopefuls.count; ++i) {
                best = std::min(best, *hopefuls.nodes[i]);
            }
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
    Beam beam(places_.data(), width, start);
    Hopefuls hopefuls;
    for (size_t scored = met_count_; scored < met_count_ || beam.next() != nullptr;) {
        make_room(level);
        if (scored == met_count_) {
            meet_links(beam.expand_next(), level);
        }
        if (beam.next() != nullptr) {
            prefetch_links(beam.next()->node, level);
        }
        scored = score_heads(scored, beam.floor(), hopefuls);
        Near likeliest{kNoFloor, start.node};
        for (size_t i = 0; i < hopefuls.count; ++i) {
            __builtin_prefetch(graph_.offsets + hopefuls.nodes[i]->node);
            likeliest = hopefuls.nodes[i]->key > likeliest.key ? *hopefuls.nodes[i] : likeliest;
        }
        // Unless one of them looks better, the next node's heads load beside their tails.
        if (scored == met_count_ && beam.next() != nullptr && beam.next()->key >= likeliest.key) {
            meet_links(beam.expand_next(), level);
        } else {
            prefetch_links(likeliest.node, level);
        }
        scorer_.score_tails(hopefuls, beam.floor(), lift_);
        for (size_t i = 0; i < hopefuls.count; ++i) {
            if (hopefuls.nodes[i]->key >= beam.floor()) {
                beam.insert(*hopefuls.nodes[i]);
            }
        }
    }
    beam.write(beam_);
    if (met != nullptr) {
        met->assign(met_.data(), met_.data() + met_count_);
    }
    return beam_;
}

}  // namespace faiss_bebr
