#include "faiss_bebr/index/refined_search.h"

#include <algorithm>
#include <cstdint>
#include <limits>

#include "faiss_bebr/base/best_first.h"
#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/exact_scores.h"
#include "faiss_bebr/index/query_batch.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

namespace {

constexpr size_t kMostTaskQueries = 64;
constexpr float kMostCandidates = 0x1p40F;

/// Best first.
Scratch<Scored> rescored(const RefinedSearch& stage, const float* x, const idx_t* labels,
                         size_t n) {
    n = std::find_if(labels, labels + n, [](idx_t label) { return label < 0; }) - labels;
    Scratch<const float*> rows(n);
    for (size_t i = 0; i < n; ++i) {
        require(static_cast<size_t>(labels[i]) < stage.count, "search: the first stage found id ",
                labels[i], ", but the Refine stage has ", stage.count, " vectors");
        rows[i] = stage.rows + labels[i] * stage.d;
    }
    Scratch<float> scores(n);
    exact_scores(static_cast<Metric>(stage.metric), x, rows.data(), n, stage.d, scores.data());
    Scratch<Scored> found(n);
    for (size_t i = 0; i < n; ++i) {
        found[i] = {std::max(std::numeric_limits<float>::lowest(), scores[i]), 0, 0, labels[i]};
    }
    sort_best_first(found);
    return found;
}

}  // namespace

bool RefinedSearch::takes(idx_t n, idx_t k) const {
    const float k_base = static_cast<float>(k) * k_factor;
    // In a mapped file the floats can start at any byte.
    return rows != nullptr && reinterpret_cast<uintptr_t>(rows) % alignof(float) == 0 &&
           (metric == static_cast<int>(Metric::L2) ||
            metric == static_cast<int>(Metric::InnerProduct)) &&
           n > 0 && k > 0 && k_factor >= 1 && k_base * static_cast<float>(n) < kMostCandidates &&
           static_cast<idx_t>(k_base) >= k;
}

void RefinedSearch::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                           SearchBase search_base) const {
    const auto k_base = static_cast<idx_t>(static_cast<float>(k) * k_factor);
    Scratch<float> base_distances(n * k_base);
    Scratch<idx_t> base_labels(n * k_base);
    search_base(k_base, base_distances.data(), base_labels.data());
    const auto own_metric = static_cast<Metric>(metric);
    parallel_ranges(n, queries_per_task(n, kMostTaskQueries), [&](size_t first, size_t some) {
        for (size_t q = first; q < first + some; ++q) {
            const Scratch<Scored> found =
                rescored(*this, x + q * d, &base_labels[q * k_base], k_base);
            for (size_t rank = 0; rank < static_cast<size_t>(k); ++rank) {
                const bool exists = rank < found.size();
                distances[q * k + rank] = exists ? distance_of(own_metric, found[rank].score)
                                                 : worst_distance(own_metric);
                labels[q * k + rank] = exists ? found[rank].id : -1;
            }
        }
    });
}

}  // namespace faiss_bebr
