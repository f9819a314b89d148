#include "faiss_bebr/scan/rescorer.h"

#include <algorithm>
#include <array>
#include <cstring>

#include "faiss_bebr/scan/code_reader.h"
#include "faiss_bebr/scan/hit_queue.h"

namespace faiss_bebr {

Rescorer::Rescorer(const FloatQuery& query, const SearchGoal& goal, bool bounds_are_risky)
    : scorer_(query), bounds_are_risky_(bounds_are_risky), k_(goal.k), goal_(goal) {
    goal_.k = std::max(goal.k, bounds_are_risky ? kLeastK : 1);
}

void Rescorer::add(const BoundedRows& rows, float cut) {
    size_t size = pool_.size();
    pool_.reserve(2 * BoundedRows::kMost);
    pool_.resize(size + rows.count);
    Held* const pool = pool_.data();
    // Without a branch on whether a row stays, which is as good as random.
    for (size_t i = 0; i < rows.count; ++i) {
        pool[size] = {rows.tags[i], rows.lowers[i], rows.uppers[i]};
        size += rows.uppers[i] >= cut ? 1 : 0;
    }
    pool_.resize(size);
}

void Rescorer::add(const Rescorer& other, uint32_t first_tag) {
    for (const Held& row : other.pool_) {
        pool_.push_back({first_tag + row.tag, row.lower, row.upper});
    }
    scored_.insert(scored_.end(), other.scored_.begin(), other.scored_.end());
    clamped_.insert(clamped_.end(), other.clamped_.begin(), other.clamped_.end());
}

void Rescorer::make_room(const HitRanges& ranges, const Threshold& threshold) {
    const auto is_under = [&](const Held& row) { return row.upper < threshold.cut(); };
    pool_.erase(std::remove_if(pool_.begin(), pool_.end(), is_under), pool_.end());
    if (pool_.size() >= kSpareRows / 2 + 3 * goal_.top_size()) {
        score_pool(ranges, threshold);
    }
}

void Rescorer::keep_best() {
    goal_.keep_best(scored_);
    if (scored_.size() == goal_.k) {
        tying_code_.resize(scored_.back().score == worst_.score ? tying_code_.size() : 0);
        worst_ = scored_.back();
    }
}

inline void Rescorer::admit(const HitRanges& ranges, const FirstEntries::Entry& entry,
                            const Held& held, const uint8_t* code, float sum) {
    /// The share of a direct distance by which rounded axes may move it.
    constexpr float kDirectDoubt = 0.04F;
    const FloatQuery& query = scorer_.query();
    const float base =
        entry.base_error > 0 ? ranges.first_entries().exact_base(entry.list) : entry.base;
    const RowTerms row = query.terms(code, base);
    // A bound knows nothing of the rounding of floats.
    const float slack = 2 * query.error(row, base);
    float score = FloatQuery::score(row, base, sum);
    const bool is_direct = query.needs_direct_distance(row, base, score);
    const float most = is_direct ? score + slack + kDirectDoubt * std::fabs(score) : score;
    if (std::max(most, held.lower) < worst_.score) {
        return;
    }
    score = is_direct ? scorer_.direct_score(code, entry.list) : score;
    Scored found{score, entry.list, entry.row, entry.store->id(entry.row)};
    if (bounds_are_risky_ && (score > held.upper + slack || score < held.lower - slack)) {
        clamped_.push_back(found);
        found.score = std::clamp(score, held.lower - slack, held.upper + slack);
    }
    if (found.score == worst_.score && entry.base_error == 0) {
        tying_code_.assign(code, code + entry.store->layout().code_size());
        tying_list_ = entry.list;
    }
    scored_.push_back(found);
}

/// The tags are positions in the pool.
void Rescorer::score(const HitRanges& ranges, const Hits& hits) {
    if (hits.count == 0) {
        return;
    }
    constexpr size_t kRows = 16;
    const FloatQuery& query = scorer_.query();
    const auto tag_of = [&](size_t i) { return pool_[hits.tags[i]].tag; };
    const StoreLayout layout = ranges.find(tag_of(0)).value().entry.store->layout();
    const size_t stride = layout.code_size();
    CodeReader reader(layout);
    Scratch<uint8_t> codes(kRows * stride + CodeReader::kSquare);
    std::array<FirstEntries::Entry, kRows> entries;
    std::array<uint32_t, kRows> places;
    std::array<float, kRows> sums;
    for (size_t i = 0; i < hits.count;) {
        size_t count = 0;
        for (; i < hits.count && count < kRows; ++i) {
            const HitRow row = ranges.find(tag_of(i)).value();
            const FirstEntries::Entry& entry = row.entry;
            if (const size_t later = i + CodeReader::kManyRows - 1;
                later < hits.count && tag_of(later) / kBlockRows == tag_of(i) / kBlockRows) {
                reader.expect_many(row.lane);
            }
            uint8_t* const code = &codes[count * stride];
            entry.store->prefetch_id(entry.row);
            reader.read(row.lane, row.tail, code);
            const bool is_late_copy = !tying_code_.empty() && entry.list == tying_list_ &&
                                      entry.base_error == 0 &&
                                      entry.store->id(entry.row) > worst_.id &&
                                      std::memcmp(code, tying_code_.data(), stride) == 0;
            entries[count] = entry;
            places[count] = hits.tags[i];
            count += is_late_copy ? 0 : 1;
        }
        kernels().signed_sums(query.weights, codes.data(), count, stride, query.sign_bytes,
                              sums.data());
        for (size_t j = 0; j < count; ++j) {
            admit(ranges, entries[j], pool_[places[j]], &codes[j * stride], sums[j]);
        }
        if (!goal_.is_range() && scored_.size() >= 2 * (goal_.top_size() + kRows)) {
            keep_best();
        }
    }
}

void Rescorer::score_pool(const HitRanges& ranges, const Threshold& threshold) {
    HitQueue queue;
    const Hits all = queue.with_room(pool_.size());
    for (size_t i = 0; i < pool_.size(); ++i) {
        all.scores[i] = pool_[i].upper;
        all.tags[i] = i;
    }
    queue.resize(pool_.size());
    scored_.reserve(scored_.size() + std::min(pool_.size(), 4 * goal_.top_size()));
    HitBuffer buffer;
    const auto cut = [&] { return std::max(threshold.cut(), threshold.cut_for(worst_.score)); };
    if (!goal_.is_range() && scored_.size() < goal_.k) {
        // The exact scores of the likeliest make a threshold that needs no margin.
        score(ranges, queue.pop(goal_.top_size() + goal_.top_size() / 8, cut(), buffer));
        if (queue.size() > 0 && scored_.size() >= goal_.k) {
            Scratch<float> scores(scored_.size());
            std::transform(scored_.begin(), scored_.end(), scores.begin(),
                           [](const Scored& one) { return std::max(-HUGE_VALF, one.score); });
            tying_code_.clear();
            worst_ = {kernels().kth_largest(scores.data(), scores.size(), goal_.k), 0, 0,
                      INT64_MAX};
        }
    }
    score(ranges, queue.pop(queue.size(), cut(), buffer));
    pool_.clear();
    if (!goal_.is_range()) {
        keep_best();
    }
}

const Scratch<Scored>& Rescorer::finish() {
    if (goal_.is_range()) {
        goal_.keep_best(scored_);
    }
    if (!clamped_.empty()) {
        const auto end =
            scored_.begin() + static_cast<ptrdiff_t>(std::min(scored_.size(), kLeastK));
        for (const Scored& exact : clamped_) {
            const auto is_same = [&](const Scored& one) {
                return one.row == exact.row && one.list == exact.list;
            };
            std::replace_if(scored_.begin(), end, is_same, exact);
        }
        std::sort(scored_.begin(), end);
    }
    scored_.resize(std::min(scored_.size(), k_));
    return scored_;
}

}  // namespace faiss_bebr
