#pragma once

#include <cmath>
#include <cstddef>
#include <limits>
#include <vector>

#include "faiss_bebr/codec/binarizer.h"
#include "training/pairs.h"

namespace faiss_bebr::training {

struct Quality {
    double answer_rate = 0;  ///< the share of answers in the top 10
    /// The mean of 1 / log2(1 + the answer's place). It sees smaller changes than the rate does.
    double gain = 0;
};

/// Of a run that holds out no pairs. It is neither worse nor better than anything.
constexpr Quality kUnmeasured{std::numeric_limits<double>::quiet_NaN(),
                              std::numeric_limits<double>::quiet_NaN()};

/// Ranks the answers of the held-out queries among a sample of documents.
class Validation {
public:
    Validation(const PairSource& source, const PairSplit& split, uint64_t seed);

    /// For an upgrade without queries, where a document that finds itself shows nothing: makes the
    /// documents that the old index finds for each held-out document's reconstruction its answers.
    void ask_for_neighbors(const CodeSpace& space, const Binarizer& old);

    bool empty() const { return queries_.rows == 0; }
    size_t pairs() const { return queries_.rows; }
    /// About two standard errors of a change in Quality::gain between two checks.
    double noise() const { return 0.2 / std::sqrt(static_cast<double>(pairs()) + 1); }
    /// Whether `a` has the lower answer rate, or the same rate and a clearly lower gain.
    bool is_worse(Quality a, Quality b) const {
        return a.answer_rate < b.answer_rate ||
               (a.answer_rate == b.answer_rate && a.gain < b.gain - noise());
    }
    size_t candidates() const { return candidates_; }

    const Matrix& queries() const { return queries_; }
    /// The answers, and then the sample: embeddings, or for an upgrade the old codes, decoded.
    const Matrix& documents() const { return documents_; }

    /// kUnmeasured if no pair is held out. Ties count against the answer.
    /// @param queries, documents  the rows above, in the space
    Quality measure(const CodeSpace& space, Matrix queries, Matrix documents) const;
    Quality measure(const CodeSpace& space, const NetworkTowers& towers) const;

private:
    /// Calls take(query, its scores with the documents, the same with -infinity for its own and
    /// for repeated ones) on all threads.
    template <class Take>
    void for_each_query(const CodeSpace& space, Matrix queries, Matrix documents,
                        const Take& take) const;

    Matrix queries_;
    std::vector<std::vector<size_t>> answers_;  ///< for each query, rows of the documents
    Matrix documents_;
    std::vector<Origin> origins_;
    std::vector<bool> repeated_;  ///< whether an earlier row has the same document
    size_t candidates_ = 0;
    bool stored_ = false;
};

/// Towers::map_queries and map_documents on all threads. `width` is that of the codec's space.
Matrix mapped_queries(const Towers& towers, const Matrix& x, size_t width);
Matrix mapped_documents(const Towers& towers, const Matrix& x, size_t width);

/// What the index does with queries of its own model, and gives for these decoded codes.
Matrix queries_in_code_space(const Binarizer& binarizer, const Matrix& x);
Matrix reconstructions(const Binarizer& binarizer, Rows decoded);

/// The documents in the codec's space, with levels brought to length 1 as the codec brings them.
Matrix document_points(const NetworkTowers& towers, const Matrix& x);

}  // namespace faiss_bebr::training
