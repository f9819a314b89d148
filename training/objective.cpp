#include "training/objective.h"

#include <cmath>
#include <utility>

#include "faiss_bebr/towers/rowwise.h"

namespace faiss_bebr::training {
namespace {

/// Of L_BC beside L. A new code fits the new queries more closely than an old one can, and this
/// keeps it from crowding the old documents out of the results. The `mixed` benchmark sets it.
constexpr float kOldWeight = 2;
constexpr float kGroupingTemperature = 0.2F;

/// Adds `weight` times the mean squared distance between the rows, and its gradient.
double pull_towards(Rows x, Rows targets, float weight, Matrix& gradient) {
    Matrix difference(x);
    add_scaled(difference, -1, targets);
    const float factor = weight / static_cast<float>(x.rows);
    add_scaled(gradient, 2 * factor, difference);
    return factor * sum_of_squares(difference);
}

}  // namespace

Objective::Objective(const Design& design, const TrainingOptions& options)
    : options_(options),
      space_(design.space),
      info_nce_{static_cast<float>(options.temperature * space_.spread),
                static_cast<float>(options.margin * space_.spread), options.hard_negatives},
      encoder_(design, options, Random(options.seed)),
      document_queue_(options.queue_batches),
      query_queue_(options.queue_batches),
      stored_queue_(options.queue_batches) {
    if (options.queue_batches > 0) {
        momentum_encoder_ = encoder_;
    }
}

void Objective::enqueue(const Batch& batch) {
    if (!momentum_encoder_) {
        return;
    }
    const std::vector<Parameter*> trained = encoder_.weights().parameters;
    const std::vector<Parameter*> following = momentum_encoder_->weights().parameters;
    const auto momentum = static_cast<float>(options_.momentum);
    for (size_t i = 0; i < trained.size(); ++i) {
        scale(following[i]->value, momentum);
        add_scaled(following[i]->value, 1 - momentum, trained[i]->value);
    }
    Encoder::Terms keys =
        momentum_encoder_->forward(batch.queries, batch.documents.vectors, Random(batch.seed));
    std::vector<Origin> origins = batch.documents.origins;
    document_queue_.push(std::move(keys.documents), origins);
    if (options_.both_directions) {
        origins.resize(batch.pairs());
        query_queue_.push(Matrix(keys.queries.view().some_rows(0, batch.pairs())),
                          std::move(origins));
    }
    if (batch.stored.vectors.rows > 0) {
        stored_queue_.push(space_.document_terms(batch.stored.vectors), batch.stored.origins);
    }
}

double Objective::evaluate(const Batch& batch) {
    const Encoder::Terms terms =
        encoder_.forward(batch.queries, batch.documents.vectors, Random(batch.seed));
    Encoder::Terms gradients{Matrix(terms.queries.rows, terms.queries.cols),
                             Matrix(terms.documents.rows, terms.documents.cols)};
    double loss = batch.stored.vectors.rows > 0 ? compatible_loss(batch, terms, gradients)
                                                : contrastive_loss(batch, terms, gradients);
    if (options_.both_directions) {
        loss += reverse_loss(batch, terms, gradients);
    }
    encoder_.backward(terms, std::move(gradients));
    return loss;
}

std::vector<Negatives> Objective::all_negatives(const Negatives& of_batch,
                                                const Queue& queue) const {
    std::vector<Negatives> negatives;
    if (options_.batch_negatives) {
        negatives.push_back(of_batch);
    }
    queue.add_to(negatives);
    return negatives;
}

Positives Objective::pairs(Rows anchors, Matrix& of_anchors, const Negatives& of_batch,
                           const Queue& queue) const {
    // Against the queue alone the positive must be queued too. A network could otherwise win by
    // moving all its outputs to one point, away from those of the momentum encoder.
    const bool queued = !options_.batch_negatives;
    const Rows positives = queued ? queue.newest() : of_batch.vectors;
    return {anchors, positives.some_rows(0, anchors.rows), of_batch.origins, &of_anchors,
            queued ? nullptr : of_batch.gradient};
}

double Objective::contrastive_loss(const Batch& batch, const Encoder::Terms& terms,
                                   Encoder::Terms& gradients) const {
    const Negatives documents{terms.documents, batch.documents.origins.data(),
                              &gradients.documents};
    double loss = info_nce_(pairs(terms.queries, gradients.queries, documents, document_queue_),
                            all_negatives(documents, document_queue_));
    if (options_.grouping > 0) {
        // A sharp loss spreads the codes evenly, which leaves inverted lists no clusters to find.
        const InfoNce soft{kGroupingTemperature, 0, 0, static_cast<float>(options_.grouping)};
        const Rows answers = terms.documents.view().some_rows(0, terms.queries.rows);
        loss += soft(
            {terms.queries, answers, documents.origins, &gradients.queries, documents.gradient},
            {{answers, documents.origins, documents.gradient}});
    }
    return loss;
}

double Objective::reverse_loss(const Batch& batch, const Encoder::Terms& terms,
                               Encoder::Terms& gradients) const {
    const Negatives queries{terms.queries.view().some_rows(0, batch.pairs()),
                            batch.documents.origins.data(), &gradients.queries};
    const Rows answers = terms.documents.view().some_rows(0, batch.pairs());
    return info_nce_(pairs(answers, gradients.documents, queries, query_queue_),
                     all_negatives(queries, query_queue_));
}

double Objective::compatible_loss(const Batch& batch, const Encoder::Terms& terms,
                                  Encoder::Terms& gradients) const {
    const size_t n = batch.pairs();
    const Negatives documents{terms.documents, batch.documents.origins.data(),
                              &gradients.documents};
    const Matrix stored = space_.document_terms(batch.stored.vectors);
    const Rows answers = stored.view().some_rows(0, terms.queries.rows);

    // Old and new codes will share an index, so L and L_BC face both kinds. The new ones are fewer,
    // and count for more.
    std::vector<Negatives> both = all_negatives(documents, document_queue_);
    for (Negatives& group : both) {
        group.log_weight = std::log(static_cast<float>(stored.rows) / static_cast<float>(n));
    }
    for (const Negatives& group :
         all_negatives({stored, batch.stored.origins.data()}, stored_queue_)) {
        both.push_back(group);
    }
    const double of_new = info_nce_(
        pairs(terms.queries.view().some_rows(0, n), gradients.queries, documents, document_queue_),
        both);
    InfoNce old_loss = info_nce_;
    old_loss.weight = kOldWeight;
    const double of_old =
        old_loss({terms.queries, answers, batch.stored.origins.data(), &gradients.queries}, both);

    // Lists and graphs compare documents with each other, so a new code must lie near the old one.
    const size_t width = batch.stored.vectors.cols;
    const Rows codes = terms.documents.view().some_cols(0, width);
    double loss = of_new + of_old +
                  pull_towards(codes, answers.some_rows(0, n).some_cols(0, width),
                               1 / space_.spread, gradients.documents);
    if (terms.unrounded.rows > 0) {
        // Where a code cannot follow the tower, the gradient above would push on for ever. This
        // holds the tower to its codes, with a force that grows as that of InfoNCE does.
        loss += pull_towards(terms.unrounded.view().some_cols(0, width), codes,
                             1 / info_nce_.temperature, gradients.documents);
    }
    return loss;
}

}  // namespace faiss_bebr::training
