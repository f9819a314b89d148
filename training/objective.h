#pragma once

#include <optional>
#include <vector>

#include "faiss_bebr/towers/matrix_record.h"
#include "training/encoder.h"
#include "training/info_nce.h"

namespace faiss_bebr::training {

/// Rows, and where each came from.
struct Tagged {
    Matrix vectors;
    std::vector<Origin> origins;
};

/// Row i of the queries is answered by row i of the documents. Further documents are negatives.
struct Batch {
    Matrix queries;
    Tagged documents;
    /// For an upgrade, the documents' old codes and then further ones, decoded. Otherwise empty.
    Tagged stored;
    uint64_t seed = 0;  ///< of dropout
    /// So many of the last queries are answered by an old code alone.
    size_t made_queries = 0;

    size_t pairs() const { return queries.rows - made_queries; }
};

/// The paper's loss L, and for an upgrade L + L_BC, with what they keep from step to step.
class Objective {
public:
    Objective(const Design& design, const TrainingOptions& options);
    Objective(const Objective&) = delete;
    Objective& operator=(const Objective&) = delete;

    Encoder& encoder() { return encoder_; }

    /// Moves the momentum encoder towards the trained one, and adds the batch to the queues.
    void enqueue(const Batch& batch);
    /// The loss of the batch that was enqueued last. Sets the gradient of each of the encoder's
    /// parameters.
    double evaluate(const Batch& batch);

    /// Writes or reads the weights and the queues; see base/record.h.
    template <class Record>
    void transfer(Record& record) {
        transfer_weights(record, encoder_);
        if (momentum_encoder_) {
            transfer_weights(record, *momentum_encoder_);
        }
        for (Queue* queue : {&document_queue_, &query_queue_, &stored_queue_}) {
            queue->transfer(record);
        }
    }

private:
    template <class Record>
    static void transfer_weights(Record& record, Encoder& encoder) {
        const Weights weights = encoder.weights();
        for (Parameter* parameter : weights.parameters) {
            same_shape_field(record, parameter->value);
        }
        for (Matrix* statistic : weights.statistics) {
            same_shape_field(record, *statistic);
        }
    }

    std::vector<Negatives> all_negatives(const Negatives& of_batch, const Queue& queue) const;
    Positives pairs(Rows anchors, Matrix& of_anchors, const Negatives& of_batch,
                    const Queue& queue) const;
    double contrastive_loss(const Batch& batch, const Encoder::Terms& terms,
                            Encoder::Terms& gradients) const;
    double compatible_loss(const Batch& batch, const Encoder::Terms& terms,
                           Encoder::Terms& gradients) const;
    double reverse_loss(const Batch& batch, const Encoder::Terms& terms,
                        Encoder::Terms& gradients) const;

    TrainingOptions options_;
    CodeSpace space_;
    InfoNce info_nce_;
    Encoder encoder_;
    std::optional<Encoder> momentum_encoder_;
    Queue document_queue_;
    Queue query_queue_;
    Queue stored_queue_;
};

}  // namespace faiss_bebr::training
