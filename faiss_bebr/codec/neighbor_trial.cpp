#include "faiss_bebr/codec/neighbor_trial.h"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <numeric>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/precise.h"
#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

// Recall in the `awkward` benchmark, against time in `build`, sets these constants.

constexpr size_t kQueries = 128;
constexpr size_t kNeighbors = 12;
/// Ties say nothing about an order, so the neighbors are taken from this many.
constexpr size_t kCandidates = 48;
constexpr size_t kMostSearchedRows = 16384;
constexpr size_t kMostRecallRows = 4096;
constexpr size_t kMostRecallQueries = 384;
constexpr size_t kTop = 10;
constexpr size_t kQueriesAtOnce = 64;
constexpr size_t kRowsAtOnce = 256;
/// With errors of this many times the spread of the best scores, half of the best are lost.
constexpr double kHalfLossSpreads = 3;
/// The deviation of the best scores is usually about half as many median steps between them.
constexpr double kMostSpreadSteps = 16;

double deviation(const std::vector<double>& values) {
    const auto n = static_cast<double>(values.size());
    const double mean = mean_of(values);
    double sum = 0;
    for (const double value : values) {
        sum += (value - mean) * (value - mean);
    }
    return std::sqrt(sum / n);
}

double precise_score(Metric metric, const float* query, const float* row, size_t d) {
    return metric == Metric::L2 ? -precise_squared_distance(query, row, d)
                                : precise_dot(query, row, d);
}

}  // namespace

