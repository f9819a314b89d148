#include "faiss_bebr/index/ivf/list_ranking.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "faiss_bebr/base/best_first.h"
#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/ivf/list_lengths.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

namespace {

constexpr float kUnknown = std::numeric_limits<float>::quiet_NaN();
constexpr float kRanked = -std::numeric_limits<float>::infinity();

// Speed in the `recall` benchmark sets these constants.

/// Choosing among all keys costs about as much as sorting so many.
constexpr size_t kLeastRankedAtOnce = 12;
/// A quantizer that is not flat starts afresh for more lists, so it is asked for plenty.
constexpr size_t kLeastAsked = 32;
constexpr size_t kAskedGrowth = 4;
/// For more than so many lists, and than one in so many, it is quicker to score every centroid.
constexpr size_t kAlwaysAsked = 512;
constexpr size_t kListsPerAsked = 16;

bool has_flat_scores(const IVFCoder& coder) {
    return coder.coarse().gives_exact_scores(coder.coding().spec.metric);
}

}  // namespace

NearestLists::NearestLists(size_t n, size_t count, size_t nlist, bool with_rough_scores)
    : n_(n),
      count_(count),
      nlist_(nlist),
      probes_(n * count),
      rough_(with_rough_scores ? n * (nlist + 1) : 0),
      errors_(with_rough_scores ? n : 0, HUGE_VALF) {}

void NearestLists::search(const IVFCoder& coder, const float* x, const void* params) {
    const bool has_scores = params == nullptr && has_flat_scores(coder);
    const RoughScores all{rough_.data(), nlist_ + 1, errors_.data()};
    coder.coarse().search(n_, x, count_, params, probes_.data(),
                          has_scores && !errors_.empty() ? &all : nullptr);
    for (size_t i = 0; !has_scores && i < probes_.size(); ++i) {
        probes_[i].score = kUnknown;
    }
}

void NearestLists::read(const idx_t* lists) {
    for (size_t i = 0; i < probes_.size(); ++i) {
        require(lists[i] < static_cast<idx_t>(nlist_), "search_preassigned: list ", lists[i],
                " does not exist; there are ", nlist_);
        probes_[i] = {kUnknown, lists[i] < 0 ? -1 : static_cast<int32_t>(lists[i])};
    }
}

size_t ListRanking::start_count(const IVFCoder& coder) {
    return std::min(has_flat_scores(coder) ? 2 : kLeastAsked, coder.coarse().size());
}

ListRanking::ListRanking(const IVFCoder& coder, const Stores& lists, const float* x,
                         NearestLists& nearest, size_t q, const std::vector<ListLength>* lengths)
    : coder_(coder), lists_(lists), x_(x), asked_(nearest.count()) {
    if (has_flat_scores(coder)) {
        keys_.resize(lists.size());
        if (std::isfinite(nearest.rough_error(q))) {
            std::copy_n(nearest.rough_scores(q), keys_.size(), keys_.begin());
        } else {
            for (size_t list = 0; list < keys_.size(); ++list) {
                keys_[list] = ordered(score_of(list));
            }
        }
    }
    ranked_.reserve(std::max<size_t>(128, nearest.count()));
    if (lengths != nullptr) {
        to_best_scores(*lengths, keys_.data());
        std::transform(keys_.begin(), keys_.end(), keys_.begin(), ordered);
        return;
    }
    for (const Probe* probe = nearest.of(q); probe < nearest.of(q) + nearest.count(); ++probe) {
        if (probe->list >= 0) {
            ranked_.push_back({probe->score, *probe});
        }
        if (!keys_.empty()) {
            keys_[probe->list] = kRanked;
        }
    }
}

float ListRanking::score_of(size_t list) const {
    const size_t d = coder_.coding().codec().d();
    Scratch<float> scratch(keys_.empty() ? d : 0);
    return exact_score(coder_.coding().spec.metric, x_,
                       coder_.coarse().centroid(list, scratch.data()), d);
}

float ListRanking::key(size_t rank) {
    Ranked& own = ranked_[rank];
    if (std::isnan(own.key)) {
        own.key = own.probe.score = score_of(own.probe.list);
    }
    return own.key;
}

size_t ListRanking::reach(size_t count) {
    while (ranked_.size() < std::min(count, lists_.size()) && !is_complete_) {
        if (keys_.empty()) {
            ask_quantizer(count);
        } else {
            rank_by_keys(count);
        }
    }
    return std::min(count, ranked_.size());
}

void ListRanking::leave_rest_unranked() {
    ranked_.reserve(keys_.size());
    for (size_t list = 0; list < keys_.size(); ++list) {
        if (const float key = std::exchange(keys_[list], kRanked); key != kRanked) {
            ranked_.push_back({key, {kUnknown, static_cast<int32_t>(list)}});
        }
    }
}

void ListRanking::append(Scratch<Probe>& keyed, bool are_scores) {
    sort_best_first(keyed);
    for (const Probe& own : keyed) {
        ranked_.push_back({own.score, {are_scores ? own.score : kUnknown, own.list}});
    }
}

void ListRanking::rank_by_keys(size_t count) {
    const Kernels& simd = kernels();
    const size_t first = ranked_.size();
    const size_t more =
        std::min(std::max({count - first, 2 * first, kLeastRankedAtOnce}), keys_.size() - first);
    Scratch<uint32_t> lists(keys_.size());
    const float least = ordered(simd.kth_largest(keys_.data(), keys_.size(), more));
    lists.resize(simd.at_least(keys_.data(), keys_.size(), least, lists.data()));
    Scratch<Probe> keyed(lists.size());
    for (size_t i = 0; i < lists.size(); ++i) {
        keyed[i] = {std::exchange(keys_[lists[i]], kRanked), static_cast<int32_t>(lists[i])};
    }
    append(keyed, false);
    is_complete_ = lists.empty();
}

void ListRanking::ask_quantizer(size_t count) {
    std::vector<bool> is_ranked(lists_.size());
    for (const Ranked& own : ranked_) {
        is_ranked[own.probe.list] = true;
    }
    asked_ = std::max(kAskedGrowth * asked_, count);
    if (asked_ < std::min(lists_.size(), std::max(kAlwaysAsked, lists_.size() / kListsPerAsked))) {
        Scratch<Probe> probes(asked_);
        coder_.coarse().search(1, x_, asked_, nullptr, probes.data());
        for (const Probe& probe : probes) {
            if (probe.list >= 0 && !is_ranked[probe.list]) {
                ranked_.push_back({kUnknown, {kUnknown, probe.list}});
            }
        }
        return;
    }
    Scratch<Probe> rest;
    for (size_t list = 0; list < lists_.size(); ++list) {
        if (!is_ranked[list] && lists_[list].size() > 0) {
            rest.push_back({ordered(score_of(list)), static_cast<int32_t>(list)});
        }
    }
    append(rest, true);
    is_complete_ = true;
}

}  // namespace faiss_bebr
