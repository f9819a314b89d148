#include "faiss_bebr/scan/shortlist.h"

#include <algorithm>
#include <array>
#include <cassert>
#include <cmath>
#include <tuple>

#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

// Speed in the `flat` and `flat100` benchmarks sets these constants; none changes a result.

/// Hits that wait, and still leave the cache to the codes.
constexpr size_t kSpareHits = 2048;
/// Rows that go through a step together, and how far ahead of it their bytes are loaded.
constexpr size_t kRowsAtOnce = 64;
constexpr size_t kRowsAhead = 8;
/// A pool that outgrows this holds ties, which only exact scores can part.
constexpr size_t kSparePoolRows = 4096;

/// The goal's k, or 0 for a range; small enough to multiply.
size_t top_size(const SearchGoal& goal) {
    return goal.is_range() ? 0 : std::min<size_t>(goal.k, 1ULL << 48);
}

/// The new hits that are worth an attempt to raise the threshold.
size_t hits_per_round(const SearchGoal& goal) {
    return 256 + 4 * top_size(goal);
}

}  // namespace

void keep_best(const SearchGoal& goal, std::vector<Scored>& found) {
    const auto is_out = [&](const Scored& one) { return !(one.score > goal.min_score); };
    found.erase(std::remove_if(found.begin(), found.end(), is_out), found.end());
    if (found.size() > goal.k) {
        const auto end = found.begin() + static_cast<ptrdiff_t>(goal.k);
        std::nth_element(found.begin(), end, found.end());
        found.erase(end, found.end());
    }
    std::sort(found.begin(), found.end());
}

Shortlist::Shortlist(const Codec& codec, const FloatQuery& query, size_t head_bytes, float sigmas,
                     const SearchGoal& goal, FirstEntries* first_entries)
    : scorer_(query),
      may_miss_(sigmas < kSafeSigmas),
      k_(goal.k),
      goal_{std::max(goal.k, may_miss_ ? kLeastK : 1), goal.min_score, goal.selector},
      first_entries_(first_entries),
      head_(query.weights, head_bytes, lead_groups_for(codec, head_bytes)),
      threshold_(goal.min_score),
      hits_due_(hits_per_round(goal_)) {
    tail_.assign(query.weights + 8 * head_bytes, query.sign_bytes - head_bytes);
    // Drift lifts all near rows alike, so within the noise it matters against a radius alone.
    const auto drift = [&](const RoundedWeights& part) {
        return goal.is_range() ? part.drift : part.excess_drift();
    };
    margin_ = RoundedWeights::kNoiseSigmas * std::hypot(head_.noise, tail_.noise) + drift(head_) +
              drift(tail_) + query.scale_error;
    const HeadBound bound(codec, head_bytes, query.weights);
    const float noise = bound.slope * head_.noise;
    slope_ = bound.slope;
    tail_allowance_ =
        slope_ * drift(head_) + query.scale_error +
        std::max(sigmas * std::hypot(bound.spread, noise), RoundedWeights::kNoiseSigmas * noise);
    if (query.penalty == Penalty::SquaredLength) {
        query_length_ =
            std::sqrt(kernels().squared_distance(query.x, codec.model().centre.data(), codec.d()));
    }
    cut_ = cut_for(threshold_);
    lowers_.reserve(kRowsAtOnce);
    pool_.reserve(kRowsAtOnce);
}

float Shortlist::cut_for(float threshold) const {
    const FloatQuery& query = scorer_.query();
    if (query.penalty != Penalty::SquaredLength || !std::isfinite(threshold)) {
        return threshold;
    }
    // The kernel knows nothing of a penalty's error. But a row at the threshold is no longer than
    // this, and the error may have moved both its score and the threshold.
    const float longest = query_length_ + std::sqrt(std::max(-threshold, 0.0F));
    return threshold - 2 * query.penalty_error * longest * longest;
}

void Shortlist::take(const RowRange& range, const Hits& hits) {
    hits_.push(range, hits);
    if (hits_.size() < hits_due_ && !hits_.is_full()) {
        return;
    }
    narrow_best(goal_.k);
    if (hits_.is_full() || hits_.size() > kSpareHits + 32 * top_size(goal_)) {
        settle();
    }
    hits_due_ = hits_.size() + hits_per_round(goal_);
}

void Shortlist::narrow_best(size_t wanted) {
    // A selector may reject most of them.
    size_t done = 0;
    for (size_t count = std::min(goal_.k, hits_.size()); done < wanted && hits_.size() > 0;
         count *= 3) {
        done += narrow(hits_.best(count, cut_));
        raise_threshold();
        hits_.drop(cut_);
    }
}

