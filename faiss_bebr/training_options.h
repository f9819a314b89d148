#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>

#include "faiss_bebr/codec/binarizer.h"

// What training takes and returns. docs/training.md says how to choose the options.

namespace faiss_bebr {

/// Borrowed rows of numbers. Training reads them a batch at a time, so they may be a mapped file
/// that is larger than memory.
struct Embeddings {
    enum class Type : uint8_t { Float16, Float32, Float64 };

    const void* data = nullptr;
    size_t n = 0;
    size_t d = 0;
    Type type = Type::Float32;
    ptrdiff_t row_stride = 0;     ///< in bytes
    ptrdiff_t column_stride = 0;  ///< in bytes

    /// Stands for an argument that is left out.
    Embeddings() = default;
    /// @param x  n x d
    Embeddings(size_t n, size_t d, const float* x)
        : data(x),
          n(n),
          d(d),
          row_stride(static_cast<ptrdiff_t>(d * sizeof(float))),
          column_stride(sizeof(float)) {}

    bool given() const { return data != nullptr || n != 0 || d != 0; }
};

struct TrainingProgress {
    size_t step = 0;  ///< how many are done
    size_t steps = 0;
    double loss = 0;         ///< the mean since the last report
    double answer_rate = 0;  ///< of the held-out pairs; NaN if there are none
    double seconds_left = 0;
};

struct TrainingOptions {
    // The network
    size_t hidden = 512;          ///< units in each MLP; 0 leaves the blocks linear
    double dropout = 0.4;         ///< the share of those units that a step leaves out
    bool linear_path = true;      ///< a linear map beside each MLP, started from a closed form
    bool shared_towers = false;   ///< one network for queries and documents
    bool learned_loops = false;   ///< blocks W_j and R_j for each plane, in place of W_0 alone
    bool binary_queries = false;  ///< train and search with the query's code
    bool signs = true;            ///< false trains in floats, and binarizes afterwards

    // The loss
    double temperature = 0.035;
    double margin = 0.2;  ///< taken off the answer's cosine
    double grouping = 1;  ///< the weight of a softer loss, which helps IVF; not for upgrades
    bool batch_negatives = true;   ///< false takes positives and negatives from the queue alone
    size_t negatives = 2048;       ///< drawn from the corpus or the index at each step
    size_t queue_batches = 0;      ///< batches that the momentum encoder's queue holds
    size_t hard_negatives = 0;     ///< keep this many nearest negatives of an anchor; 0 keeps all
    double momentum = 0.99;        ///< of the encoder that fills the queue
    bool both_directions = false;  ///< documents pick their queries too

    // The optimizer
    size_t steps = 0;  ///< 0 chooses from the number of pairs
    size_t batch_size = 512;
    double learning_rate = 0.004;
    bool cosine_decay = true;  ///< of the learning rate, after a short warm-up
    double weight_decay = 2;   ///< of the MLPs, as in AdamW
    double clip_norm = 5;

    // The run
    double holdout = 0.05;  ///< the share of the pairs, at most 2,000, that only measure
    size_t patience = 8;  ///< stop after so many checks that are worse than the best; 0 never does
    uint64_t seed = 1234;
    std::string checkpoint;  ///< a file that is written at each check, and resumed if it exists
    /// Called on the calling thread after each check. It may throw to stop the run.
    std::function<void(const TrainingProgress&)> progress;

    /// For an upgrade: made queries for each real one in a batch.
    double made_queries = 1;

    /// The recipe of Gan et al., which was set for hundreds of millions of pairs.
    static TrainingOptions paper();
};

struct TrainingReport {
    /// The share of held-out queries whose answer is in their top 10; NaN if none were held out.
    /// In an upgrade without queries, the answers of a document are its 10 neighbors in the index.
    double answer_rate = 0;
    /// The same without training: by the codec of Index::train, or for an upgrade, by the better
    /// of the linear start and the index as it is. `answer_rate` is never lower, because the
    /// baseline is returned if training does not reach it.
    double baseline_answer_rate = 0;
    size_t held_out = 0;    ///< pairs
    size_t candidates = 0;  ///< the documents among which their answers were ranked
    size_t steps = 0;       ///< that were run
    size_t best_step = 0;   ///< whose weights were kept; 0 for the start or the baseline
};

struct TrainedBinarizer {
    Binarizer binarizer;
    TrainingReport report;
};

}  // namespace faiss_bebr
