#include "faiss_bebr/scan/shortlist.h"

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

/// Hits that may be put off, and still leave the cache to the codes.
constexpr size_t kMostPutOff = 1536;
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
    head_.assign(query.weights, head_bytes, lead_bytes_for(codec, head_bytes));
    tail_.assign(tail, tail_bytes);
    const float head_drift = goal.is_range() ? head_.drift : 0;
    margin_ = RoundedWeights::kNoiseSigmas * std::hypot(head_.noise, tail_.noise) + head_drift +
              (goal.is_range() ? tail_.drift : 0);

    const HeadBound bound(codec, head_bytes, query.weights);
    const float noise = bound.slope * head_.noise;
    const float room =
        std::max(sigmas * std::hypot(bound.spread, noise), RoundedWeights::kNoiseSigmas * noise);
    upper_gain_ = bound.slope * head_.gain;
    upper_offset_ = bound.slope * (head_.offset + head_drift) + room;

    bar_ = goal.floor;
    lowers_.clear();
    lowers_.reserve(std::min<size_t>(goal.k, 128));
    lead_ = 0;
    batches_.clear();
    batches_.reserve(64);
    put_off_.clear();
    put_off_.reserve(512);
    waiting_count_ = 0;
    pool_.clear();
    pool_.reserve(128);
    pool_limit_ = kSparePoolRows + (goal.is_range() ? 0 : 2 * goal.k);
    scored_.clear();
    code_.resize(query.sign_bytes + 2 * kFactorBytes);
}

void Shortlist::take(const Stretch& stretch, const ScanQuery& scanned) {
    narrow();  // What the last call enqueued has arrived by now.
    size_t count = 0;
    for (size_t i = 0; i < scanned.count; ++i) {
        const ScanHit hit = scanned.hits[i];
        if (hit.key >= bar_ + lead_) {
            enqueue(stretch, scanned.base, hit);
        } else {
            scanned.hits[count++] = hit;
        }
    }
    if (count == 0) {
        return;
    }
    batches_.push_back({stretch, scanned.base, count});
    put_off_.insert(put_off_.end(), scanned.hits, scanned.hits + count);
    if (put_off_.size() > kMostPutOff) {
        thin_put_off();
        if (put_off_.size() > kMostPutOff / 4 * 3) {
            settle_put_off();
        }
    }
}

void Shortlist::thin_put_off() {
    const ScanHit* hit = put_off_.data();
    ScanHit* kept = put_off_.data();
    const float bar = bar_;
    for (Batch& batch : batches_) {
        const ScanHit* const first = kept;
        for (const ScanHit* end = hit + batch.count; hit < end; ++hit) {
            const bool stays = hit->key >= bar;
            *kept = *hit;
            kept += stays ? 1 : 0;
        }
        batch.count = kept - first;
    }
    put_off_.resize(kept - put_off_.data());
    const auto is_empty = [](const Batch& batch) { return batch.count == 0; };
    batches_.erase(std::remove_if(batches_.begin(), batches_.end(), is_empty), batches_.end());
}

void Shortlist::settle_put_off() {
    const ScanHit* hit = put_off_.data();
    for (const Batch& batch : batches_) {
        for (const ScanHit* end = hit + batch.count; hit < end; ++hit) {
            enqueue(batch.stretch, batch.base, *hit);
        }
    }
    batches_.clear();
    put_off_.clear();
    narrow();
}