/// @return how many of the hits count
size_t Shortlist::narrow(const Hits& hits) {
    std::array<Candidate, kRowsAtOnce> candidates;
    size_t done = 0;
    size_t count = 0;
    for (size_t i = 0; i < hits.count; ++i) {
        const RowRange& range = hits_.range(hits.tags[i]);
        const size_t row = hits_.row(hits.tags[i]);
        std::optional<FirstEntries::Entry> entry;
        if (row < range.end) {
            entry = range.holds_second_entries
                        ? first_entries_->find(range.store->id(row))
                        : FirstEntries::Entry{range.store, row, range.list, range.base, 0};
        }
        if (entry && (!goal_.selector || goal_.selector.is_member(entry->store->id(entry->row)))) {
            candidates[count++] = {entry->store, entry->row,        entry->list,
                                   entry->base,  entry->base_error, hits.scores[i]};
        }
        if (count == kRowsAtOnce || (count > 0 && i + 1 == hits.count)) {
            narrow_some(candidates.data(), count);
            done += count;
            count = 0;
        }
    }
    return done;
}

void Shortlist::narrow_some(const Candidate* candidates, size_t count) {
    assert(count > 0 && count <= kRowsAtOnce);
    const size_t tail_bytes = candidates->store->layout().row_bytes();
    std::array<const uint8_t*, kRowsAtOnce> tails;
    std::array<CodeStore::Words, kRowsAtOnce> words;
    std::array<int32_t, kRowsAtOnce> sums;
    for (size_t located = 0, done = 0; done < count; done += 4) {
        for (; located < std::min(count, done + 4 + kRowsAhead); ++located) {
            const Candidate& one = candidates[located];
            tails[located] = one.store->row(one.row);
            words[located] = one.store->words(one.row);
            prefetch_bytes(tails[located], tail_bytes);
            prefetch_line(words[located].factor);
            prefetch_line(words[located].bias);
        }
        tail_.sums(&tails[done], std::min<size_t>(4, count - done), &sums[done]);
    }

    // Without a branch on whether a row stays, which is as good as random.
    std::array<float, kRowsAtOnce> lowers;
    std::array<Candidate, kRowsAtOnce> kept;
    size_t lower_count = 0;
    size_t kept_count = 0;
    const float share = 1 / slope_;
    const FloatQuery query = scorer_.query();  // A copy that no store below can alias.
    for (size_t i = 0; i < count; ++i) {
        const Candidate& one = candidates[i];
        const RowTerms row = query.terms(words[i].factor, words[i].bias, one.base);
        const float head = (one.upper - FloatQuery::score(row, one.base, tail_allowance_)) * share;
        const float base_error = one.base_error * (1 + row.gain);
        const float score =
            FloatQuery::score(row, one.base, tail_.estimate(sums[i])) + head - base_error;
        const float margin =
            row.scale * margin_ + std::fabs(base_error) +
            FloatQuery::kFloatError * (std::fabs(one.base) + std::fabs(row.penalty));
        lowers[lower_count] = std::min(score - margin, one.upper);
        lower_count += lowers[lower_count] > threshold_ ? 1 : 0;
        kept[kept_count] = one;
        kept[kept_count].upper = std::min(score + margin, one.upper);
        kept_count += score + margin >= cut_ ? 1 : 0;
    }
    if (!goal_.is_range()) {
        lowers_.insert(lowers_.end(), lowers.data(), lowers.data() + lower_count);
    }
    pool_.insert(pool_.end(), kept.data(), kept.data() + kept_count);
    if (pool_.size() >= kSparePoolRows + 2 * top_size(goal_)) {
        raise_threshold();
        drop_under_threshold();
        if (pool_.size() >= kSparePoolRows / 2 + 2 * top_size(goal_)) {
            score_pool();
        }
    }
}

void Shortlist::raise_threshold() {
    if (lowers_.size() >= goal_.k) {
        threshold_ =
            std::max(threshold_, kernels().kth_largest(lowers_.data(), lowers_.size(), goal_.k, 0));
        cut_ = cut_for(threshold_);
        size_t count = 0;
        for (const float lower : lowers_) {
            lowers_[count] = lower;
            count += lower > threshold_ ? 1 : 0;
        }
        lowers_.resize(goal_.k);
        std::fill(lowers_.data() + count, lowers_.data() + goal_.k, threshold_);
    }
}

