#include "faiss_bebr/index/ivf/stop_trial.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <unordered_map>
#include <utility>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/ivf/list_ranking.h"
#include "faiss_bebr/index/recall_target.h"
#include "faiss_bebr/scan/head.h"
#include "faiss_bebr/scan/scan.h"

namespace faiss_bebr {

namespace {

/// The results of a full scan that are kept. Those past the 100th give the cut of a query that has
/// missed some.
constexpr size_t kDepth = 160;
constexpr size_t kQueriesAtOnce = 16;

struct Neighbor {
    float score;
    EntryPosition position;
};
using Neighbors = std::vector<Neighbor>;

class StopTrial {
public:
    StopTrial(const MeasuredLists& lists, Matrix samples)
        : lists_(lists),
          coder_(lists.coder),
          stores_(lists.contents.first),
          stored_(std::accumulate(lists.sizes.begin(), lists.sizes.end(), size_t{0})),
          queries_(std::move(samples)),
          entries_(lists.sizes) {
        if (queries_.rows == 0) {
            take_stored_queries();
        }
    }

    std::vector<std::vector<TrialStep>> run() {
        const size_t n = queries_.rows;
        neighbors_.resize(n);
        parallel_ranges(n, kQueriesAtOnce,
                        [&](size_t first, size_t count) { scan_all(first, count); });
        read_second_entries();
        total_ = std::accumulate(entries_.begin(), entries_.end(), size_t{0});
        std::vector<std::vector<TrialStep>> steps(n);
        parallel_for(n, [&](size_t q) { steps[q] = follow(q); });
        return steps;
    }

private:
    void take_stored_queries() {
        const std::vector<size_t> rows =
            stand_in_rows(stored_, stored_, coder_.coding().options.seed);
        queries_ = Matrix(rows.size(), coder_.coding().codec().d());
        std::vector<uint8_t> code(coder_.coding().loose_size());
        idx_t list = 0;
        size_t before = 0;
        for (const size_t row : rows) {
            while (row >= before + lists_.sizes[list]) {
                before += lists_.sizes[list++];
            }
            stores_[list].get(row - before, code.data());
            coder_.decode(1, code.data(), code.size(), &list, true, queries_.row(own_.size()));
            own_.push_back({static_cast<size_t>(list), row - before});
        }
    }

    /// Sets neighbors_ for some queries.
    void scan_all(size_t first, size_t count) {
        const Coding coding = in_code_space(coder_.coding());
        const ListCentres centres = coder_.list_centres();
        const QueryBatch batch(coding, count, queries_.row(first), &centres);
        SearchGoal goal;
        goal.k = kDepth;
        Scratch<Shortlists> shortlists;
        shortlists.reserve(count);
        for (size_t q = 0; q < count; ++q) {
            shortlists.emplace_back(batch.all(q), stores_[0].layout().head_bytes,
                                    sigmas_for(coding.codec(), stored_, coding.options.two_stage),
                                    goal);
        }
        Scratch<ScanningQuery> scanning(count);
        Scratch<float> scratch(queries_.cols);
        for (uint32_t list = 0; list < stores_.size(); ++list) {
            if (lists_.sizes[list] == 0) {
                continue;
            }
            for (size_t q = 0; q < count; ++q) {
                scanning[q] = {&shortlists[q],
                               coder_.centres().base(batch[q], list, nullptr, scratch.data())};
            }
            scan({&stores_[list], list, 0, lists_.sizes[list]}, scanning.data(), count);
        }
        for (size_t q = first; q < first + count; ++q) {
            for (const Scored& found : shortlists[q - first].finish()) {
                const EntryPosition position{found.list, found.row};
                if (own_.empty() || position.packed() != own_[q].packed()) {
                    neighbors_[q].push_back({found.score, position});
                }
            }
        }
    }

    /// Counts them into entries_, and sets second_lists_.
    void read_second_entries() {
        const Stores& second = lists_.contents.second;
        for (size_t q = 0; !second.empty() && q < neighbors_.size(); ++q) {
            for (const Neighbor& neighbor : neighbors_[q]) {
                second_lists_.emplace(neighbor.position.packed(), neighbor.position.list);
            }
        }
        for_each_entry(second, [&](idx_t id, EntryPosition place) {
            const auto [list, offset] = EntryPosition::unpacked(id);
            if (list < stores_.size() && offset < lists_.sizes[list]) {
                ++entries_[place.list];
                if (const auto known = second_lists_.find(id); known != second_lists_.end()) {
                    known->second = place.list;
                }
            }
        });
    }

