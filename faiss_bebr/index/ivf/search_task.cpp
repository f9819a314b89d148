#include "faiss_bebr/index/ivf/search_task.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

#include "faiss_bebr/index/admitted_rows.h"
#include "faiss_bebr/index/delivery.h"
#include "faiss_bebr/index/exact_scores.h"
#include "faiss_bebr/index/ivf/met_entries.h"
#include "faiss_bebr/index/ivf/route.h"

namespace faiss_bebr {

namespace {

using Extent = SearchPlan::Extent;

/// A query scans its nearest lists by itself until it has seen this many codes. That sets a
/// threshold which keeps most of the other lists out of its shortlist. Batch speed in the `ivf` and
/// `short-lists` benchmarks sets it; it changes no result.
constexpr size_t kWarmingRows = 256;
constexpr uint32_t kNoMask = UINT32_MAX;

/// One query's visit of one list.
struct Visit {
    uint32_t list;
    uint32_t query;
    size_t rows;  ///< of its first entries
    float base;
    uint32_t own_mask;  ///< where the query's own mask of the list starts, or kNoMask
};

/// One query under way.
struct Query {
    Query(const SearchPlan& plan, CodecQueries query, const SearchGoal& goal, NearestLists& nearest,
          size_t q, AdmittedEntries* admitted)
        : route(plan, query[0].x, goal.top_size(), nearest, q, admitted),
          shortlist(query, plan.lists[0].layout().head_bytes, plan.sigmas, goal,
                    first_entries(plan, query[0], nearest, q)) {}

    /// After the route has read the rough scores, which become the bases.
    FirstEntries* first_entries(const SearchPlan& plan, const FloatQuery& query,
                                NearestLists& nearest, size_t q) {
        if (plan.second == nullptr) {
            return nullptr;
        }
        bases.emplace(plan.coder, plan.lists, query, nearest.rough_scores(q),
                      nearest.rough_error(q));
        return plan.extent == Extent::Probes ? static_cast<FirstEntries*>(&*bases)
                                             : &met.emplace(*bases);
    }

    Route route;
    std::optional<ListBases> bases;
    std::optional<MetEntries> met;
    Shortlists shortlist;
    size_t rounds = 0;
    size_t codes = 0;  ///< that count for max_codes
};

size_t nearest_count(const SearchPlan& plan) {
    const bool counts_probes = plan.extent == Extent::Probes || plan.extent == Extent::Widened;
    return counts_probes && plan.lengths == nullptr ? plan.nprobe
                                                    : ListRanking::start_count(plan.coder);
}

class Task {
public:
    Task(const SearchPlan& plan, ResultHandler& results, size_t first, size_t count)
        : plan_(plan),
          results_(results),
          first_(first),
          count_(count),
          batch_(plan.coder.coding(), count, results.query(first), &plan.centres),
          nearest_(count, nearest_count(plan), plan.lists.size(),
                   plan.second != nullptr || plan.ranks_lists()),
          queries_(count),
          scratch_(plan.coder.coding().codec().d()),
          centres_(count * scratch_.size()) {
        if (plan.admitted != nullptr) {
            admitted_.emplace(*plan.admitted, plan.lists);
        }
    }

    SearchWork run() {
        find_nearest_lists();
        if (results_.goal().is_range() && results_.params().max_empty_result_buckets > 0) {
            for (size_t q = 0; q < count_; ++q) {
                deliver(q, scan_until_empty(q));
            }
        } else if (plan_.pays_to_group(count_)) {
            search_together();
        } else {
            for (size_t q = 0; q < count_; ++q) {
                for (start(q); !queries_[q]->route.is_done();) {
                    visits_.clear();
                    own_masks_.clear();
                    plan_visits(q, next_round(q));
                    scan_visits(visits_.data(), visits_.size(), queries_[q]->rounds > 1);
                }
                finish(q);
            }
        }
        return work_;
    }

private:
    void find_nearest_lists() {
        const SearchParams& params = results_.params();
        if (params.preassigned) {
            nearest_.read(params.preassigned->lists + first_ * plan_.nprobe);
        } else {
            nearest_.search(plan_.coder, batch_.row(0), params.quantizer_params);
        }
        maps_.reserve(count_);
        for (size_t q = 0; q < count_; ++q) {
            // Lists that the caller chose must not change a vector's score.
            maps_.push_back(plan_.coder.score_map(batch_.all(q),
                                                  params.preassigned ? nullptr : nearest_.of(q),
                                                  &centres_[q * scratch_.size()]));
        }
    }

    SearchGoal goal_of(size_t q) {
        SearchGoal goal = raw_goal(results_, plan_.coder.coding(), maps_[q]);
        goal.k = plan_.extent == Extent::Recall ? std::max(goal.k, Stop::kLeastK) : goal.k;
        goal.selector = plan_.admitted != nullptr ? plan_.admitted->selector() : Selector();
        return goal;
    }

    Query& start(size_t q) {
        return queries_[q].emplace(plan_, batch_.all(q), goal_of(q), nearest_, q,
                                   admitted_ ? &*admitted_ : nullptr);
    }

