#include "faiss_bebr/scan/rescorer.h"

#include <algorithm>
#include <array>
#include <cstring>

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

/// The tags are positions in the pool.
void Rescorer::score(const HitRanges& ranges, const Hits& hits) {
    constexpr size_t kRows = 16;
    const FloatQuery& query = scorer_.query();
    const size_t stride = query.sign_bytes + 2 * kFactorBytes;
    Scratch<uint8_t> codes(kRows * stride);
    std::array<FirstEntries::Entry, kRows> entries;
    std::array<float, kRows> sums;
    size_t size = scored_.size();
    scored_.resize(size + hits.count);
    for (size_t first = 0; first < hits.count; first += kRows) {
        const size_t count = std::min(kRows, hits.count - first);
        for (size_t i = 0; i < count; ++i) {
            const HitRow row = ranges.find(pool_[hits.tags[first + i]].tag).value();
            entries[i] = row.entry;
            row.entry.store->prefetch_id(row.entry.row);
            read_code(row.entry.store->layout(), row.lane, row.tail, &codes[i * stride]);
        }
        kernels().signed_sums(query.weights, codes.data(), count, stride, query.sign_bytes,
                              sums.data());
        for (size_t i = 0; i < count; ++i) {
            const FirstEntries::Entry& entry = entries[i];
            const Held& held = pool_[hits.tags[first + i]];
            const float base =
                entry.base_error > 0 ? ranges.first_entries().exact_base(entry.list) : entry.base;
            const uint8_t* const code = &codes[i * stride];
            Scored found{scorer_.score_of_sum(code, sums[i], base, entry.list), entry.list,
                         entry.row, entry.store->id(entry.row)};
            if (bounds_are_risky_ && (found.score > held.upper || found.score < held.lower)) {
                // A bound knows nothing of the rounding of floats.
                const float slack = 2 * query.error(query.terms(code, base), base);
                const float score = std::clamp(found.score, held.lower - slack, held.upper + slack);
                if (score != found.score) {
                    clamped_.push_back(found);
                    found.score = score;
                }
            }
            scored_[size++] = found;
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
    scored_.reserve(scored_.size() + pool_.size());
    HitBuffer buffer;
    float cut = threshold.cut();
    if (!goal_.is_range()) {
        // The exact scores of the likeliest make a threshold that needs no margin.
        score(ranges, queue.pop(goal_.top_size() + goal_.top_size() / 8, cut, buffer));
        if (queue.size() > 0) {
            Scratch<float> scores(scored_.size());
            std::transform(scored_.begin(), scored_.end(), scores.begin(), [](const Scored& one) {
                return std::max(std::numeric_limits<float>::lowest(), one.score);
            });
            cut = std::max(cut, threshold.cut_for(
                                    kernels().kth_largest(scores.data(), scores.size(), goal_.k)));
        }
    }
    score(ranges, queue.pop(queue.size(), cut, buffer));
    pool_.clear();
    if (!goal_.is_range()) {
        goal_.keep_best(scored_);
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
