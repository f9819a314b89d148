#include "training/encoder.h"

#include <cmath>
#include <utility>

#include "faiss_bebr/towers/rowwise.h"

namespace faiss_bebr::training {
namespace {

/// The sum of the planes stays below 2, so further out an input has no hold on it.
constexpr float kRoundingReach = 2;

Matrix unless_diverged(Matrix x) {
    if (!std::isfinite(sum_of_squares(x))) {
        throw Diverged();
    }
    return x;
}

}  // namespace

Matrix OutputLayer::forward(Matrix x) {
    if (planes_ > 0) {
        const float length = rounding_length(x.cols, planes_);
        x = before_rounding_.forward(std::move(x), length);
        x = rounding_.forward(std::move(x), planes_, kRoundingReach, signs_, feedback_);
    }
    return radius_ > 0 ? to_radius_.forward(std::move(x), radius_) : std::move(x);
}

Matrix OutputLayer::backward(Matrix gradient) const {
    if (radius_ > 0) {
        gradient = to_radius_.backward(std::move(gradient));
    }
    if (planes_ > 0) {
        gradient = before_rounding_.backward(rounding_.backward(std::move(gradient)));
    }
    return gradient;
}

Encoder::Encoder(const Design& design, const TrainingOptions& options, Random random)
    : space_(design.space),
      binary_queries_(options.binary_queries),
      documents_(design.documents, design.loops, design.signs, options, random),
      document_output_(design.loops > 0 ? 0 : space_.planes, design.signs, space_.radius,
                       space_.feedback),
      query_output_(design.loops > 0 || !binary_queries_ ? 0 : space_.planes, design.signs,
                    space_.radius) {
    if (!options.shared_towers) {
        queries_.emplace(design.queries, binary_queries_ ? design.loops : 0, design.signs, options,
                         random);
    }
}

Encoder::Terms Encoder::forward(Rows queries, Rows documents, Random random) {
    Matrix q;
    Matrix x;
    if (queries_) {
        q = unless_diverged(queries_->forward(queries, random));
        x = unless_diverged(documents_.forward(documents, random));
    } else {
        // One batch, so that BatchNorm sees the same mixture that its running statistics describe.
        Matrix both(queries);
        append_rows(both, documents);
        both = unless_diverged(documents_.forward(both, random));
        q = Matrix(both.view().some_rows(0, queries.rows));
        x = Matrix(both.view().some_rows(queries.rows, documents.rows));
    }
    x = document_output_.forward(std::move(x));
    Matrix unrounded;
    if (space_.coding) {
        // Gradients pass straight through the codec, as they do through a sign.
        unrounded = space_.document_terms(x);
        x = round_trip(*space_.coding, x);
    }
    return {space_.query_terms(query_output_.forward(std::move(q))),
            space_.document_terms(std::move(x)), std::move(unrounded)};
}

void Encoder::backward(const Terms& terms, Terms gradients) {
    Matrix q = query_output_.backward(space_.query_gradient(std::move(gradients.queries)));
    Matrix x = document_output_.backward(
        space_.document_gradient(terms.documents, std::move(gradients.documents)));
    if (queries_) {
        queries_->backward(std::move(q));
        documents_.backward(std::move(x));
    } else {
        append_rows(q, x);
        documents_.backward(std::move(q));
    }
}

Weights Encoder::weights() {
    Weights weights;
    documents_.collect(weights);
    if (queries_) {
        queries_->collect(weights);
    }
    return weights;
}

TowerModel Encoder::freeze() const {
    TowerModel model;
    model.documents = documents_.freeze();
    if (queries_) {
        model.queries = queries_->freeze();
    }
    const FrozenBlock& first = model.documents.blocks[0];
    model.unmap = {Matrix(first.inputs(), first.outputs()), std::vector<float>(first.inputs())};
    model.planes = space_.planes;
    model.binary_queries = binary_queries_;
    model.radius = space_.radius;
    model.feedback = space_.feedback;
    return model;
}

}  // namespace faiss_bebr::training
