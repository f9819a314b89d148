#include "faiss_bebr/index/hnsw/search.h"

#include <algorithm>
#include <atomic>
#include <optional>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/delivery.h"
#include "faiss_bebr/index/hnsw/searcher.h"

namespace faiss_bebr {

namespace {

// Speed in the `graph` and `filters` benchmarks sets these constants.

constexpr size_t kMostTaskQueries = 16;
/// A walk costs about this many rows, read in order, for each unit of ef.
constexpr double kRowsPerEf = 32;
/// The same for the rows of a selector, of which mostly the heads are read, and for each edge that
/// a node has room for.
constexpr double kHeadsPerEdge = 2.7;
/// What it costs to ask about a row, in such rows.
constexpr double kRowsPerQuestion = 0.25;

Walk walk_for(const SearchedGraph& graph, Width width, const SearchGoal& goal,
              const AdmittedRows* admitted) {
    const size_t size = graph.rows.store.size();
    if (graph.view == nullptr || (width.ef >= size && !width.is_given)) {
        return {};
    }
    const double share = admitted != nullptr ? admitted->sampled_share() : 1;
    const double rows =
        static_cast<double>(size) * (admitted == nullptr || admitted->ids().has_words()
                                         ? share
                                         : std::min(share + kRowsPerQuestion, 1.0));
    Walk walk;
    const size_t k = goal.is_range() ? 1 : std::min(goal.k, size);
    walk.usual = std::min(size, std::max(width.ef, k));
    walk.ef = widened(walk.usual, k, share);
    walk.most = static_cast<size_t>(
        rows / (admitted != nullptr
                    ? kHeadsPerEdge * static_cast<double>(graph.view->nb_neighbors(0))
                    : kRowsPerEf));
    if (walk.ef >= walk.most && (walk.ef > width.ef || !width.is_given)) {
        walk.ef = 0;
    }
    return walk;
}

}  // namespace

void search_hnsw(const SearchedGraph& graph, Width width, const HostHNSW& host,
                 ResultHandler& results) {
    const FlatCodes& rows = graph.rows;
    std::optional<AdmittedRows> selected;
    const AdmittedRows* const admitted =
        results.goal().selector ? &selected.emplace(results.goal().selector, rows.store.size())
                                : nullptr;
    const Walk walk = walk_for(graph, width, results.goal(), admitted);

    const size_t n = results.query_count();
    std::atomic<size_t> distances{0};
    std::atomic<size_t> hops{0};
    parallel_ranges(n, queries_per_task(n, kMostTaskQueries), [&](size_t first, size_t count) {
        const QueryBatch batch(rows, count, results.query(first));
        Searcher searcher(graph, admitted);
        for (size_t q = 0; q < count; ++q) {
            ScoreMap map = score_map(rows, batch.all(q));
            const Scratch<Scored>& found =
                searcher.run(batch.all(q), raw_goal(results, rows, map), walk);
            deliver(results, first + q, found, map, rows, batch.all(q), &rows.store);
        }
        distances += searcher.distances();
        hops += searcher.hops();
    });
    host.count_work(n, distances, hops);
}

}  // namespace faiss_bebr
