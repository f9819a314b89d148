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
    /// Borrows the codec, and x, which is n x spec.d.
    /// @param centres  for inverted lists; borrowed
    QueryBatch(const Coding& coding, Penalty penalty, size_t n, const float* x,
               const ListCentres* centres = nullptr);

    /// Query i in the codec's space.
    const float* row(size_t i) const { return rows_ + i * d_; }
    const FloatQuery& operator[](size_t i) const { return queries_[i]; }

private:
    size_t d_;

    std::vector<float> mapped_;
    const float* rows_;
    Scratch<float> weights_;
    Scratch<FloatQuery> queries_;
};

/// The map of a query's scores. It borrows its arguments.
ScoreMap score_map(const Coding& coding, const FloatQuery& query);
/// The same for codes that do not have the codec's centre.
ScoreMap score_map(const Coding& coding, const FloatQuery& query, const float* centre,
                   ScoreMap::ScoreIfStored score_if_stored);

/// How many queries make a task, so that every thread gets work and none has more than `most`.
size_t queries_per_task(size_t n, size_t most);

}  // namespace faiss_bebr
