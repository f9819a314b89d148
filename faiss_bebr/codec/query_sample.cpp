#include "faiss_bebr/codec/query_sample.h"

#include <algorithm>
#include <cmath>
#include <string_view>
#include <unordered_set>
#include <utility>

#include "faiss_bebr/codec/neighbor_trial.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

// Time to train sets these limits.

constexpr size_t kMostQueries = 16384;
constexpr size_t kMostHeldOut = 384;
constexpr size_t kMostJudgedRows = 16384;

/// Of the squared length of an answer's direction over that of a query's, after both are divided by
/// the queries' spread. It is near 1 for queries of the rows' own kind, and up to 1.35 for a few
/// from one cluster. The `queries` benchmark sets it.
constexpr float kLeastUnlikeness = 1.5F;
/// Different answers among those of the held-out queries. Variants of one query have a few dozen.
constexpr size_t kLeastAnswers = 80;

/// Some of the queries, in their order, without repeats and without those that have no direction.
Matrix usable_queries(Rows queries, const std::vector<float>& origin, Random& random) {
    const size_t d = queries.cols;
    std::unordered_set<std::string_view> seen;
    std::vector<size_t> kept;
    for (const size_t i :
         random.sample(queries.rows, std::min(kMostQueries, most_sample_rows(d)))) {
        if (std::isnormal(kernels().squared_distance(queries.row(i), origin.data(), d)) &&
            seen.emplace(reinterpret_cast<const char*>(queries.row(i)), d * sizeof(float)).second) {
            kept.push_back(i);
        }
    }
    return chosen_rows(queries, kept);
}

}  // namespace

std::optional<QuerySample> QuerySample::of(Metric metric, const Matrix& rows, Rows queries,
                                           uint64_t seed) {
    if (rows.rows < kLeastRows || queries.rows < kLeastQueries) {
        return std::nullopt;
    }
    Random random(seed);
    std::vector<float> centre = robust_mean(rows);
    Matrix usable = usable_queries(
        queries, metric == Metric::L2 ? centre : std::vector<float>(rows.cols), random);
    if (usable.rows < kLeastQueries) {
        return std::nullopt;
    }
    return QuerySample(metric, rows, std::move(centre), std::move(usable), random);
}

QuerySample::QuerySample(Metric metric, const Matrix& rows, std::vector<float> centre,
                         Matrix queries, Random& random)
    : metric_(metric),
      rows_(&rows),
      centre_(std::move(centre)),
      queries_(std::move(queries)),
      query_metric_(directions(fitted()), random),
      held_out_answers_(nearest_rows(metric, held_out(), judged_rows(), kTop)) {}

Rows QuerySample::latest(size_t most) const {
    const size_t count = std::min(most, queries_.rows);
    return queries_.view().some_rows(queries_.rows - count, count);
}

Rows QuerySample::held_out() const {
    return latest(std::min(queries_.rows / 4, kMostHeldOut));
}

Rows QuerySample::judged_rows() const {
    return rows_->view().some_rows(0, std::min(rows_->rows, kMostJudgedRows));
}

Matrix QuerySample::multipliers(Rows queries) const {
    return metric_ == Metric::L2 ? offsets_of(queries, nullptr, centre_) : directions(queries);
}

Matrix QuerySample::directions(Rows queries) const {
    return directions_of(queries, nullptr,
                         metric_ == Metric::L2 ? centre_ : std::vector<float>(centre_.size()));
}

bool QuerySample::is_narrow() const {
    std::unordered_set<size_t> answers;
    for (const std::vector<size_t>& own : held_out_answers_) {
        answers.insert(own.begin(), own.end());
    }
    return answers.size() < kLeastAnswers;
}

bool QuerySample::is_unlike_rows() const {
    const auto usual_square = [&](Rows rows) {
        const Matrix whitened = query_metric_.unweighted(directions(rows));
        std::vector<float> squares(whitened.rows);
        for (size_t i = 0; i < whitened.rows; ++i) {
            squares[i] = dot(whitened.row(i), whitened.row(i), whitened.cols);
        }
        return quantile(std::move(squares), 0.5F);
    };
    std::vector<size_t> answers;
    for (const std::vector<size_t>& own : held_out_answers_) {
        answers.push_back(own[0]);
    }
    return usual_square(chosen_rows(*rows_, answers)) > kLeastUnlikeness * usual_square(held_out());
}

std::vector<double> QuerySample::recalls(const CodecModel& model, const Matrix* centres) const {
    return recalls_by_codes(metric_, held_out(), judged_rows(), held_out_answers_, model,
                            centres != nullptr ? centres->row(0) : nullptr);
}

double sure_gain(const std::vector<double>& after, const std::vector<double>& before) {
    const auto n = static_cast<double>(after.size());
    double sum = 0;
    double squares = 0;
    for (size_t i = 0; i < after.size(); ++i) {
        sum += after[i] - before[i];
        squares += (after[i] - before[i]) * (after[i] - before[i]);
    }
    return sum / n - 2 * std::sqrt(std::max(squares - sum * sum / n, 0.0) / (n - 1) / n);
}

}  // namespace faiss_bebr
