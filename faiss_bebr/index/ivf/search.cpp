#include <algorithm>
#include <atomic>
#include <cmath>
#include <optional>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/ivf/list_lengths.h"
#include "faiss_bebr/index/ivf/search_task.h"
#include "faiss_bebr/scan/head.h"

namespace faiss_bebr {

namespace {

using Extent = SearchPlan::Extent;

// Batch speed in the `ivf` and `short-lists` benchmarks sets these constants; none changes a
// result.

/// The more queries a task has, the more of them meet in a list; their tables must stay in cache.
constexpr size_t kMostTaskQueries = 256;
constexpr size_t kMostTaskProbes = size_t{1} << 16;
constexpr size_t kMostTaskBases = size_t{1} << 20;
/// Queries that scan alone still share the passes over the codec's matrix and the centroids.
constexpr size_t kLoneTaskQueries = 16;

/// IndexIVF::PARALLEL_MODE_NO_HEAP_INIT
constexpr int kNoHeapInit = 1024;
/// That of a new faiss::SearchParametersIVF.
constexpr size_t kFaissNprobe = 1;

size_t max_codes_of(const ResultHandler& results, const IVFSettings& settings) {
    const size_t max_codes = results.params().max_codes.value_or(settings.max_codes);
    if (max_codes == 0 || results.goal().is_range()) {  // FAISS's range search has no such limit
        return SearchPlan::kNoLimit;
    }
    return results.params().ensure_topk_full ? std::max(max_codes, results.goal().k) : max_codes;
}

void aim_at_recall(double target, const RecallRule& rule, const SearchGoal& goal,
                   SearchPlan& plan) {
    plan.extent = Extent::All;
    plan.nprobe = plan.lists.size();
    if (target < 1 && !rule.empty()) {
        // A range may hold any number of matches.
        plan.stop.emplace(rule, target, goal.is_range() ? kMeasuredK.back() : goal.top_size());
        plan.extent = Extent::Recall;
        plan.nprobe = static_cast<size_t>(
            std::max(plan.stop->fixed_share() * static_cast<double>(plan.nprobe), 1.0));
    }
}

size_t task_queries(const SearchPlan& plan, size_t n) {
    size_t most = std::clamp(kMostTaskProbes / plan.nprobe, kScanQueries, kMostTaskQueries);
    if (plan.second != nullptr || plan.ranks_lists()) {
        most = std::clamp<size_t>(kMostTaskBases / plan.lists.size(), 1, most);
    }
    // The queries of a task share the masks of a selector too.
    if (plan.admitted == nullptr && !plan.pays_to_group(queries_per_task(n, most))) {
        most = std::min(most, kLoneTaskQueries);
    }
    return queries_per_task(n, most);
}

}  // namespace

SearchPlan IVFRBEImpl::plan_search(const IVFCoder& coder, const ResultHandler& results,
                                   bool keeps_heaps) const {
    const SearchParams& params = results.params();
    const SearchGoal& goal = results.goal();
    const IVFSettings settings = host_.settings();
    SearchPlan plan{coder, lists_.first(), lists_.stored(), goal.top_size()};
    plan.nprobe = std::min(params.nprobe.value_or(settings.nprobe), nlist_);
    require(plan.nprobe > 0, "search: nprobe must be at least 1");
    plan.max_codes = max_codes_of(results, settings);
    plan.sigmas =
        sigmas_for(coding_.codec(), lists_.ntotal(), coding_.options.two_stage && !goal.is_range());

    const std::optional<double> target = recall_.for_search(
        settings.nprobe, params.nprobe, kFaissNprobe, static_cast<bool>(goal.selector));
    // Otherwise the caller says which lists are probed.
    if (!params.preassigned && params.quantizer_params == nullptr) {
        if (target) {
            aim_at_recall(*target, recall_.rule(), goal, plan);
        } else if (goal.selector && !goal.is_range() && plan.nprobe < nlist_) {
            plan.extent = Extent::Widened;
        }
        // An nprobe names the lists that FAISS's tools would choose, unless those are poor.
        if (target || lists_.lengths_differ_widely()) {
            plan.lengths = ranking_lengths(coder, lists_.contents().lengths);
        }
    }

    const bool probes_all = plan.extent != Extent::Recall && plan.nprobe == nlist_ &&
                            !params.preassigned && plan.max_codes == SearchPlan::kNoLimit;
    // Heaps gather the results of several calls, one of which may probe a vector's own list.
    if (const Stores& second = lists_.contents().second;
        !second.empty() && !keeps_heaps && !probes_all) {
        plan.second = &second;
    }
    return plan;
}

void IVFRBEImpl::answer(ResultHandler& results) const {
    const auto lock = locks_.read_lock();
    if (holds_floats() && !results.params().preassigned && !results.params().store_pairs()) {
        return pending_.search(spec_.metric, results);
    }
    const IVFCoder coder = this->coder("search");
    if (attachments().is_quantizer()) {
        results.keep_raw_scores();
    }
    results.reconstruct_with([&](const Scored& found, float* out) {
        decode_entries(coder, {{found.list, found.row}}, false, out);
    });
    const SearchParams& params = results.params();
    const size_t n = results.query_count();
    require(!params.preassigned || params.preassigned->lists != nullptr || n == 0,
            "search_preassigned: the lists are missing");
    require(!params.store_pairs() || !params.selector,
            "search_preassigned: a selector cannot be used with store_pairs");
    const bool keeps_heaps = (host_.parallel_mode() & kNoHeapInit) != 0;
    if (keeps_heaps) {
        results.keep_heaps();
    }
    SearchPlan plan = plan_search(coder, results, keeps_heaps);
    std::optional<AdmittedIds> admitted;
    if (params.selector) {
        plan.admitted = &admitted.emplace(params.selector, plan.stored);
    }

    std::atomic<size_t> lists_seen{0};
    std::atomic<size_t> codes_seen{0};
    parallel_ranges(n, task_queries(plan, n), [&](size_t first, size_t count) {
        const SearchWork work = run_search_task(plan, results, first, count);
        lists_seen += work.lists;
        codes_seen += work.codes;
    });
    host_.count_work(params.preassigned ? params.preassigned->stats : nullptr, n, lists_seen,
                     codes_seen);
}

void IVFRBEImpl::search(idx_t n, const float* x, const SearchOutput& out,
                        const SearchParams& params) const {
    ResultHandler results(spec_, n, x, params, out);
    answer(results);
}

RangeResults IVFRBEImpl::range_search(idx_t n, const float* x, float radius,
                                      const SearchParams& params) const {
    ResultHandler results(spec_, n, x, params, radius);
    answer(results);
    return results.take_matches();
}

}  // namespace faiss_bebr
