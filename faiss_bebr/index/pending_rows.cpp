#include "faiss_bebr/index/pending_rows.h"

#include <algorithm>
#include <vector>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/index/query_batch.h"

namespace faiss_bebr {

std::optional<Matrix> self_training_sample(const PendingSizes& sizes, size_t d,
                                           FunctionRef<Matrix()> sample) {
    // Past these, it trains even on rows that are not worth it (varied_rows).
    constexpr size_t kMostRows = 131072;
    constexpr size_t kMostFloats = size_t{1} << 26;
    const size_t most = std::clamp(kMostFloats / d, sizes.least, kMostRows);
    // It looks again each time the rows have grown by a quarter.
    size_t next_look = sizes.least;
    while (next_look <= sizes.before) {
        next_look += next_look / 4;
    }
    if (sizes.after < std::min(next_look, most)) {
        return std::nullopt;
    }
    Matrix all = sample();
    std::optional<Matrix> varied = varied_rows(all);
    return varied || sizes.after < most ? varied : all;
}

void search_pending(Metric metric, Rows rows, const idx_t* ids, ResultHandler& results) {
    const SearchGoal& goal = results.goal();
    const size_t n = results.query_count();
    parallel_ranges(n, queries_per_task(n, 16), [&](size_t first, size_t count) {
        std::vector<Scratch<Scored>> found(count);
        for (size_t row = 0; row < rows.rows; ++row) {
            const idx_t id = ids != nullptr ? ids[row] : static_cast<idx_t>(row);
            for (size_t q = 0; q < count && (q > 0 || goal.selector.is_member(id)); ++q) {
                const float score =
                    exact_score(metric, results.query(first + q), rows.row(row), rows.cols);
                found[q].push_back({score, 0, row, id});
            }
        }
        ScoreMap unchanged;
        for (size_t q = 0; q < count; ++q) {
            goal.keep_best(found[q]);
            results.deliver(first + q, found[q], unchanged);
        }
    });
}

}  // namespace faiss_bebr
