#include "training/feedback.h"

#include <algorithm>
#include <vector>

#include "faiss_bebr/towers/rowwise.h"
#include "training/validation.h"

// As in LDLQ (Chee et al., 2023). If the queries' second moment is U D U^T with U upper triangular
// and 1 on its diagonal, an error e changes their scores by the sum of D_k (e U)_k^2. So each value
// is rounded towards making its own term zero, given the errors before it.

namespace faiss_bebr::training {
namespace {

/// The share of their mean that is added to the queries' variances, as the sample may miss some.
constexpr double kEvenShare = 0.1;
/// The matrix grows with the square, and longer codes have little error to move.
constexpr size_t kMostWidth = 512;
constexpr size_t kJudgedDocuments = 1024;

/// The U of a positive definite matrix, with zeros on its diagonal.
Matrix upper_factor(const Matrix& moment) {
    const size_t n = moment.rows;
    std::vector<double> rest(moment.values.begin(), moment.values.end());
    Matrix factor(n, n);
    for (size_t k = n; k-- > 0;) {
        for (size_t i = 0; i < k; ++i) {
            const double share = rest[i * n + k] / rest[k * n + k];
            factor.row(i)[k] = static_cast<float>(share);
            for (size_t j = 0; j < k; ++j) {
                rest[i * n + j] -= share * rest[k * n + j];
            }
        }
    }
    return factor;
}

/// The sum of the squares by which rounding the documents changes their scores.
double score_error(const TowerModel& model, const Matrix& documents, const Matrix& queries) {
    Matrix errors = model.documents.floats(documents);
    set_lengths(errors, 1);
    add_scaled(errors, -1, document_points(NetworkTowers(model), documents));
    return sum_of_squares(times_transposed(errors, queries));
}

}  // namespace

void fit_feedback(const Matrix& queries, const Matrix& documents, TowerModel& model) {
    const NetworkTowers towers(model);
    const size_t width = towers.output_width();
    // With one tower for both, a copy of a document must keep getting the document's code.
    if (model.planes == 0 || model.documents.blocks.size() > 1 || !model.queries ||
        width > kMostWidth) {
        return;
    }
    const Matrix asked = mapped_queries(towers, queries, width);
    Matrix moment = transposed_times(asked, asked);
    const auto even = static_cast<float>(kEvenShare * static_cast<double>(asked.rows) /
                                         static_cast<double>(width));
    for (size_t j = 0; j < width; ++j) {
        moment.row(j)[j] += even;
    }
    const Matrix judged(documents.view().some_rows(0, std::min(documents.rows, kJudgedDocuments)));
    const double plain_error = score_error(model, judged, asked);
    model.feedback = upper_factor(moment);
    if (!(score_error(model, judged, asked) < plain_error)) {
        model.feedback = {};
    }
}

}  // namespace faiss_bebr::training
