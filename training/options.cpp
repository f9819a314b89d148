#include "training/options.h"

#include <cmath>

#include "faiss_bebr/base/error.h"

namespace faiss_bebr {

TrainingOptions TrainingOptions::paper() {
    TrainingOptions options;
    options.dropout = 0;
    options.linear_path = false;
    options.shared_towers = true;
    options.learned_loops = true;
    options.binary_queries = true;
    options.temperature = 0.07;
    options.margin = 0;
    options.grouping = 0;
    options.made_queries = 0;
    options.batch_negatives = false;
    options.negatives = 0;
    options.queue_batches = 16;
    options.hard_negatives = 1024;
    options.both_directions = true;
    options.batch_size = 4096;
    options.learning_rate = 0.02;
    options.cosine_decay = false;
    options.weight_decay = 0;
    return options;
}

namespace training {
namespace {

template <class T>
void require_between(const char* name, T value, T least, T most) {
    require(value >= least && value <= most, name, " must be between ", least, " and ", most,
            ", not ", value);
}

void require_positive(const char* name, double value) {
    require(value > 0 && std::isfinite(value), name, " must be positive and finite, not ", value);
}

}  // namespace

void validate(const TrainingOptions& options) {
    require_between<size_t>("hidden", options.hidden, 0, 1 << 16);
    require_between<size_t>("negatives", options.negatives, 0, 1 << 20);
    require_between<size_t>("queue_batches", options.queue_batches, 0, 1 << 10);
    require_between<size_t>("batch_size", options.batch_size, 2, 1 << 20);
    require_between("dropout", options.dropout, 0.0, 0.9);
    require_between("weight_decay", options.weight_decay, 0.0, 1000.0);
    require_between("margin", options.margin, 0.0, 2.0);
    require_between("grouping", options.grouping, 0.0, 100.0);
    require_between("made_queries", options.made_queries, 0.0, 4.0);
    require_between("momentum", options.momentum, 0.0, 1.0);
    require_between("holdout", options.holdout, 0.0, 0.5);
    require_positive("temperature", options.temperature);
    require_positive("learning_rate", options.learning_rate);
    require_positive("clip_norm", options.clip_norm);
    require(options.linear_path || options.hidden > 0,
            "hidden = 0 without linear_path leaves no network");
    require(options.batch_negatives || (options.queue_batches > 0 && options.both_directions),
            "without batch_negatives, queue_batches must be at least 1 and both_directions set");
    require(options.signs || !options.binary_queries, "binary_queries needs signs");
    require(!(options.shared_towers && options.learned_loops && options.signs) ||
                options.binary_queries,
            "shared_towers with learned_loops gives queries a code, so set binary_queries too");
}

}  // namespace training
}  // namespace faiss_bebr
