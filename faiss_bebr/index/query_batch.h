#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/codec/score_map.h"
#include "faiss_bebr/index/coding.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

/// What Codec::weights are multiplied by to give the weights of a FloatQuery.
float weight_factor(const Codec& codec, Metric metric);

/// Some queries, turned into weights.
class QueryBatch {
public:
    /// Borrows the coding, and x, which is n x spec.d.
    /// @param centres  for inverted lists; borrowed
    QueryBatch(const Coding& coding, Penalty penalty, size_t n, const float* x,
               const ListCentres* centres = nullptr);

    /// Query i in the codec's space.
    const float* row(size_t i) const { return rows_ + i * d_; }
    const FloatQuery& exact(size_t i) const { return queries_[i]; }
    /// The base of codes that were encoded against the codec's centre.
    float base(size_t i) const { return bases_[i]; }
    /// The map for such codes. It borrows the batch.
    ScoreMap score_map(size_t i) const;
    /// The same for codes that have other centres.
    ScoreMap score_map(size_t i, const float* centre,
                       ScoreMap::ScoreIfStored score_if_stored) const;

private:
    const Coding& coding_;
    size_t d_;

    std::vector<float> mapped_;
    const float* rows_;
    AlignedVector<float> weights_;
    std::vector<float> bases_;
    std::vector<FloatQuery> queries_;
};

/// How many queries make a task, so that every thread gets work and none has more than `most`.
size_t queries_per_task(size_t n, size_t most);

}  // namespace faiss_bebr
