#include "faiss_bebr/index/hnsw/level_search.h"

#include <algorithm>
#include <cassert>
#include <limits>

namespace faiss_bebr {

namespace {

// Speed at equal recall in the `graph` benchmark sets these constants.

constexpr float kNoThreshold = -std::numeric_limits<float>::infinity();

constexpr size_t kUsualNeighbors = 32;
/// Once so many of the best nodes are expanded, a hop seldom changes which node comes next.
constexpr size_t kSettledCandidates = 4;

}  // namespace

/// The best nodes so far, in order.
class LevelSearch::CandidateList {
public:
    /// @param slots  room for ef + 1
    CandidateList(Slot* slots, size_t ef, Candidate start) : slots_(slots), ef_(ef) {
        slots[0] = {start, false};
    }

    /// The score that a node must reach.
    float threshold() const {
        return size_ == ef_ ? slots_[size_ - 1].candidate.score : kNoThreshold;
    }
    bool has_next() const { return next_ < size_; }
    bool is_settled() const { return next_ >= kSettledCandidates; }

    /// Starts to load the neighbors of the next node, and of the likeliest one after it.
    void prefetch_neighbors(const HNSWView& graph, size_t level) const {
        for (size_t at = next_, left = 2; at < size_ && left > 0; ++at) {
            if (!slots_[at].expanded) {
                prefetch_bytes(graph.neighbors + graph.start(slots_[at].candidate.node, level),
                               kUsualNeighbors * sizeof(int32_t));
                --left;
            }
        }
    }

    /// The best node that was not expanded.
    NodeId expand_next() {
        assert(has_next());
        Slot& slot = slots_[next_];
        slot.expanded = true;
        while (next_ < size_ && slots_[next_].expanded) {
            ++next_;
        }
        return slot.candidate.node;
    }

    void insert(Candidate candidate) {
        size_t at = size_;
        for (; at > 0 && candidate < slots_[at - 1].candidate; --at) {
            slots_[at] = slots_[at - 1];
        }
        slots_[at] = {candidate, false};
        size_ = std::min(size_ + 1, ef_);
        next_ = std::min(next_, at);
    }

