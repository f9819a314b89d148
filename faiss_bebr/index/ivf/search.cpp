#include <algorithm>
#include <atomic>
#include <limits>
#include <numeric>
#include <unordered_map>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/ivf/list_bases.h"
#include "faiss_bebr/scan/head.h"
#include "faiss_bebr/scan/scan.h"

namespace faiss_bebr {

namespace {

// Batch speed in the `ivf` and `short-lists` benchmarks sets these constants; none changes a
// result.

/// The more queries a task has, the more of them meet in a list; their tables must stay in cache.
constexpr size_t kMostTaskQueries = 256;
constexpr size_t kMostTaskProbes = size_t{1} << 16;
constexpr size_t kMostTaskBases = size_t{1} << 20;
/// Queries that scan alone still share the passes over the codec's matrix and the centroids.
constexpr size_t kLoneTaskQueries = 16;
/// Queries that scan together take turns in the cache. That costs more than it saves unless each
/// would read so many bytes of heads.
constexpr size_t kLeastGroupedBytes = size_t{320} << 10;
/// A query scans its nearest lists by itself until it has seen this many codes. That sets a
/// threshold which keeps most of the other lists out of its shortlist.
constexpr size_t kWarmingRows = 256;
constexpr size_t kNoLimit = std::numeric_limits<size_t>::max();
/// IndexIVF::PARALLEL_MODE_NO_HEAP_INIT
constexpr int kNoHeapInit = 1024;

/// One query's visit of one list.
struct Visit {
    uint32_t list;
    uint32_t query;
    size_t rows;  ///< of its first entries
    float base;
};

struct Plan {
    const IVFCoder& coder;
    const Stores& lists;
    const Stores* second;  ///< null unless second entries are scanned
    size_t ntotal;
    size_t nprobe;
    size_t max_codes;
    float sigmas;
    ListCentres centres = coder.list_centres();

    /// Whether so many queries should scan their lists together.
    bool pays_to_group(size_t queries) const {
        const size_t entries = second != nullptr ? 2 * ntotal : ntotal;
        const size_t list_bytes = entries * lists[0].layout().block_bytes() / lists.size();
        return queries > 1 && queries * nprobe >= 2 * lists.size() &&
               nprobe * list_bytes >= kLeastGroupedBytes;
    }

    /// Null if the list has no second entries to scan.
    const CodeStore* second_entries(size_t list) const {
        return second != nullptr && (*second)[list].size() > 0 ? &(*second)[list] : nullptr;
    }
};

/// Searches for some queries of a call.
class Task {
public:
    Task(const Plan& plan, ResultHandler& results, size_t first, size_t count)
        : plan_(plan),
          results_(results),
          first_(first),
          count_(count),
          batch_(plan.coder.coding(), plan.coder.penalty(), count, results.query(first),
                 &plan.centres),
          scratch_(plan.coder.coding().codec().d()),
          centres_(count * scratch_.size()),
          base_tables_(plan.second != nullptr ? count * (plan.lists.size() + 1) : 0) {}

    void run() {
        const Scratch<Probe> probes = find_probes();
        make_maps(probes);
        if (results_.goal().is_range() && results_.params().max_empty_result_buckets > 0) {
            for (size_t q = 0; q < count_; ++q) {
                results_.deliver(first_ + q, scan_until_empty(q, &probes[q * plan_.nprobe]),
                                 maps_[q]);
            }
            return;
        }
        const bool grouped = plan_.pays_to_group(count_);
        Scratch<Visit> visits;
        Scratch<Visit> shared;
        shortlists_.reserve(count_);
        for (size_t q = 0; q < count_; ++q) {
            shortlists_.push_back(new_shortlist(q));
            plan_visits(q, &probes[q * plan_.nprobe], visits);
            if (grouped) {
                const auto rest = visits.begin() + static_cast<ptrdiff_t>(warming_visits(visits));
                shared.insert(shared.end(), rest, visits.end());
                visits.erase(rest, visits.end());
            }
            scan_visits(visits, false);
            if (!grouped) {
                results_.deliver(first_ + q, Shortlist(std::move(shortlists_[q])).finish(),
                                 maps_[q]);
            }
        }
        if (grouped) {
            scan_visits(by_list(shared), true);
            for (size_t q = 0; q < count_; ++q) {
                results_.deliver(first_ + q, shortlists_[q].finish(), maps_[q]);
            }
        }
    }

    size_t lists_seen = 0;
    size_t codes_seen = 0;

private:
    void make_maps(const Scratch<Probe>& probes) {
        // Lists that the caller chose must not change a vector's score.
        const bool are_nearest = !results_.params().preassigned;
        maps_.reserve(count_);
        for (size_t q = 0; q < count_; ++q) {
            maps_.push_back(plan_.coder.score_map(batch_[q],
                                                  are_nearest ? &probes[q * plan_.nprobe] : nullptr,
                                                  &centres_[q * scratch_.size()]));
        }
    }