double mean_of(const std::vector<double>& values) {
    return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

Answers nearest_rows(Metric metric, Rows queries, Rows rows, size_t k, const float* extra_squares) {
    assert(k <= rows.rows);
    const Kernels& simd = kernels();
    const size_t d = rows.cols;
    const size_t n = rows.rows;
    // Moving the rows changes no ranking, and keeps the products precise.
    const std::vector<float> mean = robust_mean(rows.some_rows(0, std::min(n, kQueries)));
    const Matrix moved = offsets_of(rows, nullptr, mean);
    const bool l2 = metric == Metric::L2;
    const Matrix asked = l2 ? offsets_of(queries, nullptr, mean) : Matrix(queries);
    std::vector<float> penalties(n);
    for (size_t i = 0; l2 && i < n; ++i) {
        penalties[i] = (dot(moved.row(i), moved.row(i), d) +
                        (extra_squares != nullptr ? extra_squares[i] : 0)) /
                       2;
    }
    Answers nearest(queries.rows);
    parallel_ranges(queries.rows, kQueriesAtOnce, [&](size_t first, size_t count) {
        Matrix scores(n, count);
        for (size_t row = 0; row < n; row += kRowsAtOnce) {
            simd.dots(moved.row(row), std::min(kRowsAtOnce, n - row), asked.row(first), count, d,
                      scores.row(row));
        }
        scores = transposed(scores);
        std::vector<size_t> order(n);
        for (size_t q = 0; q < count; ++q) {
            float* const score = scores.row(q);
            simd.add_scaled(-1, penalties.data(), score, n, score);
            std::iota(order.begin(), order.end(), 0);
            const auto end = order.begin() + static_cast<ptrdiff_t>(k);
            std::partial_sort(order.begin(), end, order.end(),
                              [&](size_t a, size_t b) { return score[a] > score[b]; });
            nearest[first + q].assign(order.begin(), end);
        }
    });
    return nearest;
}

std::vector<double> recalls_by_codes(Metric metric, Rows queries, Rows rows, const Answers& answers,
                                     const CodecModel& model, const float* centres) {
    const Codec codec(model);
    const size_t d = rows.cols;
    Matrix decoded(rows.rows, d);
    std::vector<float> extra_squares(rows.rows);
    parallel_ranges(rows.rows, 64, [&](size_t first, size_t count) {
        const float* const own = centres != nullptr ? centres + first * d : nullptr;
        std::vector<uint8_t> codes(count * codec.code_size());
        codec.encode(count, rows.row(first), own, Options{}.effort, codes.data(),
                     codec.code_size());
        codec.decode(count, codes.data(), codec.code_size(), own, decoded.row(first));
        for (size_t i = first; i < first + count; ++i) {
            extra_squares[i] = codec.extra_square(rows.row(i), decoded.row(i));
        }
    });
    const size_t k = answers[0].size();
    const Answers found = nearest_rows(metric, queries, decoded, k, extra_squares.data());
    std::vector<double> recalls(queries.rows);
    for (size_t q = 0; q < queries.rows; ++q) {
        const auto score = [&](size_t row) {
            return precise_score(metric, queries.row(q), rows.row(row), d);
        };
        const double least = score(answers[q].back());
        for (const size_t row : found[q]) {
            recalls[q] += score(row) >= least ? 1 / static_cast<double>(k) : 0;
        }
    }
    return recalls;
}

NeighborTrial::NeighborTrial(Metric metric, Rows sample)
    : metric_(metric),
      sample_(sample.some_rows(0, std::min(sample.rows, kMostSearchedRows))),
      neighbors_(nearest_rows(metric, sample_.some_rows(0, kQueries),
                              sample_.some_rows(kQueries, sample_.rows - kQueries), kCandidates)) {
    for (size_t q = 0; q < kQueries; ++q) {
        std::vector<size_t> kept;
        std::vector<double> seen;
        for (size_t i = 0; i < kCandidates && kept.size() < kNeighbors; ++i) {
            const size_t row = kQueries + neighbors_[q][i];
            const double own = score(sample_.row(q), sample_.row(row));
            if (std::find(seen.begin(), seen.end(), own) == seen.end()) {
                seen.push_back(own);
                kept.push_back(row);
            }
        }
        neighbors_[q] = std::move(kept);
    }
}

double NeighborTrial::score(const float* query, const float* row) const {
    return precise_score(metric_, query, row, sample_.cols);
}

double NeighborTrial::loss(const CodecModel& model, const Matrix* centres) const {
    const Codec codec(model);
    const size_t d = sample_.cols;
    std::vector<double> losses(kQueries);
    parallel_for(kQueries, [&](size_t q) {
        const std::vector<size_t>& neighbors = neighbors_[q];
        const size_t n = neighbors.size();
        const Matrix rows = chosen_rows(sample_, neighbors);
        // With a stride of 0, every row is the model's centre.
        const Matrix own_centres = chosen_rows(
            centres != nullptr ? centres->view() : Rows(model.centre.data(), sample_.rows, d, 0),
            neighbors);
        std::vector<uint8_t> codes(n * codec.code_size());
        Matrix decoded(n, d);
        codec.encode(n, rows.row(0), own_centres.row(0), Options{}.effort, codes.data(),
                     codec.code_size(), {decoded.row(0)});
        kernels().add_scaled(1, own_centres.row(0), decoded.row(0), n * d, decoded.row(0));
        std::vector<double> scores(n);
        std::vector<double> errors(n);
        for (size_t i = 0; i < n; ++i) {
            scores[i] = score(sample_.row(q), rows.row(i));
            errors[i] = score(sample_.row(q), decoded.row(i)) - scores[i];
        }
        const double error = deviation(errors);
        losses[q] = error > 0 ? error / (error + kHalfLossSpreads * deviation(scores)) : 0;
    });
    return mean_of(losses);
}

double NeighborTrial::recall(const CodecModel& model, const Matrix* centres) const {
    const size_t total = std::min(sample_.rows, kMostRecallRows);
    const Rows queries = sample_.some_rows(0, std::min(total / 4, kMostRecallQueries));
    const Rows rows = sample_.some_rows(queries.rows, total - queries.rows);
    return mean_of(recalls_by_codes(metric_, queries, rows,
                                    nearest_rows(metric_, queries, rows, kTop), model,
                                    centres != nullptr ? centres->row(queries.rows) : nullptr));
}

float NeighborTrial::relative_distance(const std::vector<float>& mean,
                                       const Matrix* centres) const {
    std::vector<float> shares;
    for (size_t q = 0; q < kQueries; ++q) {
        const auto from = [&](const float* other) {
            return kernels().squared_distance(sample_.row(q), other, sample_.cols);
        };
        const float own = from(centres != nullptr ? centres->row(q) : mean.data());
        shares.push_back(own > 0 ? std::min(from(sample_.row(neighbors_[q].back())) / own, 2.0F)
                                 : 0);
    }
    return quantile(std::move(shares), 0.5F);
}

float NeighborTrial::relative_spread() const {
    std::vector<float> shares;
    for (size_t q = 0; q < kQueries; ++q) {
        std::vector<double> scores;
        for (const size_t row : neighbors_[q]) {
            scores.push_back(score(sample_.row(q), sample_.row(row)));
        }
        // A jump from near-copies to other rows does not make either easier to order.
        std::vector<float> steps;
        for (size_t i = 1; i < scores.size(); ++i) {
            steps.push_back(static_cast<float>(std::fabs(scores[i] - scores[i - 1])));
        }
        const double usual_step = steps.empty() ? 0 : quantile(std::move(steps), 0.5F);
        const double spread = std::min(deviation(scores), kMostSpreadSteps * usual_step);
        shares.push_back(scores.back() < 0 ? static_cast<float>(spread / -scores.back()) : 0);
    }
    return quantile(std::move(shares), 0.5F);
}

}  // namespace faiss_bebr