void Shortlist::enqueue(const Stretch& stretch, float base, const ScanHit& hit) {
    const size_t row = stretch.first + hit.row;
    if (hit.key < bar_ || row >= stretch.end ||
        (goal_.filter && !goal_.filter.admits(stretch.store->id(row)))) {
        return;
    }
    const StoreLayout& layout = stretch.store->layout();
    const uint8_t* tail = stretch.store->row(row);
    const size_t tail_bytes = layout.sign_bytes - layout.head_bytes;
    for (size_t line = 0; line < std::min<size_t>(tail_bytes, 256); line += 64) {
        __builtin_prefetch(tail + line);
    }
    __builtin_prefetch(tail + tail_bytes - 1);
    const CodeStore::Words words = stretch.store->words(row);
    __builtin_prefetch(words.factor);
    __builtin_prefetch(words.factor + (layout.has_bias ? words.bias_offset : 0));
    waiting_[waiting_count_] = {{stretch.store, row, stretch.list, base, hit.key},
                                words.factor,
                                words.bias_offset,
                                hit.sum};
    tails_[waiting_count_] = tail;
    if (++waiting_count_ == kWaitingRows) {
        narrow();
    }
}

void Shortlist::narrow() {
    const size_t count = std::exchange(waiting_count_, 0);
    if (count == 0) {
        return;
    }
    std::array<int32_t, kWaitingRows> tail_sums;
    tail_.sums(tails_.data(), count, tail_sums.data());
    for (size_t i = 0; i < count; ++i) {
        const Waiting& one = waiting_[i];
        const float base = one.candidate.base;
        const float upper = one.candidate.upper;
        const Terms terms(one.factor, one.factor + one.bias_offset, query_.penalty);
        const float key = terms.key(base, head_.estimate(static_cast<int32_t>(one.head_sum)) +
                                              tail_.estimate(tail_sums[i]));
        const float margin = terms.scale * margin_ + terms.rounding(base);
        if (key + margin >= bar_ && upper >= bar_) {
            raise_bar(std::min(key - margin, upper));
            pool_.push_back(one.candidate);
            pool_.back().upper = std::min(key + margin, upper);
            // How far step 1 overshoots for the rows that matter.
            lead_ += (upper - key - lead_) / 8;
        }
    }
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

void Shortlist::score(size_t first, size_t end) {
    for (size_t i = first; i < end; ++i) {
        const Candidate& candidate = pool_[i];
        if (i + 1 < end) {
            pool_[i + 1].store->prefetch(pool_[i + 1].row);
        }
        candidate.store->get(candidate.row, code_.data());
        scored_.push_back({query_.key(code_.data(), candidate.base), candidate.list, candidate.row,
                           candidate.store->id(candidate.row)});
    }
}

void Shortlist::score_pool() {
    size_t done = 0;
    if (pool_.size() > goal_.k) {
        // The exact keys of the likeliest k make a bar that needs no margin.
        done = goal_.k;
        const auto k = static_cast<ptrdiff_t>(done);
        std::nth_element(pool_.begin(), pool_.begin() + k, pool_.end(),
                         [](const Candidate& a, const Candidate& b) {
                             return std::tie(b.upper, a.list, a.row) <
                                    std::tie(a.upper, b.list, b.row);
                         });
        scored_.reserve(2 * done);
        score(0, done);
        const float bar = std::max_element(scored_.end() - k, scored_.end())->key;
        const auto is_under = [&](const Candidate& candidate) { return candidate.upper < bar; };
        pool_.erase(std::remove_if(pool_.begin() + k, pool_.end(), is_under), pool_.end());
    }
    score(done, pool_.size());
    pool_.clear();
    if (!goal_.is_range()) {
        keep_best(goal_, scored_);
    }
}

void Shortlist::merge(Shortlist& other) {
    other.settle();
    for (const float lower : other.lowers_) {
        raise_bar(lower);
    }
    pool_.insert(pool_.end(), other.pool_.begin(), other.pool_.end());
    scored_.insert(scored_.end(), other.scored_.begin(), other.scored_.end());
}

void Shortlist::settle() {
    narrow();
    thin_put_off();
    settle_put_off();
}

const std::vector<Scored>& Shortlist::finish() {
    settle();
    drop_under_bar();
    score_pool();
    if (goal_.is_range()) {
        keep_best(goal_, scored_);
    }
    return scored_;
}

}  // namespace faiss_bebr
