#include "training/validation.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <unordered_set>
#include <utility>

#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/towers/rowwise.h"

namespace faiss_bebr::training {
namespace {

constexpr size_t kSampledDocuments = 20000;
constexpr size_t kTop = 10;
constexpr size_t kRowsAtOnce = 128;
constexpr float kMasked = -std::numeric_limits<float>::infinity();

}  // namespace

Validation::Validation(const PairSource& source, const PairSplit& split, uint64_t seed) {
    if (split.held_out().empty()) {
        return;
    }
    Batch batch = source.read(split.held_out(), kSampledDocuments, seed);
    stored_ = batch.stored.vectors.rows > 0;
    Tagged& documents = stored_ ? batch.stored : batch.documents;
    queries_ = std::move(batch.queries);
    documents_ = std::move(documents.vectors);
    origins_ = std::move(documents.origins);
    std::unordered_set<uint64_t> seen;
    for (const Origin& origin : origins_) {
        repeated_.push_back(!seen.insert(origin.document).second);
    }
    candidates_ = seen.size();
    for (size_t i = 0; i < pairs(); ++i) {
        answers_.push_back({i});
    }
}

template <class Take>
void Validation::for_each_query(const CodeSpace& space, Matrix queries, Matrix documents,
                                const Take& take) const {
    queries = space.query_terms(std::move(queries));
    documents = space.document_terms(std::move(documents));
    parallel_ranges(pairs(), kRowsAtOnce, [&](size_t first, size_t count) {
        const Matrix scores = times_transposed(queries.view().some_rows(first, count), documents);
        Matrix negatives = scores;
        FalseNegatives(origins_.data() + first, count)
            .mask(origins_.data(), origins_.size(), negatives.row(0), negatives.cols);
        for (size_t i = 0; i < count; ++i) {
            for (size_t j = 0; j < negatives.cols; ++j) {
                negatives.row(i)[j] = repeated_[j] ? kMasked : negatives.row(i)[j];
            }
            take(first + i, scores.row(i), negatives.row(i));
        }
    });
}

void Validation::ask_for_neighbors(const CodeSpace& space, const Binarizer& old) {
    if (candidates() <= kTop) {
        return;
    }
    const auto take = [&](size_t query, const float* /*scores*/, const float* negatives) {
        std::vector<size_t> order(documents_.rows);
        std::iota(order.begin(), order.end(), 0);
        std::partial_sort(order.begin(), order.begin() + kTop, order.end(),
                          [&](size_t a, size_t b) { return negatives[a] > negatives[b]; });
        answers_[query].assign(order.begin(), order.begin() + kTop);
    };
    const Matrix asked = reconstructions(old, documents_.view().some_rows(0, pairs()));
    for_each_query(space, queries_in_code_space(old, asked), documents_, take);
}

Quality Validation::measure(const CodeSpace& space, Matrix queries, Matrix documents) const {
    if (empty()) {
        return kUnmeasured;
    }
    const size_t rows = documents.rows;
    std::vector<Quality> qualities(pairs());
    const auto take = [&](size_t query, const float* scores, const float* negatives) {
        const double share = 1 / static_cast<double>(answers_[query].size());
        for (const size_t answer : answers_[query]) {
            const auto is_ahead = [own = scores[answer]](float score) { return !(score < own); };
            const auto rank =
                static_cast<size_t>(std::count_if(negatives, negatives + rows, is_ahead) -
                                    (is_ahead(negatives[answer]) ? 1 : 0));
            qualities[query].answer_rate += rank < kTop ? share : 0;
            qualities[query].gain += share / std::log2(static_cast<double>(rank) + 2);
        }
    };
    for_each_query(space, std::move(queries), std::move(documents), take);
    Quality sum;
    for (const Quality& quality : qualities) {
        sum.answer_rate += quality.answer_rate;
        sum.gain += quality.gain;
    }
    const auto n = static_cast<double>(pairs());
    return {sum.answer_rate / n, sum.gain / n};
}

Quality Validation::measure(const CodeSpace& space, const NetworkTowers& towers) const {
    return measure(space, mapped_queries(towers, queries_, towers.output_width()),
                   stored_ ? documents_ : document_points(towers, documents_));
}

Matrix mapped_queries(const Towers& towers, const Matrix& x, size_t width) {
    Matrix y(x.rows, width);
    parallel_ranges(x.rows, kRowsAtOnce, [&](size_t first, size_t count) {
        towers.map_queries(count, x.row(first), false, y.row(first));
    });
    return y;
}

Matrix mapped_documents(const Towers& towers, const Matrix& x, size_t width) {
    Matrix y(x.rows, width);
    parallel_ranges(x.rows, kRowsAtOnce, [&](size_t first, size_t count) {
        towers.map_documents(count, x.row(first), y.row(first));
    });
    return y;
}

Matrix queries_in_code_space(const Binarizer& binarizer, const Matrix& x) {
    return binarizer.towers ? mapped_queries(*binarizer.towers, x, binarizer.codec->d()) : x;
}

Matrix reconstructions(const Binarizer& binarizer, Rows decoded) {
    if (!binarizer.towers) {
        return Matrix(decoded);
    }
    Matrix x(decoded.rows, binarizer.towers->d());
    binarizer.towers->unmap(decoded.rows, decoded.data, x.row(0));
    return x;
}

Matrix document_points(const NetworkTowers& towers, const Matrix& x) {
    Matrix points = mapped_documents(towers, x, towers.output_width());
    if (towers.model().planes > 0) {
        set_lengths(points, 1);
    }
    return points;
}

}  // namespace faiss_bebr::training
