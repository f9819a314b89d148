#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "training/objective.h"

namespace faiss_bebr::training {

/// Makes further queries for an upgrade, whose query tower has few pairs from which to learn the
/// way from one model to another.
///
/// A query is some share of its answer, and a rest. A made query is the share of one document and
/// the rest of another pair's query, or the document alone.
class QueryMaker {
public:
    /// Nothing unless the queries take about the same share of their answers in every direction.
    /// Otherwise made queries would teach that directions matter which real ones ignore.
    static std::optional<QueryMaker> fitted_to(Rows queries, Rows answers);

    /// Replaces the last `count` queries of a batch by made ones, and drops their new documents.
    void apply(size_t count, Batch& batch) const;

private:
    std::vector<float> query_mean_;
    std::vector<float> answer_mean_;
    float share_ = 0;
    // These give made queries, and those without a rest, the spread of real ones.
    float shrink_ = 1;
    float stretch_ = 1;
};

}  // namespace faiss_bebr::training
