#include "faiss_bebr/scan/rescorer.h"

#include <algorithm>
#include <array>
#include <tuple>

namespace faiss_bebr {

Rescorer::Rescorer(const FloatQuery& query, const SearchGoal& goal, bool bounds_are_risky,
                   FirstEntries* first_entries)
    : scorer_(query),
      first_entries_(first_entries),
      bounds_are_risky_(bounds_are_risky),
      k_(goal.k),
      goal_{std::max(goal.k, bounds_are_risky ? kLeastK : 1), goal.min_score, goal.selector} {}

void Rescorer::add(const BoundedRow* rows, size_t count, Threshold& threshold) {
    /// A pool that outgrows this holds ties, which only exact scores can part.
    constexpr size_t kSpareRows = 4096;
    size_t size = pool_.size();
    pool_.resize(size + count);
    // Without a branch on whether a row stays, which is as good as random.
    for (const BoundedRow* row = rows; row < rows + count; ++row) {
        pool_[size] = *row;
        size += row->upper >= threshold.cut() ? 1 : 0;
    }
    pool_.resize(size);
    if (size >= kSpareRows + 2 * goal_.top_size()) {
        threshold.raise();
        drop_under(threshold.cut(), 0);
        if (pool_.size() >= kSpareRows / 2 + 2 * goal_.top_size()) {
            score_pool(threshold);
        }
    }
}

void Rescorer::add(const Rescorer& other) {
    pool_.insert(pool_.end(), other.pool_.begin(), other.pool_.end());
    scored_.insert(scored_.end(), other.scored_.begin(), other.scored_.end());
    capped_.insert(capped_.end(), other.capped_.begin(), other.capped_.end());
}

void Rescorer::drop_under(float cut, size_t first) {
    const auto is_under = [cut](const BoundedRow& row) { return row.upper < cut; };
    pool_.erase(
        std::remove_if(pool_.begin() + static_cast<ptrdiff_t>(first), pool_.end(), is_under),
        pool_.end());
}

void Rescorer::score(size_t first, size_t end) {
    constexpr size_t kRows = 4;
    const FloatQuery& query = scorer_.query();
    const size_t stride = query.sign_bytes + 2 * kFactorBytes;
    Scratch<uint8_t> codes(kRows * stride);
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
            const BoundedRow& one = pool_[first + i];
            const float base = one.base_error > 0 ? first_entries_->exact_base(one.list) : one.base;
            const uint8_t* const code = &codes[i * stride];
            Scored found{scorer_.score_of_sum(code, sums[i], base, one.list), one.list, one.row,
                         one.store->id(one.row)};
            if (bounds_are_risky_ && found.score > one.upper) {
                // A bound knows nothing of the rounding of floats.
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

void Rescorer::score_pool(const Threshold& threshold) {
    scored_.reserve(pool_.size());
    size_t done = 0;
    if (pool_.size() > goal_.k) {
        // The exact scores of the likeliest k make a threshold that needs no margin.
        done = goal_.k;
        const auto k = static_cast<ptrdiff_t>(done);
        std::nth_element(pool_.begin(), pool_.begin() + k, pool_.end(),
                         [](const BoundedRow& a, const BoundedRow& b) {
                             return std::tie(b.upper, a.list, a.row) <
                                    std::tie(a.upper, b.list, b.row);
                         });
        score(0, done);
        drop_under(threshold.cut_for(std::max_element(scored_.end() - k, scored_.end())->score),
                   done);
    }
    if (scorer_.query().penalty == Penalty::Bias) {
        // By list, since a DirectDistance is set up for one at a time.
        std::sort(pool_.begin() + static_cast<ptrdiff_t>(done), pool_.end(),
                  [](const BoundedRow& a, const BoundedRow& b) { return a.list < b.list; });
    }
    score(done, pool_.size());
    pool_.clear();
    if (!goal_.is_range()) {
        goal_.keep_best(scored_);
    }
}

const Scratch<Scored>& Rescorer::finish(const Threshold& threshold) {
    drop_under(threshold.cut(), 0);
    score_pool(threshold);
    if (goal_.is_range()) {
        goal_.keep_best(scored_);
    }
    const auto end = scored_.begin() + static_cast<ptrdiff_t>(std::min(scored_.size(), kLeastK));
    for (const Scored& exact : capped_) {
        const auto is_same = [&](const Scored& one) {
            return one.row == exact.row && one.list == exact.list;
        };
        std::replace_if(scored_.begin(), end, is_same, exact);
    }
    std::sort(scored_.begin(), end);
    scored_.resize(std::min(scored_.size(), k_));
    return scored_;
}

}  // namespace faiss_bebr