    void deliver(size_t q, const Scratch<Scored>& found) {
        faiss_bebr::deliver(results_, first_ + q, found, maps_[q], plan_.coder.coding(),
                            batch_.all(q), plan_.lists.data());
    }

    void finish(size_t q) {
        const Scratch<Scored>& found = queries_[q]->shortlist.finish();
        if (const size_t k = results_.goal().k; found.size() > k) {
            deliver(q, Scratch<Scored>(found.data(), found.data() + k));
        } else {
            deliver(q, found);
        }
        queries_[q].reset();
    }

    Route::Round next_round(size_t q) {
        Query& query = *queries_[q];
        if (query.rounds++ > 0) {
            query.shortlist.settle();
            if (query.met) {
                query.met->start_round();
            }
        }
        return query.route.next(query.shortlist.cut());
    }

    /// In each round, a list is scanned once for all the queries that probe it.
    void search_together() {
        const SearchGoal& goal = results_.goal();
        const size_t warming_rows = goal.is_range() ? 0 : kWarmingRows + 8 * goal.top_size();
        for (bool is_first = true; is_first || !visits_.empty(); is_first = false) {
            visits_.clear();
            own_masks_.clear();
            for (size_t q = 0; q < count_; ++q) {
                Query& query = is_first ? start(q) : *queries_[q];
                const size_t own = visits_.size();
                size_t rows = is_first ? 0 : warming_rows;
                while (visits_.size() == own && !query.route.is_done()) {
                    plan_visits(q, next_round(q));
                    size_t end = own;
                    for (; end < visits_.size() && rows < warming_rows; ++end) {
                        rows += visits_[end].rows;
                    }
                    scan_visits(visits_.data() + own, end - own, false);
                    visits_.erase(visits_.begin() + static_cast<ptrdiff_t>(own),
                                  visits_.begin() + static_cast<ptrdiff_t>(end));
                }
            }
            const Scratch<Visit> sorted = by_list(visits_);
            scan_visits(sorted.data(), sorted.size(), true);
        }
        for (size_t q = 0; q < count_; ++q) {
            finish(q);
        }
    }

    /// A range search that stops after max_empty_result_buckets lists in a row without a match.
    Scratch<Scored> scan_until_empty(size_t q) {
        Query& query = start(q);
        const Route::Round round = next_round(q);  // A radius needs no other.
        visits_.clear();
        plan_visits(q, round);
        Scratch<Scored> found;
        size_t empty_lists = 0;
        auto visit = visits_.begin();
        for (size_t i = 0;
             i < round.count && empty_lists < results_.params().max_empty_result_buckets; ++i) {
            ++empty_lists;
            if (visit != visits_.end() &&
                static_cast<int32_t>(visit->list) == round.probes[i].list) {
                Shortlists shortlist(batch_.all(q), plan_.lists[0].layout().head_bytes,
                                     plan_.sigmas, goal_of(q),
                                     query.bases ? &*query.bases : nullptr);
                scanning_.assign(1, {&shortlist, visit->base, mask_of(*visit)});
                scan_list(*visit++, nullptr, false);
                const Scratch<Scored>& matches = shortlist.finish();
                found.insert(found.end(), matches.begin(), matches.end());
                if (!matches.empty() && maps_[q](matches[0].score) > results_.goal().min_score) {
                    empty_lists = 0;
                }
            }
        }
        std::sort(found.begin(), found.end());
        return found;
    }

    /// How many of a list's first rows the selector admits. As in FAISS, only those count for
    /// max_codes and for ndis.
    size_t admitted(size_t list, size_t rows) {
        if (!admitted_) {
            return rows;
        }
        const size_t all = admitted_->count(list);
        return rows == plan_.lists[list].size() ? all : count_bits(admitted_->mask(list), rows);
    }

    /// Adds to visits_.
    void plan_visits(size_t q, Route::Round round) {
        Query& query = *queries_[q];
        const size_t first = visits_.size();
        visits_.reserve(round.count);
        Scratch<float> scores(round.count);
        for (const Probe* probe = round.probes;
             probe < round.probes + round.count && query.codes < plan_.max_codes; ++probe) {
            if (probe->list < 0) {
                continue;
            }
            const auto list = static_cast<uint32_t>(probe->list);
            const size_t size = plan_.lists[list].size();
            const size_t members = admitted(list, size);
            const size_t rows = results_.params().ensure_topk_full
                                    ? size
                                    : std::min(size, plan_.max_codes - query.codes);
            if (members == 0 && !plan_.scans_second_entries(list, members)) {
                continue;
            }
            plan_.lists[list].prefetch_index();
            if (query.bases) {
                (*plan_.second)[list].prefetch_index();
                query.bases->mark_probed(list);
            }
            query.codes += admitted(list, rows);
            scores[visits_.size() - first] = probe->score;
            visits_.push_back({list, static_cast<uint32_t>(q), rows, 0, own_mask(query, list)});
        }
        if (query.codes >= plan_.max_codes) {
            query.route.end();
        }
        set_bases(visits_.data() + first, visits_.size() - first, scores.data());
    }

