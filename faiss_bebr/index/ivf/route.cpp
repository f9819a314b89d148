#include "faiss_bebr/index/ivf/route.h"

#include <algorithm>
#include <cmath>

namespace faiss_bebr {

namespace {

using Extent = SearchPlan::Extent;

// Recall and speed in the `filters` benchmark set these constants.

/// The best k of a random share s are about the best k / s of all. The odds that a list is needed
/// for them are s^-kSpreadPower times as high.
constexpr double kSpreadPower = 0.48;
/// A selector follows the data if its rows share lists so many times as often as by chance.
constexpr double kLeastClumping = 1.4;
constexpr double kChancePairs = 4;
/// A query sees at least so many admitted entries for each result.
constexpr size_t kEntriesPerResult = 4;
/// So many lists tell how far a query must go. Past this share, ranking them is not worth its cost.
constexpr size_t kLeastTellingLists = 48;
constexpr double kMostRankedShare = 0.55;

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
        if (plan.extent == Extent::Recall &&
            plan.coder.coarse().gives_exact_scores(plan.coder.coding().spec.metric)) {
            ranking_->reach(plan.nprobe +
                            plan.nprobe / 2);  // One choice among the keys then mostly does.
        }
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
        const size_t members = admitted_ != nullptr ? admitted_->count(probe.list) : size;
        admitted_entries_ += plan_.admitted_entries(probe.list, members);
        pairs_ += static_cast<double>(size) * (static_cast<double>(size) - 1);
        admitted_pairs_ += static_cast<double>(members) * (static_cast<double>(members) - 1);
        round_.push_back(probe);
    }
    is_done_ = known <= end || first_entries_ == plan_.stored;
}

double Route::share_taken() const {
    return static_cast<double>(entries_) / static_cast<double>(plan_.entries());
}

double Route::share_needed(double usual) const {
    if (admitted_entries_ == entries_) {
        return usual;
    }
    const double admitted =
        std::max(static_cast<double>(admitted_entries_), 0.5) / static_cast<double>(entries_);
    // Where the admitted rows lie apart from the query, their lists rank poorly. It must then see
    // as many of them as it would see rows without a selector.
    const bool is_clumped =
        admitted_pairs_ > kLeastClumping * admitted * admitted * pairs_ + kChancePairs;
    const double spread = usual / std::pow(admitted, kSpreadPower);
    const double needed =
        is_clumped || plan_.second != nullptr ? usual / admitted : spread / (spread + 1 - usual);
    return std::max(needed, static_cast<double>(kEntriesPerResult * k_) /
                                (admitted * static_cast<double>(plan_.entries())));
}

void Route::take_rest_if_needed(double usual) {
    if (!is_done_ && admitted_entries_ < entries_ / 4 && lists_ >= kLeastTellingLists &&
        plan_.max_codes == SearchPlan::kNoLimit && share_needed(usual) > kMostRankedShare) {
        ranking_->leave_rest_unranked();
        take(plan_.lists.size());
    }
}

bool Route::is_enough(float cut) {
    if (!has_k_results(cut)) {
        return false;
    }
    // The stop knows nothing of a selector. So the more that rejects, the more a query must see of
    // what would do for any.
    if (admitted_entries_ < entries_) {
        const double rejected =
            1 - static_cast<double>(admitted_entries_) / static_cast<double>(entries_);
        if (share_taken() < share_needed(std::sqrt(rejected) * plan_.stop->fixed_share())) {
            return false;
        }
    }
    const QueryProgress progress{ranking_->key(0), ranking_->key(lists_), cut,
                                 static_cast<float>(share_taken())};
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
            take_rest_if_needed(plan_.stop->fixed_share());
        }
    }
}

void Route::widen(float cut) {
    if (lists_ == 0) {
        take(plan_.nprobe);
        probed_share_ = share_taken();
    } else if (has_k_results(cut)) {
        is_done_ = true;
    } else {
        take(2 * lists_);
    }
    while (!is_done_ && (share_taken() < share_needed(probed_share_) || admitted_entries_ < k_)) {
        take(lists_ + 1);
        take_rest_if_needed(probed_share_);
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
