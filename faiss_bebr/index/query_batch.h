#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <vector>

#include "faiss_bebr/codec/score_map.h"
#include "faiss_bebr/index/coding.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

/// What Codec::weights are multiplied by to give the weights of a FloatQuery.
float weight_factor(const Codec& codec, Metric metric);

/// Writes the centre of an inverted list.
using ListCentres = std::function<void(uint32_t list, float* out)>;

/// Some queries, turned into weights for each codec.
class QueryBatch {
public:
    /// Borrows the codec, and x, which is n x spec.d.
    /// @param lists  for inverted lists; borrowed
    QueryBatch(const Coding& coding, size_t n, const float* x, const ListCentres* lists = nullptr);
    QueryBatch(const QueryBatch&) = delete;
    QueryBatch& operator=(const QueryBatch&) = delete;

    /// Query i in the codec's space.
    const float* row(size_t i) const { return rows_ + i * d_; }
    /// For the first codec.
    const FloatQuery& operator[](size_t i) const { return queries_[i * codecs_]; }
    CodecQueries all(size_t i) const { return {&queries_[i * codecs_], codecs_}; }

private:
    /// Both for the queries from `first` on.
    void weigh(const Coding& coding, size_t codec, size_t first, size_t count);
    void set_further_bases(const Coding& coding, size_t first, size_t count);

    size_t d_;
    size_t codecs_;
    const ListCentres* lists_;
    std::shared_ptr<const FurtherCentres> further_;
    CentreWriter centres_;

    std::vector<float> mapped_;
    const float* rows_;
    Scratch<float> weights_;
    Scratch<float> bases_;
    Scratch<float> nearest_centres_;
    Scratch<FloatQuery> queries_;
};

/// The map of a query's scores. It borrows its arguments.
ScoreMap score_map(const Coding& coding, CodecQueries query);
/// The same where the usual centre is not the codec's.
ScoreMap score_map(const Coding& coding, CodecQueries query, const float* usual,
                   ScoreMap::ScoreIfStored score_if_stored);

/// How many queries make a task, so that every thread gets work and none has more than `most`.
size_t queries_per_task(size_t n, size_t most);

}  // namespace faiss_bebr
