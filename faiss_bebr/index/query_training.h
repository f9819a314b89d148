#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>

#include "faiss_bebr/codec/fit.h"
#include "faiss_bebr/codec/query_sample.h"
#include "faiss_bebr/index/coding.h"

namespace faiss_bebr {

/// Fits a codec to training rows and, where held-out queries show a gain, to a sample of queries.
/// Queries that are like the rows change nothing.
class QueryTraining {
public:
    /// Borrows the coding and the rows.
    /// @param rows     from training_sample
    /// @param queries  may be none
    QueryTraining(const Coding& coding, const Matrix& rows, Rows queries, bool verbose);

    const Matrix& rows() const { return rows_; }
    /// Null unless the queries are unlike the rows.
    const QuerySample* sample() const { return sample_ ? &*sample_ : nullptr; }

    /// @param centres       what the rows may be encoded against; null for the codec's own centre
    /// @param scanned_rows  for calibrate_head; 0 if there will be no scan
    ResidualFit fit(const Matrix* centres, size_t scanned_rows) const;

    /// For target_recall. Null if there are too few queries, or if they are too narrow a sample.
    std::shared_ptr<const KeptQueries> kept_queries() const;

    /// Why the queries cannot do what the user expects of them; empty if they can.
    const std::string& warning() const { return warning_; }
    /// For `verbose`.
    void report(const std::string& line) const;

private:
    bool may_shape() const;
    void shape(const Matrix* centres, ResidualFit& fit) const;

    const Coding& coding_;
    const Matrix& rows_;
    Rows usable_queries_;
    bool verbose_;
    std::optional<QuerySample> sample_;
    std::string warning_;
};

/// The queries of train_with_queries. Throws, naming the row, for a value that is out of range.
Rows checked_queries(idx_t n, const float* queries, size_t d);

/// The warning of an index that was given its binarizer; empty if there are no queries.
std::string binarizer_is_kept(Rows queries);

}  // namespace faiss_bebr
