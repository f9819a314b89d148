#include "faiss_bebr/index/ivf/route.h"

#include <algorithm>
#include <cmath>

namespace faiss_bebr {

namespace {

using Extent = SearchPlan::Extent;

bool has_k_results(float cut) {
    return cut > -HUGE_VALF;
}

}  // namespace

Route::Route(const SearchPlan& plan, const float* x, size_t k, NearestLists& nearest, size_t q,
             AdmittedEntries* admitted)
    : plan_(plan), k_(k), admitted_(admitted), nearest_{nearest.of(q), nearest.count()} {
    if (plan.ranks_lists()) {
        ranking_.emplace(plan.coder, plan.lists, x, nearest, q, plan.lengths);
        round_.reserve(128);
        length_ = std::sqrt(dot(x, x, plan.coder.coding().codec().d()));
    }
}

void Route::take(size_t end) {
    /// How far ahead ids are loaded. Speed in the `filters` benchmark sets it.
    constexpr size_t kListsAhead = 3;
    const size_t known = ranking_->reach(end + (admitted_ != nullptr ? 2 * kListsAhead : 1));
    for (; lists_ < std::min(end, known); ++lists_) {
        const Probe probe = ranking_->probe(lists_);
        const size_t size = plan_.lists[probe.list].size();
        if (admitted_ != nullptr && lists_ + 2 * kListsAhead < known) {
            plan_.lists[ranking_->probe(lists_ + 2 * kListsAhead).list].prefetch_index();
            admitted_->prefetch(ranking_->probe(lists_ + kListsAhead).list);
        }
        first_entries_ += size;
        entries_ += size + plan_.second_size(probe.list);
        admitted_entries_ += plan_.admitted_entries(
            probe.list, admitted_ != nullptr ? admitted_->count(probe.list) : size);
        round_.push_back(probe);
    }
    is_done_ = known <= end || first_entries_ == plan_.stored;
}

bool Route::is_enough(float cut) {
    if (lists_ == 0 || !has_k_results(cut)) {
        return false;
    }
    const auto total = static_cast<double>(plan_.entries());
    const auto admitted = static_cast<double>(admitted_entries_);
    // The stop knows nothing of where a selector's rows lie. So the more it rejects, the more of
    // the rows that would do for any query must be seen.
    const double rejected = 1 - admitted / static_cast<double>(std::max<size_t>(entries_, 1));
    if (admitted < rejected * plan_.stop->fixed_share() * total) {
        return false;
    }
    const QueryProgress progress{ranking_->key(0), ranking_->key(lists_), cut,
                                 static_cast<float>(entries_) / static_cast<float>(total)};
    return plan_.stop->is_enough(
        Stop::features(plan_.coder.coding().spec.metric, length_, progress));
}

void Route::go_to_recall(float cut) {
    const size_t due = k_ > 0 ? Stop::after_round(admitted_entries_, k_) : SearchPlan::kNoLimit;
    // A radius may be so tight that nothing speaks for any list but the first.
    const size_t least = Stop::after_round(0, 1);
    while (!is_done_) {
        if (entries_ >= least && is_enough(cut)) {
            is_done_ = true;
        } else if (admitted_entries_ >= due) {
            return;
        } else {
            take(Stop::after_step(lists_));
        }
    }
}

void Route::widen(float cut) {
    size_t wanted = 2 * admitted_entries_;
    if (lists_ == 0) {
        take(plan_.nprobe);
        wanted = entries_;
    } else if (has_k_results(cut)) {
        is_done_ = true;
    }
    while (!is_done_ && admitted_entries_ < std::max(wanted, k_)) {
        take(lists_ + 1);
    }
}

Route::Round Route::next(float cut) {
    if (!ranking_) {
        is_done_ = true;
        return nearest_;
    }
    round_.clear();
    if (plan_.extent == Extent::Recall) {
        go_to_recall(cut);
    } else if (plan_.extent == Extent::Widened) {
        widen(cut);
    } else {
        take(plan_.extent == Extent::Probes ? plan_.nprobe : plan_.lists.size());
        is_done_ = true;
    }
    return {round_.data(), round_.size()};
}

}  // namespace faiss_bebr
