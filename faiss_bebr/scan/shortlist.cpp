#include "faiss_bebr/scan/shortlist.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

/// Enough tails in flight to hide the latency of memory.
constexpr size_t kWaitingRows = 32;
/// A pool that outgrows this holds ties, which only exact scores can part.
constexpr size_t kSparePoolRows = 4096;

}  // namespace

void keep_best(const Goal& goal, std::vector<Scored>& found) {
    const auto is_out = [&](const Scored& one) { return !(one.key > goal.floor); };
    found.erase(std::remove_if(found.begin(), found.end(), is_out), found.end());
    if (found.size() > goal.k) {
        const auto end = found.begin() + static_cast<ptrdiff_t>(goal.k);
        std::nth_element(found.begin(), end, found.end());
        found.erase(end, found.end());
    }
    std::sort(found.begin(), found.end());
}

void Shortlist::start(const Codec& codec, const ExactQuery& query, size_t head_bytes, float sigmas,
                      const Goal& goal) {
    query_ = query;
    goal_ = goal;
    const float* tail = query.weights + 8 * head_bytes;
    const size_t tail_bytes = query.sign_bytes - head_bytes;
    head_.assign(query.weights, head_bytes);
    tail_.assign(tail, tail_bytes);
    margin_ = RoundedWeights::kNoiseSigmas * std::hypot(head_.noise, tail_.noise) + head_.drift +
              tail_.drift;

    const HeadBound bound(codec, head_bytes, query.weights);
    const float noise = bound.slope * head_.noise;
    const float room =
        std::max(sigmas * std::hypot(bound.spread, noise), RoundedWeights::kNoiseSigmas * noise);
    upper_gain_ = bound.slope * head_.gain;
    upper_offset_ = bound.slope * (head_.offset + head_.drift) + room;

    bar_ = goal.floor;
    lowers_.clear();
    waiting_.clear();
    partials_.clear();
    tails_.clear();
    pool_.clear();
    pool_limit_ = kSparePoolRows + (goal.is_range() ? 0 : 2 * goal.k);
    scored_.clear();
    code_.resize(query.sign_bytes + 2 * kFactorBytes);
}

void Shortlist::take(const Stretch& stretch, const ScanQuery& scanned) {
    const CodeStore& store = *stretch.store;
    const StoreLayout& layout = store.layout();
    const CodeStore::View view = store.segment(stretch.first / CodeStore::kSegmentRows);
    const size_t first = stretch.first % CodeStore::kSegmentRows;
    const size_t tail_bytes = layout.row_bytes();
    for (size_t hit = 0; hit < scanned.count; ++hit) {
        const size_t row = stretch.first + scanned.hits[hit].row;
        const size_t at = first + scanned.hits[hit].row;
        const size_t lane = at % kBlockRows;
        const size_t width = std::min(kBlockRows, view.size - (at - lane));
        const uint8_t* factor = view.blocks + (at - lane) * layout.block_bytes() +
                                layout.head_bytes * width + kFactorBytes * lane;
        const Terms terms(factor, factor + kFactorBytes * width, query_.penalty);
        const auto sum = static_cast<float>(scanned.hits[hit].sum);
        // Exactly the kernel's value, or the bar could rise above what the kernel passes.
        const float upper =
            std::fma(terms.scale, std::fma(upper_gain_, sum, upper_offset_), scanned.base) -
            terms.penalty;
        if (upper < bar_ || row >= stretch.end ||
            (goal_.filter && !goal_.filter.admits(layout.has_ids ? view.ids[at] : idx_t(row)))) {
            continue;
        }
        const uint8_t* tail = view.rows + at * tail_bytes;
        for (size_t line = 0; line < std::min<size_t>(tail_bytes, 256); line += 64) {
            __builtin_prefetch(tail + line);
        }
        __builtin_prefetch(tail + tail_bytes - 1);
        waiting_.push_back({&store, row, stretch.list, scanned.base, upper});
        partials_.push_back({terms, head_.gain * sum + head_.offset});
        tails_.push_back(tail);
        if (waiting_.size() == kWaitingRows) {
            narrow();
        }
    }
}

void Shortlist::narrow() {
    tail_sums_.resize(kWaitingRows);
    tail_.sums(tails_.data(), tails_.size(), tail_sums_.data());
    for (size_t i = 0; i < waiting_.size(); ++i) {
        Candidate& candidate = waiting_[i];
        const Terms& terms = partials_[i].terms;
        const float key =
            terms.key(candidate.base, partials_[i].head_sum + tail_.estimate(tail_sums_[i]));
        const float margin = terms.scale * margin_ + terms.rounding(candidate.base);
        if (key + margin >= bar_ && candidate.upper >= bar_) {
            raise_bar(std::min(key - margin, candidate.upper));
            candidate.upper = std::min(key + margin, candidate.upper);
            pool_.push_back(candidate);
        }
    }
    waiting_.clear();
    partials_.clear();
    tails_.clear();
    if (pool_.size() >= pool_limit_) {
        drop_under_bar();
        if (pool_.size() >= pool_limit_ - kSparePoolRows / 2) {
            score_pool();
        }
    }
}

void Shortlist::raise_bar(float lower) {
    if (goal_.is_range() || !(lower > bar_)) {
        return;
    }
    if (lowers_.size() == goal_.k) {
        std::pop_heap(lowers_.begin(), lowers_.end(), std::greater<>());
        lowers_.pop_back();
    }
    lowers_.push_back(lower);
    std::push_heap(lowers_.begin(), lowers_.end(), std::greater<>());
    if (lowers_.size() == goal_.k) {
        bar_ = lowers_.front();
    }
}

void Shortlist::drop_under_bar() {
    const auto is_under = [&](const Candidate& candidate) { return candidate.upper < bar_; };
    pool_.erase(std::remove_if(pool_.begin(), pool_.end(), is_under), pool_.end());
}

void Shortlist::score_pool() {
    for (const Candidate& candidate : pool_) {
        candidate.store->get(candidate.row, code_.data());
        scored_.push_back({query_.key(code_.data(), candidate.base), candidate.list, candidate.row,
                           candidate.store->id(candidate.row)});
    }
    pool_.clear();
    if (!goal_.is_range()) {
        keep_best(goal_, scored_);
    }
}

void Shortlist::merge(Shortlist& other) {
    other.narrow();
    for (const float lower : other.lowers_) {
        raise_bar(lower);
    }
    pool_.insert(pool_.end(), other.pool_.begin(), other.pool_.end());
    scored_.insert(scored_.end(), other.scored_.begin(), other.scored_.end());
}

const std::vector<Scored>& Shortlist::finish() {
    narrow();
    drop_under_bar();
    score_pool();
    if (goal_.is_range()) {
        keep_best(goal_, scored_);
    }
    return scored_;
}

}  // namespace faiss_bebr