    Shortlist new_shortlist(size_t q) {
        return {batch_[q], plan_.lists[0].layout().head_bytes, plan_.sigmas,
                results_.raw_goal(maps_[q]), bases_.empty() ? nullptr : &bases_[q]};
    }

    /// A range search that stops after max_empty_result_buckets lists in a row without a match.
    Scratch<Scored> scan_until_empty(size_t q, const Probe* probes) {
        Scratch<Scored> found;
        Scratch<Visit> visits;
        plan_visits(q, probes, visits);
        size_t empty_lists = 0;
        auto visit = visits.begin();
        for (size_t i = 0;
             i < plan_.nprobe && empty_lists < results_.params().max_empty_result_buckets; ++i) {
            ++empty_lists;
            if (visit != visits.end() && static_cast<int32_t>(visit->list) == probes[i].list) {
                Shortlist shortlist = new_shortlist(q);
                scanning_.assign(1, {&shortlist, visit->base});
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

    /// Also sets up bases_.
    Scratch<Probe> find_probes() {
        const SearchParams& params = results_.params();
        const size_t stride = plan_.lists.size() + 1;
        Scratch<float> errors(plan_.second != nullptr ? count_ : 0, HUGE_VALF);
        const RoughScores all{base_tables_.data(), stride, errors.data()};
        Scratch<Probe> probes(count_ * plan_.nprobe);
        if (params.preassigned) {
            read_probes(probes);
        } else {
            plan_.coder.coarse().search(count_, batch_.row(0), plan_.nprobe,
                                        params.quantizer_params, probes.data(),
                                        has_scores_ && !errors.empty() ? &all : nullptr);
        }
        bases_.reserve(errors.size());
        for (size_t q = 0; q < errors.size(); ++q) {
            bases_.emplace_back(plan_.coder, plan_.lists, batch_[q], all.values + q * stride,
                                errors[q]);
        }
        return probes;
    }

    void read_probes(Scratch<Probe>& probes) const {
        const SearchParams& params = results_.params();
        for (size_t i = 0; i < probes.size(); ++i) {
            const idx_t list = params.preassigned->lists[first_ * plan_.nprobe + i];
            require(list < static_cast<idx_t>(plan_.lists.size()), "search_preassigned: list ",
                    list, " does not exist; there are ", plan_.lists.size());
            probes[i] = {0, list < 0 ? -1 : static_cast<int32_t>(list)};
        }
    }

    /// How many of a store's first rows the selector admits. As in FAISS, only those count for
    /// max_codes and for ndis.
    size_t admitted(const CodeStore& store, size_t rows, bool holds_second_entries = false) {
        const Selector& selector = results_.goal().selector;
        if (!selector) {
            return rows;
        }
        const auto count = [&] {
            size_t members = 0;
            for (size_t i = 0; i < rows; ++i) {
                const idx_t id = store.id(i);
                const EntryPosition first = EntryPosition::unpacked(id);
                members += !holds_second_entries
                               ? selector.is_member(id)
                               : first.exists_in(plan_.lists) &&
                                     selector.is_member(plan_.lists[first.list].id(first.offset));
            }
            return members;
        };
        if (rows < store.size()) {
            return count();
        }
        const auto [entry, is_new] = admitted_.try_emplace(&store);
        return is_new ? entry->second = count() : entry->second;
    }

    void plan_visits(size_t q, const Probe* probes, Scratch<Visit>& visits) {
        const SearchParams& params = results_.params();
        const size_t count = plan_.nprobe;
        visits.clear();
        visits.reserve(count);
        size_t used = 0;
        for (const Probe* probe = probes; probe < probes + count && used < plan_.max_codes;
             ++probe) {
            if (probe->list < 0 || (plan_.lists[probe->list].size() == 0 &&
                                    plan_.second_entries(probe->list) == nullptr)) {
                continue;
            }
            const CodeStore& list = plan_.lists[probe->list];
            list.prefetch_index();
            if (plan_.second != nullptr) {
                (*plan_.second)[probe->list].prefetch_index();
                bases_[q].mark_probed(probe->list);
            }
            const size_t rows = params.ensure_topk_full
                                    ? list.size()
                                    : std::min(list.size(), plan_.max_codes - used);
            used += plan_.max_codes == kNoLimit ? 0 : admitted(list, rows);
            const float base =
                plan_.coder.centres().base(batch_[q], centre_of(probe->list),
                                           has_scores_ ? &probe->score : nullptr, scratch_.data());
            visits.push_back(
                {static_cast<uint32_t>(probe->list), static_cast<uint32_t>(q), rows, base});
        }
    }

    size_t warming_visits(const Scratch<Visit>& visits) const {
        const SearchGoal& goal = results_.goal();
        const size_t wanted = goal.is_range() ? 0 : kWarmingRows + 8 * goal.k;
        size_t count = 0;
        for (size_t rows = 0; count < visits.size() && rows < wanted; ++count) {
            rows += visits[count].rows;
        }
        return count;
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
    void scan_visits(const Scratch<Visit>& visits, bool warm) {
        for (size_t i = 0; i < visits.size(); warm = true) {
            const Visit& visit = visits[i];
            scanning_.clear();
            for (;
                 i < visits.size() && visits[i].list == visit.list && visits[i].rows == visit.rows;
                 ++i) {
                scanning_.push_back({&shortlists_[visits[i].query], visits[i].base});
            }
            scan_list(visit, i < visits.size() ? &plan_.lists[visits[i].list] : nullptr, warm);
        }
    }

    /// For the queries in scanning_.
    void scan_list(const Visit& visit, const CodeStore* next, bool warm) {
        const CodeStore* const second = plan_.second_entries(visit.list);
        const Penalty penalty = plan_.coder.penalty();
        if (second != nullptr) {
            const CodeStore::View view = second->segment(0);
            prefetch_bytes(view.ids, view.size * sizeof(idx_t));
        }
        scan({&plan_.lists[visit.list], visit.list, 0, visit.rows,
              second != nullptr ? second : next, warm},
             penalty, scanning_.data(), scanning_.size());
        if (second != nullptr) {
            scan({second, visit.list, 0, second->size(), next, warm, true}, penalty,
                 scanning_.data(), scanning_.size());
        }
        lists_seen += scanning_.size();
        codes_seen +=
            scanning_.size() * (admitted(plan_.lists[visit.list], visit.rows) +
                                (second != nullptr ? admitted(*second, second->size(), true) : 0));
    }

    const Plan& plan_;
    ResultHandler& results_;
    const size_t first_;
    const size_t count_;
    const QueryBatch batch_;
    Scratch<Shortlist> shortlists_;
    Scratch<ScanningQuery> scanning_;
    Scratch<float> scratch_;
    Scratch<float> centres_;  ///< of each query's nearest list
    Scratch<ScoreMap> maps_;
    std::unordered_map<const CodeStore*, size_t, std::hash<const CodeStore*>, std::equal_to<>,
                       ScratchAllocator<std::pair<const CodeStore* const, size_t>>>
        admitted_;  ///< of the whole stores seen so far
    /// Whether the quantizer's scores are those that a base needs.
    const bool has_scores_ =
        !results_.params().preassigned && results_.params().quantizer_params == nullptr &&
        plan_.coder.coarse().gives_exact_scores(plan_.coder.coding().spec.metric);
    Scratch<float> base_tables_;
    Scratch<ListBases> bases_;  ///< of each query, if second entries are scanned
};

}  // namespace

void IVFRBEImpl::answer(ResultHandler& results) const {
    const auto lock = locks_.read_lock();
    const IVFCoder coder = this->coder("search");
    if (attachments().is_quantizer()) {
        results.keep_raw_scores();
    }
    results.reconstruct_with([&](const Scored& found, float* out) {
        decode_entries(coder, {{found.list, found.row}}, false, out);
    });
    const SearchParams& params = results.params();
    const SearchGoal& goal = results.goal();
    const IVFSettings settings = host_.settings();
    const size_t nprobe = std::min(params.nprobe.value_or(settings.nprobe), nlist_);

    require(
        !params.preassigned || params.preassigned->lists != nullptr || results.query_count() == 0,
        "search_preassigned: the lists are missing");
    require(nprobe > 0, "search: nprobe must be at least 1");
    require(!params.store_pairs() || !goal.selector,
            "search_preassigned: a selector cannot be used with store_pairs");
    size_t max_codes = params.max_codes.value_or(settings.max_codes);
    if (max_codes == 0 || goal.is_range()) {  // FAISS's range search has no such limit
        max_codes = kNoLimit;
    } else if (params.ensure_topk_full) {
        max_codes = std::max(max_codes, goal.k);
    }
    const bool keeps_heaps = (host_.parallel_mode() & kNoHeapInit) != 0;
    const Stores& second = lists_.contents().second;
    // Heaps gather the results of several calls, one of which may probe a vector's own list.
    const bool scans_second = !second.empty() && !keeps_heaps &&
                              (nprobe < nlist_ || params.preassigned || max_codes != kNoLimit);
    const size_t ntotal = lists_.ntotal();
    const float sigmas =
        sigmas_for(coding_.codec(), ntotal, coding_.options.two_stage && !goal.is_range());
    const Plan plan{coder,     lists_.first(), scans_second ? &second : nullptr, ntotal, nprobe,
                    max_codes, sigmas};

    if (keeps_heaps) {
        results.keep_heaps();
    }

    const size_t n = results.query_count();
    size_t most = std::clamp(kMostTaskProbes / nprobe, kScanQueries, kMostTaskQueries);
    if (scans_second) {
        most = std::clamp<size_t>(kMostTaskBases / nlist_, 1, most);
    }
    if (!plan.pays_to_group(queries_per_task(n, most))) {
        most = std::min(most, kLoneTaskQueries);
    }
    std::atomic<size_t> lists_seen{0};
    std::atomic<size_t> codes_seen{0};
    parallel_ranges(n, queries_per_task(n, most), [&](size_t first, size_t count) {
        Task task(plan, results, first, count);
        task.run();
        lists_seen += task.lists_seen;
        codes_seen += task.codes_seen;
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
