#pragma once

#include "faiss_bebr/training_options.h"

namespace faiss_bebr::training {

/// Calls visit(name, member) for each option that the result of a run depends on.
template <class Options, class Visit>
void for_each_option(Options& options, const Visit& visit) {
    visit("hidden", options.hidden);
    visit("dropout", options.dropout);
    visit("linear_path", options.linear_path);
    visit("shared_towers", options.shared_towers);
    visit("learned_loops", options.learned_loops);
    visit("binary_queries", options.binary_queries);
    visit("signs", options.signs);
    visit("temperature", options.temperature);
    visit("margin", options.margin);
    visit("grouping", options.grouping);
    visit("made_queries", options.made_queries);
    visit("batch_negatives", options.batch_negatives);
    visit("negatives", options.negatives);
    visit("queue_batches", options.queue_batches);
    visit("hard_negatives", options.hard_negatives);
    visit("momentum", options.momentum);
    visit("both_directions", options.both_directions);
    visit("steps", options.steps);
    visit("batch_size", options.batch_size);
    visit("learning_rate", options.learning_rate);
    visit("cosine_decay", options.cosine_decay);
    visit("weight_decay", options.weight_decay);
    visit("clip_norm", options.clip_norm);
    visit("holdout", options.holdout);
    visit("patience", options.patience);
    visit("seed", options.seed);
}

/// Throws, naming the option, unless each is within its range and they go together.
void validate(const TrainingOptions& options);

}  // namespace faiss_bebr::training