    /// @param scores  with their centroids; NaNs where those are unknown
    void set_bases(Visit* visits, size_t n, float* scores) {
        const CoarseQuantizer& coarse = plan_.coder.coarse();
        const Metric metric = plan_.coder.coding().spec.metric;
        // Those that are known come first.
        const size_t known =
            std::find_if(scores, scores + n, [](float score) { return std::isnan(score); }) -
            scores;
        if (known < n && coarse.gives_exact_scores(metric)) {
            Scratch<const float*> centroids(n - known);
            for (size_t i = known; i < n; ++i) {
                centroids[i - known] = coarse.centroid(visits[i].list, nullptr);
            }
            exact_scores(metric, batch_[visits->query].x, centroids.data(), n - known,
                         scratch_.size(), scores + known);
        }
        for (size_t i = 0; i < n; ++i) {
            visits[i].base = plan_.coder.centres().base(
                batch_[visits[i].query], visits[i].list,
                std::isnan(scores[i]) ? nullptr : &scores[i], scratch_.data());
        }
    }

    /// Makes one, if the query has met some of the list's entries before.
    uint32_t own_mask(const Query& query, size_t list) {
        if (!query.met || !query.met->has_any_of(list)) {
            return kNoMask;
        }
        const size_t first = own_masks_.size();
        const size_t words = divide_up(plan_.lists[list].size(), kBlockRows);
        own_masks_.resize(first + words, ~uint64_t{0});
        if (admitted_) {
            std::copy_n(admitted_->mask(list), words, &own_masks_[first]);
        }
        query.met->clear_bits(list, &own_masks_[first]);
        return static_cast<uint32_t>(first);
    }

    const uint64_t* mask_of(const Visit& visit) const {
        return visit.own_mask != kNoMask ? &own_masks_[visit.own_mask]
               : admitted_               ? admitted_->mask(visit.list)
                                         : nullptr;
    }

    Scratch<Visit> by_list(const Scratch<Visit>& visits) const {
        Scratch<uint32_t> starts(plan_.lists.size() + 1, 0);
        for (const Visit& visit : visits) {
            ++starts[visit.list + 1];
        }
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        Scratch<Visit> sorted(visits.size());
        for (const Visit& visit : visits) {
            sorted[starts[visit.list]++] = visit;
        }
        return sorted;
    }

    /// Neighboring visits of the same rows share a pass over them.
    void scan_visits(const Visit* visits, size_t n, bool warm) {
        for (size_t i = 0; i < n; warm = true) {
            const Visit& visit = visits[i];
            scanning_.clear();
            for (; i < n && visits[i].list == visit.list && visits[i].rows == visit.rows; ++i) {
                scanning_.push_back(
                    {&queries_[visits[i].query]->shortlist, visits[i].base, mask_of(visits[i])});
            }
            scan_list(visit, i < n ? &plan_.lists[visits[i].list] : nullptr, warm);
        }
    }

    /// For the queries in scanning_.
    void scan_list(const Visit& visit, const CodeStore* next, bool warm) {
        const CodeStore& first = plan_.lists[visit.list];
        const size_t members = admitted(visit.list, first.size());
        const CodeStore* const second = plan_.scans_second_entries(visit.list, members)
                                            ? &(*plan_.second)[visit.list]
                                            : nullptr;

        if (second != nullptr) {
            const CodeStore::View view = second->segment(0);
            prefetch_bytes(view.ids, view.size * sizeof(idx_t));
        }
        scan_blocks_in(admitted_ ? admitted_->mask(visit.list) : nullptr,
                       {&first, visit.list, 0, visit.rows, second != nullptr ? second : next, warm},
                       scanning_.data(), scanning_.size());
        if (second != nullptr) {
            for (ScanningQuery& query : scanning_) {
                query.mask = nullptr;
            }
            scan({second, visit.list, 0, second->size(), next, warm, true}, scanning_.data(),
                 scanning_.size());
        }
        work_.lists += scanning_.size();
        // To count them would take a widened search as long as to scan them.
        const size_t others = second != nullptr && admitted_ && plan_.extent == Extent::Probes
                                  ? admitted_->count_second(visit.list, *second)
                                  : plan_.admitted_entries(visit.list, members) - members;
        work_.codes += scanning_.size() * (admitted(visit.list, visit.rows) + others);
    }

    const SearchPlan& plan_;
    ResultHandler& results_;
    const size_t first_;
    const size_t count_;
    const QueryBatch batch_;
    NearestLists nearest_;
    std::optional<AdmittedEntries> admitted_;
    Scratch<std::optional<Query>> queries_;
    Scratch<float> scratch_;
    Scratch<float> centres_;  ///< of each query's nearest list
    Scratch<ScoreMap> maps_;
    Scratch<Visit> visits_;  ///< of one round
    Scratch<uint64_t> own_masks_;
    Scratch<ScanningQuery> scanning_;
    SearchWork work_;
};

}  // namespace

SearchWork run_search_task(const SearchPlan& plan, ResultHandler& results, size_t first,
                           size_t count) {
    return Task(plan, results, first, count).run();
}

}  // namespace faiss_bebr
