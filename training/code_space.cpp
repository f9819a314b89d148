#include "training/code_space.h"

#include <algorithm>

#include "faiss_bebr/index/encoding.h"
#include "faiss_bebr/simd/kernels.h"
#include "faiss_bebr/towers/rowwise.h"

// Distance is an inner product with one more column: (q, 1) . (x, -|x|^2 / 2).

namespace faiss_bebr::training {
namespace {

template <class Last>
Matrix with_column(const Matrix& x, const Last& last) {
    Matrix wider(x.rows, x.cols + 1);
    for (size_t i = 0; i < x.rows; ++i) {
        *std::copy_n(x.row(i), x.cols, wider.row(i)) = last(x.row(i));
    }
    return wider;
}

Matrix without_last_column(const Matrix& x) {
    return Matrix(x.view().some_cols(0, x.cols - 1));
}

}  // namespace

Matrix CodeSpace::query_terms(Matrix queries) const {
    if (!by_distance) {
        return queries;
    }
    add_to_rows(queries, -1, centre.data());
    return with_column(queries, [](const float* /*row*/) { return 1.0F; });
}

Matrix CodeSpace::document_terms(Matrix documents) const {
    if (!centre.empty()) {
        add_to_rows(documents, -1, centre.data());
    }
    if (!by_distance) {
        return documents;
    }
    return with_column(documents,
                       [&](const float* row) { return -dot(row, row, documents.cols) / 2; });
}

Matrix CodeSpace::query_gradient(Matrix of_terms) const {
    if (!by_distance) {
        return of_terms;
    }
    return without_last_column(of_terms);
}

Matrix CodeSpace::document_gradient(const Matrix& terms, Matrix of_terms) const {
    if (!by_distance) {
        return of_terms;
    }
    Matrix gradient = without_last_column(of_terms);
    for (size_t i = 0; i < gradient.rows; ++i) {
        add_scaled(gradient.row(i), -of_terms.row(i)[gradient.cols], terms.row(i), gradient.cols);
    }
    return gradient;
}

Matrix round_trip(const Coding& coding, const Matrix& x) {
    Matrix decoded(x.rows, x.cols);
    faiss_bebr::round_trip(coding, x.rows, x.row(0), decoded.row(0));
    return decoded;
}

Matrix round_trip(const CodecModel& model, const Matrix& x) {
    return round_trip(
        {{model.d, model.nbits, model.planes}, {}, {std::make_shared<const Codec>(model), nullptr}},
        x);
}

}  // namespace faiss_bebr::training
