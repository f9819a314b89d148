#pragma once

#include <cstddef>
#include <cstdint>

#include "training/made_queries.h"
#include "training/validation.h"

namespace faiss_bebr::training {

/// What a run learns from. All of it must outlive the run.
struct Task {
    const PairSource& source;
    const PairSplit& split;
    const Validation& validation;
    const Design& design;
    uint64_t digest;  ///< of the inputs, so that a checkpoint of others is refused
    size_t epochs;    ///< unless the options give the steps
    /// Of what the caller has without training. Once a check has reached it, no worse one is kept.
    Quality baseline = {};
    const QueryMaker* query_maker = nullptr;  ///< may be null
    /// Each pass after the first begins anew, at a tenth of the last one's learning rate.
    size_t passes = 1;
};

struct Outcome {
    TowerModel model;  ///< at the best check; its `unmap` is zero
    Quality start;
    Quality best;
    size_t steps = 0;
    size_t best_step = 0;

    /// Notes that a baseline of this quality is returned in place of the trained towers.
    void give_way_to(Quality baseline) {
        best = baseline;
        best_step = 0;
    }
};

/// Optimizes the towers, checking them on the held-out pairs and writing checkpoints on the way.
/// The towers that it returns are never worse than those that it starts from.
/// The result depends neither on the number of threads nor on whether the run was resumed.
Outcome train(const Task& task, const TrainingOptions& options);

TrainingReport report(const Outcome& outcome, const Validation& validation, Quality baseline);

/// Warns unless `trained` is better than `baseline`, which `baseline_name` describes.
void warn_unless_better(Quality trained, Quality baseline, const Validation& validation,
                        const char* baseline_name);

}  // namespace faiss_bebr::training