    void write(Scratch<Candidate>& out) const {
        out.resize(size_);
        std::transform(slots_, slots_ + size_, out.begin(),
                       [](const Slot& slot) { return slot.candidate; });
    }

private:
    Slot* slots_;
    size_t ef_;
    size_t size_ = 1;
    size_t next_ = 0;
};

LevelSearch::LevelSearch(const HNSWView& graph, RowScorer& scorer)
    : graph_(graph), scorer_(scorer), visited_(graph.size), visited_nodes_(256) {}

LevelSearch::~LevelSearch() {
    forget_visits();
}

void LevelSearch::forget_visits() {
    for (size_t i = 0; i < visited_count_; ++i) {
        visited_.forget(visited_nodes_[i].node);
    }
    visited_count_ = 0;
}

void LevelSearch::visit_neighbors(NodeId node, size_t level) {
    const size_t first = visited_count_;
    if (visited_nodes_.size() <= first + graph_.nb_neighbors(level)) {
        visited_nodes_.resize(2 * (first + graph_.nb_neighbors(level)));
    }
    // No branch on whether a node is new, which is as good as random.
    size_t count = first;
    Candidate* const nodes = visited_nodes_.data();

    graph_.for_each_neighbor(node, level, [&](NodeId neighbor) {
        nodes[count].node = neighbor;
        count += visited_.first_visit(neighbor) ? 1 : 0;
    });
    visited_count_ = count;
    for (size_t i = first; i < count; ++i) {
        scorer_.prefetch(nodes[i].node);
    }
    ++hops;
}

void LevelSearch::score_heads(size_t end, float threshold, PendingTails& pending) {
    const size_t count = std::min(PendingTails::kMost, end - scored_count_);
    scorer_.score_heads(visited_nodes_.data(), scored_count_, count,
                        threshold - std::max(head_bias_, 0.0F), pending);
    scored_count_ += count;
    distances += count;
}

Candidate LevelSearch::ranked(Candidate candidate) const {
    return avoids_core_ && scorer_.is_central(candidate.node)
               ? Candidate{std::numeric_limits<float>::lowest(), candidate.node}
               : candidate;
}

void LevelSearch::admit(PendingTails& pending, CandidateList& candidates) {
    scorer_.score_tails(visited_nodes_.data(), pending, candidates.threshold(), head_bias_);
    for (size_t i = 0; i < pending.count; ++i) {
        if (const Candidate candidate = ranked(visited_nodes_[pending.positions[i]]);
            candidate.score >= candidates.threshold()) {
            candidates.insert(candidate);
        }
    }
    pending.count = 0;
}

void LevelSearch::start_at(Candidate start) {
    forget_visits();
    visited_.first_visit(start.node);
    visited_nodes_[visited_count_++] = start;
    scored_count_ = visited_count_;
}

Candidate LevelSearch::descend(size_t level) {
    head_bias_ = 0;
    const auto entry = static_cast<NodeId>(graph_.entry);
    Candidate best = ranked({scorer_.score(entry), entry});
    // A node that lost on one level would lose on the next, so the marks stay.
    start_at(best);
    PendingTails pending;
    for (size_t at = graph_.top_level(); at > level;) {
        const NodeId before = best.node;
        visit_neighbors(before, at);
        while (scored_count_ < visited_count_) {
            score_heads(visited_count_, best.score, pending);
            scorer_.score_tails(visited_nodes_.data(), pending, best.score, head_bias_);
            for (size_t i = 0; i < pending.count; ++i) {
                best = std::min(best, ranked(visited_nodes_[pending.positions[i]]));
            }
        }
        at -= best.node == before ? 1 : 0;
    }
    return best;
}

void LevelSearch::search_once(Candidate start, size_t level, size_t ef) {
    start_at(start);
    ef = std::min(ef, graph_.size);
    slots_.resize(ef + 1);
    CandidateList candidates(slots_.data(), ef, start);
    PendingTails both[2];
    PendingTails* fresh = both;
    PendingTails* earlier = both + 1;
    // A settled walk has three hops under way: the heads of one and the tails of another load
    // while the heads of a third are scored.
    while (candidates.has_next() || scored_count_ < visited_count_ || earlier->count > 0) {
        if (candidates.has_next() && scored_count_ == visited_count_) {
            visit_neighbors(candidates.expand_next(), level);
        }
        const size_t end = visited_count_;
        if (candidates.has_next() && candidates.is_settled() &&
            end - scored_count_ <= PendingTails::kMost) {
            visit_neighbors(candidates.expand_next(), level);
        }
        candidates.prefetch_neighbors(graph_, level);
        score_heads(end, candidates.threshold(), *fresh);
        for (size_t i = 0; i < fresh->count; ++i) {
            prefetch_line(graph_.offsets + visited_nodes_[fresh->positions[i]].node);
        }
        admit(*earlier, candidates);
        if (candidates.is_settled()) {
            std::swap(fresh, earlier);
        } else {
            admit(*fresh, candidates);
        }
    }
    candidates.write(candidates_);
}

void LevelSearch::sharpen(size_t level, size_t ef) {
    while (scorer_.sharpen_for(candidates_)) {
        const NodeId best = candidates_[0].node;
        head_bias_ = 0;
        search_once(ranked({scorer_.score(best), best}), level, ef);
    }
}

void LevelSearch::search_outside_core(size_t level, size_t ef) {
    Scratch<Candidate> both = candidates_;
    avoids_core_ = true;
    search_once(descend(level), level, ef);
    sharpen(level, ef);
    avoids_core_ = false;
    visited_nodes_[0].score = scorer_.score(visited_nodes_[0].node);  // The start was ranked.
    both.insert(both.end(), candidates_.begin(), candidates_.end());
    // At one precision, so that a node that was found twice comes to stand beside itself.
    scorer_.score_nodes(both.data(), both.size());
    std::sort(both.begin(), both.end());
    const auto is_same = [](Candidate a, Candidate b) { return a.node == b.node; };
    candidates_.assign(both.begin(), std::unique(both.begin(), both.end(), is_same));
}

const Scratch<Candidate>& LevelSearch::search(Candidate start, size_t level, size_t ef,
                                              Scratch<Candidate>* visited) {
    ef = std::max(ef, RowScorer::kLeastJudged);
    search_once(start, level, ef);
    if (scorer_.is_crowded(candidates_)) {
        search_outside_core(level, ef);
    } else {
        sharpen(level, ef);
    }
    if (visited != nullptr) {
        visited->assign(visited_nodes_.data(), visited_nodes_.data() + visited_count_);
    }
    return candidates_;
}

}  // namespace faiss_bebr
