#include "training/made_queries.h"

#include <cmath>

#include "faiss_bebr/codec/sample.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/towers/rowwise.h"
#include "training/linear_maps.h"

namespace faiss_bebr::training {
namespace {

/// A borrowed rest says nothing about the document, so the document's share is raised. The answer
/// rate of held-out pairs in the `upgrade` benchmark sets it.
constexpr float kEmphasis = 1.3F;
/// One made query in so many has no rest, and shows its document the more clearly. Set likewise.
constexpr size_t kBareEvery = 4;
/// Of the part of unseen queries that a linear map of their answers explains.
constexpr double kShareMustExplain = 0.65;

/// The share of the spread of q that a prediction explains.
double explained(Rows q, float factor, Rows prediction) {
    Matrix rest(q);
    add_scaled(rest, -factor, prediction);
    return 1 - sum_of_squares(rest) / sum_of_squares(q);
}

}  // namespace

std::optional<QueryMaker> QueryMaker::fitted_to(Rows queries, Rows answers) {
    QueryMaker maker;
    maker.query_mean_ = mean_row(queries);
    maker.answer_mean_ = mean_row(answers);
    const Matrix q = offsets_of(queries, nullptr, maker.query_mean_);
    const Matrix x = offsets_of(answers, nullptr, maker.answer_mean_);
    maker.share_ = static_cast<float>(sum_of_products(q, x) / sum_of_squares(x));
    const double by_share = explained(q, maker.share_, x);

    const size_t seen = q.rows - q.rows / 8;
    const Matrix map = ridge(x.view().some_rows(0, seen), q.view().some_rows(0, seen), 0.5F);
    const double by_map = explained(q.view().some_rows(seen, q.rows - seen), 1,
                                    times_transposed(x.view().some_rows(seen, q.rows - seen), map));
    constexpr double kNothing = 0.02;
    if (!(by_share > kNothing && by_share > kShareMustExplain * by_map)) {
        return std::nullopt;
    }
    maker.shrink_ = static_cast<float>(1 / std::sqrt(1 + (kEmphasis * kEmphasis - 1) * by_share));
    maker.stretch_ = static_cast<float>(std::sqrt(sum_of_squares(q) / sum_of_squares(x)));
    return maker;
}

void QueryMaker::apply(size_t count, Batch& batch) const {
    const size_t real = batch.queries.rows - count;
    const size_t d = batch.queries.cols;
    Matrix& documents = batch.documents.vectors;
    const Matrix answers =
        offsets_of(documents.view().some_rows(real, count), nullptr, answer_mean_);
    Matrix rests = offsets_of(batch.queries.view().some_rows(real, count), nullptr, query_mean_);
    add_scaled(rests, -share_, answers);
    for (size_t i = 0; i < count; ++i) {
        float* const query = batch.queries.row(real + i);
        const bool bare = (i + 1) % kBareEvery == 0;
        kernels().add_scaled(bare ? 0 : shrink_, rests.row((i + 1) % count), query_mean_.data(), d,
                             query);
        add_scaled(query, bare ? stretch_ : shrink_ * kEmphasis * share_, answers.row(i), d);
    }
    documents = Matrix(documents.view().some_rows(0, real));
    batch.documents.origins.resize(real);
    batch.made_queries = count;
}

}  // namespace faiss_bebr::training
