#include "faiss_bebr/index/hnsw/fit_width.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>
#include <vector>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/hnsw/searcher.h"
#include "faiss_bebr/index/recall_target.h"

namespace faiss_bebr {

namespace {

// The `recall` benchmark sets these constants.

/// Each list has room for a stored query itself beside the k that are measured.
constexpr std::array<size_t, 12> kWidths = {8, 11, 16, 24, 36, 60, 101, 150, 230, 360, 600, 1024};
constexpr EffortTable::Margins kMargins = {0.5, 0.5F};
/// Among clustered data, a stored vector may find all at any width. So without sample queries, the
/// width is at least this over the root of the share that may be missed.
constexpr double kLeastWidth = 5.5;
/// Once so little is missed, wider walks tell nothing more.
constexpr double kLeastMissed = 0.001;
/// At most one in so many nodes stands in for a query, since the graph loses its edges.
constexpr size_t kNodesPerStandIn = 16;
constexpr size_t kQueriesAtOnce = 16;

constexpr size_t kDepth = kMeasuredK.back();
using Missed = std::array<double, kMeasuredK.size()>;

class WidthTrial {
public:
    WidthTrial(const SearchedGraph& graph, Matrix samples)
        : view_(*graph.view),
          graph_{graph.rows, &view_, graph.edges, graph.core},
          coding_(in_code_space(graph.rows)),
          queries_(std::move(samples)) {
        if (queries_.rows == 0) {
            take_stored_queries();
        }
    }

    MissCurves run() {
        const size_t n = queries_.rows;
        MissCurves curves;
        curves.queries = n;
        curves.are_stored = !own_.empty();
        std::vector<std::vector<float>> truth(n);
        for_each_query([&](Searcher& searcher, CodecQueries query, size_t q) {
            truth[q] = scores_of(searcher, query, q, 0);
        });
        std::vector<Missed> missed(n, {1, 1, 1});
        const auto is_flawed = [](double share) { return share > 0; };
        for (const size_t ef : kWidths) {
            for_each_query([&](Searcher& searcher, CodecQueries query, size_t q) {
                // A query that has found everything would do so again.
                if (std::any_of(missed[q].begin(), missed[q].end(), is_flawed)) {
                    missed[q] = missed_of(truth[q], scores_of(searcher, query, q, ef));
                }
            });
            curves.efforts.push_back(std::log(static_cast<float>(ef)));
            double worst = 0;
            for (size_t i = 0; i < kMeasuredK.size(); ++i) {
                double sum = 0;
                for (const Missed& own : missed) {
                    sum += own[i];
                }
                worst =
                    std::max(worst, curves.misses[i].emplace_back(sum / static_cast<double>(n)));
            }
            // A search scores every row rather than walk so widely.
            if (worst < kLeastMissed || (ef > kDepth && 32 * ef >= graph_.rows.store.size())) {
                break;
            }
        }
        return curves;
    }

private:
    /// A node's own edges would lead straight to its neighbors. So each that stands in for a query
    /// gets the edges of another, which are of no use to it.
    void take_stored_queries() {
        for (const size_t node :
             stand_in_rows(view_.size, view_.size / kNodesPerStandIn, coding_.options.seed)) {
            own_.push_back(static_cast<idx_t>(node));
        }
        queries_ = Matrix(own_.size(), coding_.codec().d());
        graph_.rows.reconstruct(own_.size(), own_.data(), true, queries_.row(0));
        offsets_.assign(view_.offsets, view_.offsets + view_.size + 1);
        for (size_t q = 0; q < own_.size(); ++q) {
            // Walks begin on the upper levels, so the nodes there stay as they are.
            if (view_.levels[own_[q]] == 1) {
                offsets_[own_[q]] = view_.offsets[own_[(q + own_.size() / 2) % own_.size()]];
            }
        }
        view_.offsets = offsets_.data();
    }

    template <class Work>
    void for_each_query(const Work& work) const {
        parallel_ranges(queries_.rows, kQueriesAtOnce, [&](size_t first, size_t count) {
            const QueryBatch batch(coding_, count, queries_.row(first));
            Searcher searcher(graph_, nullptr);
            for (size_t q = 0; q < count; ++q) {
                work(searcher, batch.all(q), first + q);
            }
        });
    }

    /// Of what a walk finds beside the query itself, best first.
    std::vector<float> scores_of(Searcher& searcher, CodecQueries query, size_t q,
                                 size_t ef) const {
        SearchGoal goal;
        goal.k = ef > 0 ? std::min(ef, kDepth + 1) : kDepth + 1;
        std::vector<float> scores;
        for (const Scored& found : searcher.run(query, goal, {ef, ef, 0})) {
            if (own_.empty() || found.id != own_[q]) {
                scores.push_back(found.score);
            }
        }
        return scores;
    }

    /// By scores, so that a row which ties with the k-th is as good as that one.
    static Missed missed_of(const std::vector<float>& truth, const std::vector<float>& found) {
        Missed missed = {};
        for (size_t i = 0; i < kMeasuredK.size() && !truth.empty(); ++i) {
            const size_t k = std::min(kMeasuredK[i], truth.size());
            size_t count = 0;
            while (count < std::min(k, found.size()) && found[count] >= truth[k - 1]) {
                ++count;
            }
            missed[i] = 1 - static_cast<double>(count) / static_cast<double>(k);
        }
        return missed;
    }

    HNSWView view_;
    std::vector<size_t> offsets_;
    const SearchedGraph graph_;
    const Coding coding_;
    Matrix queries_;
    std::vector<idx_t> own_;  ///< the node of each query, if they are stored vectors
};

}  // namespace

RecallRule fit_width(const SearchedGraph& graph, Matrix samples) {
    const MissCurves curves = WidthTrial(graph, std::move(samples)).run();
    RecallRule rule;
    rule.effort = EffortTable::fitted(curves, kMargins);
    for (size_t i = 0; curves.are_stored && i < EffortTable::kSize; ++i) {
        const auto level = static_cast<double>(i % EffortTable::kLevels);
        const auto least = static_cast<float>(std::log(kLeastWidth * std::exp2(level / 2)));
        rule.effort.values[i] = std::max(rule.effort.values[i], least);
    }
    return rule;
}

Width width_for(const RecallRule& rule, double recall, const SearchGoal& goal, size_t size) {
    if (rule.empty() || recall >= 1) {
        return {size, false};
    }
    const size_t k = goal.is_range() ? kMeasuredK[1] : std::min(goal.k, size);
    // Past the k that were measured, the list keeps its ratio to k.
    const double ef = std::exp(double{rule.effort.at(recall, std::min(k, kDepth))}) *
                      std::max(static_cast<double>(k) / kDepth, 1.0);
    return {static_cast<size_t>(std::clamp(std::round(ef), 1.0, static_cast<double>(size))), false};
}

}  // namespace faiss_bebr