void Shortlist::drop_under_threshold() {
    const auto is_under = [&](const Candidate& candidate) { return candidate.upper < cut_; };
    pool_.erase(std::remove_if(pool_.begin(), pool_.end(), is_under), pool_.end());
}

void Shortlist::score(size_t first, size_t end) {
    constexpr size_t kRows = 4;
    const FloatQuery& query = scorer_.query();
    const size_t stride = query.sign_bytes + 2 * kFactorBytes;
    thread_local std::vector<uint8_t> codes;
    codes.resize(kRows * stride);
    for (size_t loaded = first; first < end; first += kRows) {
        const size_t count = std::min(kRows, end - first);
        for (size_t i = 0; i < count; ++i) {
            for (; loaded < std::min(end, first + i + 2); ++loaded) {
                pool_[loaded].store->prefetch(pool_[loaded].row);
            }
            pool_[first + i].store->get(pool_[first + i].row, &codes[i * stride]);
        }
        std::array<float, kRows> sums;
        kernels().signed_sums(query.weights, codes.data(), count, stride, query.sign_bytes,
                              sums.data());
        for (size_t i = 0; i < count; ++i) {
            const Candidate& one = pool_[first + i];
            const float base = one.base_error > 0 ? first_entries_->exact_base(one.list) : one.base;
            const uint8_t* const code = &codes[i * stride];
            Scored found{scorer_.score_of_sum(code, sums[i], base, one.list), one.list, one.row,
                         one.store->id(one.row)};
            // A bound knows nothing of the rounding of floats.
            if (may_miss_ && found.score > one.upper) {
                const float bound = one.upper + 2 * query.error(query.terms(code, base), base);
                if (found.score > bound) {
                    capped_.push_back(found);
                    found.score = bound;
                }
            }
            scored_.push_back(found);
        }
    }
}

void Shortlist::score_pool() {
    size_t done = 0;
    if (pool_.size() > goal_.k) {
        // The exact scores of the likeliest k make a threshold that needs no margin.
        done = goal_.k;
        const auto k = static_cast<ptrdiff_t>(done);
        std::nth_element(pool_.begin(), pool_.begin() + k, pool_.end(),
                         [](const Candidate& a, const Candidate& b) {
                             return std::tie(b.upper, a.list, a.row) <
                                    std::tie(a.upper, b.list, b.row);
                         });
        scored_.reserve(2 * done);
        score(0, done);
        const float cut = cut_for(std::max_element(scored_.end() - k, scored_.end())->score);
        const auto is_under = [&](const Candidate& candidate) { return candidate.upper < cut; };
        pool_.erase(std::remove_if(pool_.begin() + k, pool_.end(), is_under), pool_.end());
    }
    // By list, since a DirectDistance is set up for one at a time.
    std::sort(pool_.begin() + static_cast<ptrdiff_t>(done), pool_.end(),
              [](const Candidate& a, const Candidate& b) { return a.list < b.list; });
    score(done, pool_.size());
    pool_.clear();
    if (!goal_.is_range()) {
        keep_best(goal_, scored_);
    }
}

void Shortlist::merge(const Shortlist& other) {
    assert(other.hits_.size() == 0);
    lowers_.insert(lowers_.end(), other.lowers_.begin(), other.lowers_.end());
    raise_threshold();
    pool_.insert(pool_.end(), other.pool_.begin(), other.pool_.end());
    scored_.insert(scored_.end(), other.scored_.begin(), other.scored_.end());
    capped_.insert(capped_.end(), other.capped_.begin(), other.capped_.end());
}

void Shortlist::settle() {
    narrow_best(std::numeric_limits<size_t>::max());
}

void Shortlist::uncap_first_results() {
    const auto end = scored_.begin() + static_cast<ptrdiff_t>(std::min(scored_.size(), kLeastK));
    for (const Scored& exact : capped_) {
        std::replace_if(
            scored_.begin(), end,
            [&](const Scored& one) { return one.row == exact.row && one.list == exact.list; },
            exact);
    }
    std::sort(scored_.begin(), end);
}

const std::vector<Scored>& Shortlist::finish() {
    settle();
    drop_under_threshold();
    score_pool();
    if (goal_.is_range()) {
        keep_best(goal_, scored_);
    } else {
        uncap_first_results();
        scored_.resize(std::min(scored_.size(), k_));
    }
    return scored_;
}

}  // namespace faiss_bebr
