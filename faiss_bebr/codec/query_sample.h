#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "faiss_bebr/codec/codec_model.h"
#include "faiss_bebr/codec/neighbor_trial.h"
#include "faiss_bebr/codec/query_metric.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// Sample queries beside the training rows. Most are for fitting. The last ones are held out to
/// judge what was fitted, because in a log, a query resembles those next to it. It borrows the
/// rows.
class QuerySample {
public:
    /// Fewer different queries, or fewer rows, could not show that a fit is better.
    static constexpr size_t kLeastQueries = 64;
    static constexpr size_t kLeastRows = 256;
    /// How many answers a query has.
    static constexpr size_t kTop = 10;

    /// Nothing if there are too few queries or rows.
    /// @param rows  from training_sample
    static std::optional<QuerySample> of(Metric metric, const Matrix& rows, Rows queries,
                                         uint64_t seed);

    /// Whether the queries lack directions that their own answers have. If not, the sample tells
    /// at most which rows were asked for, and a fit to it would harm the queries for other rows.
    bool is_unlike_rows() const;
    /// Whether the queries have nearly the same answers, as variants of one query do.
    bool is_narrow() const;

    Metric metric() const { return metric_; }
    const QueryMetric& query_metric() const { return query_metric_; }
    const Matrix& rows() const { return *rows_; }
    /// The robust_mean of the rows.
    const std::vector<float>& centre() const { return centre_; }

    Rows fitted() const { return queries_.view().some_rows(0, queries_.rows - held_out().rows); }
    Rows held_out() const;
    /// The last `most` queries.
    Rows latest(size_t most) const;
    /// What multiplies a code in the score of each: for L2 its offset from the centre, and for the
    /// inner product its direction, since its length changes no ranking.
    Matrix multipliers(Rows queries) const;

    /// The first rows, among which held-out queries are judged, and their answers there.
    Rows judged_rows() const;
    const Answers& held_out_answers() const { return held_out_answers_; }
    /// For each held-out query, the share of its answers that a scan of the model's codes finds.
    /// @param centres  what each row is encoded against; null for the model's centre
    std::vector<double> recalls(const CodecModel& model, const Matrix* centres) const;

private:
    QuerySample(Metric metric, const Matrix& rows, std::vector<float> centre, Matrix queries,
                Random& random);
    Matrix directions(Rows queries) const;

    Metric metric_;
    const Matrix* rows_;
    std::vector<float> centre_;
    Matrix queries_;
    QueryMetric query_metric_;
    Answers held_out_answers_;
};

/// The mean of a difference between two trials of the same queries, less twice its standard error.
double sure_gain(const std::vector<double>& after, const std::vector<double>& before);

}  // namespace faiss_bebr