    /// Each list that holds a neighbor, with the neighbor's rank; sorted.
    std::vector<std::pair<size_t, size_t>> places_of(const Neighbors& neighbors) const {
        std::vector<std::pair<size_t, size_t>> places;
        for (size_t rank = 0; rank < neighbors.size(); ++rank) {
            places.emplace_back(neighbors[rank].position.list, rank);
            if (!second_lists_.empty()) {
                places.emplace_back(second_lists_.at(neighbors[rank].position.packed()), rank);
            }
        }
        std::sort(places.begin(), places.end());
        return places;
    }

    std::vector<TrialStep> follow(size_t q) const {
        const float* const x = queries_.row(q);
        const Neighbors& neighbors = neighbors_[q];
        const std::vector<std::pair<size_t, size_t>> places = places_of(neighbors);
        NearestLists nearest(1, ListRanking::start_count(coder_), stores_.size(), true);
        nearest.search(coder_, x, nullptr);
        ListRanking ranking(coder_, stores_, x, nearest, 0, lists_.lengths);
        const float length = std::sqrt(dot(x, x, queries_.cols));

        std::vector<TrialStep> steps;
        std::vector<bool> is_found(neighbors.size());
        std::array<size_t, 2> round_start = {0, 0};
        std::array<float, 2> cuts = {0, 0};
        size_t entries = 0;
        size_t last_useful = 0;
        for (size_t taken = 0; taken < 4 * last_useful + 16 && !neighbors.empty();) {
            const size_t end = Stop::after_step(taken);
            if (ranking.reach(end + 1) <= end) {
                break;
            }
            for (; taken < end; ++taken) {
                const size_t list = ranking.probe(taken).list;
                entries += entries_[list];
                for (auto place = std::lower_bound(places.begin(), places.end(),
                                                   std::pair<size_t, size_t>(list, 0));
                     place != places.end() && place->first == list; ++place) {
                    is_found[place->second] = true;
                }
            }
            TrialStep& step = steps.emplace_back();
            for (size_t i = 0; i < kMeasuredK.size(); ++i) {
                step.missed[i] = missed_share(neighbors, is_found, kMeasuredK[i]);
                last_useful = step.missed[i] > 0 ? taken : last_useful;
            }
            for (size_t i = 0; i < cuts.size(); ++i) {
                if (entries >= Stop::after_round(round_start[i], kMeasuredK[i + 1])) {
                    round_start[i] = entries;
                    cuts[i] = kth_found(neighbors, is_found, kMeasuredK[i + 1]);
                }
                const float share = static_cast<float>(entries) / static_cast<float>(total_);
                step.features[i] =
                    Stop::features(coder_.coding().spec.metric, length,
                                   {ranking.key(0), ranking.key(end), cuts[i], share});
                step.features[i][0] = round_start[i] > 0 ? 1 : 0;
            }
        }
        return steps;
    }

    /// The k-th best score that is found, as far as the neighbors tell.
    static float kth_found(const Neighbors& neighbors, const std::vector<bool>& is_found,
                           size_t k) {
        size_t rank = 0;
        for (size_t count = 0; rank + 1 < neighbors.size(); ++rank) {
            if (is_found[rank] && ++count == k) {
                break;
            }
        }
        return neighbors[rank].score;
    }

    /// A neighbor that ties with the k-th is as good as that one.
    static float missed_share(const Neighbors& neighbors, const std::vector<bool>& is_found,
                              size_t k) {
        k = std::min(k, neighbors.size());
        size_t found = 0;
        for (size_t rank = 0;
             rank < neighbors.size() && neighbors[rank].score >= neighbors[k - 1].score; ++rank) {
            found += is_found[rank] ? 1 : 0;
        }
        return static_cast<float>(k - std::min(found, k)) / static_cast<float>(k);
    }

    const MeasuredLists& lists_;
    const IVFCoder& coder_;
    const Stores& stores_;
    const size_t stored_;
    Matrix queries_;
    std::vector<EntryPosition> own_;  ///< of each query, if they are stored vectors
    std::vector<Neighbors> neighbors_;
    std::vector<size_t> entries_;  ///< of each list, first and second
    size_t total_ = 0;
    /// By a neighbor's packed position; its first list if it has no other.
    std::unordered_map<idx_t, size_t> second_lists_;
};

}  // namespace

std::vector<std::vector<TrialStep>> run_stop_trial(const MeasuredLists& lists, Matrix samples) {
    return StopTrial(lists, std::move(samples)).run();
}

}  // namespace faiss_bebr
