#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/codec/codec_model.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// For each of some queries, the numbers of its best rows, best first.
using Answers = std::vector<std::vector<size_t>>;

/// Finds k of those by exact search.
/// @param extra_squares  for L2, null or what is added to the squared distance of each row
Answers nearest_rows(Metric metric, Rows queries, Rows rows, size_t k,
                     const float* extra_squares = nullptr);

/// For each query, the share of its answers that a scan of the rows' codes finds. A row that ties
/// with an answer counts as one.
/// @param centres  what each row is encoded against; null for the model's centre
std::vector<double> recalls_by_codes(Metric metric, Rows queries, Rows rows, const Answers& answers,
                                     const CodecModel& model, const float* centres);

double mean_of(const std::vector<double>& values);

/// Compares codecs by how well they keep the order of each other's neighbors among a sample's rows.
/// A codec's own error cannot do that: which errors matter depends on the metric, and on how near
/// neighbors are. It borrows the sample.
class NeighborTrial {
public:
    static constexpr size_t kLeastRows = 256;

    /// @param sample  in random order
    NeighborTrial(Metric metric, Rows sample);

    /// About the share of the top 10 that the codec would lose.
    /// @param centres  what each row of the sample is encoded against; null for the model's centre
    double loss(const CodecModel& model, const Matrix* centres) const;
    /// The share of the top 10 that the codec finds among some thousands of rows. It is coarser
    /// than `loss`, but also sees rows that push in from afar, as those of a codec that shortens
    /// them do.
    double recall(const CodecModel& model, const Matrix* centres) const;
    /// The median of a row's squared distance to a neighbor, over that to its centre.
    float relative_distance(const std::vector<float>& mean, const Matrix* centres) const;

    /// The median of the spread of a query's best squared distances, as a share of the largest. For
    /// L2.
    float relative_spread() const;

private:
    double score(const float* query, const float* row) const;

    Metric metric_;
    Rows sample_;
    /// For each query, rows of different scores.
    Answers neighbors_;
};

}  // namespace faiss_bebr
