#include "training/trainer.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <iomanip>
#include <memory>
#include <optional>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/runtime.h"
#include "faiss_bebr/base/span.h"
#include "faiss_bebr/towers/matrix_record.h"
#include "faiss_bebr/towers/towers_io.h"
#include "training/adam.h"
#include "training/checkpoint.h"
#include "training/options.h"
#include "training/row_reader.h"

namespace faiss_bebr::training {
namespace {

using Clock = std::chrono::steady_clock;

// The default steps. Made queries double them, as they delay overfitting.
constexpr size_t kEpochs = 10;
constexpr size_t kLeastSteps = 100;
constexpr size_t kMostSteps = 20000;
constexpr size_t kChecks = 12;
constexpr size_t kMostStepsBetweenChecks = 1000;
constexpr size_t kWarmUpSteps = 10;
/// A mean loss counts as diverged at this multiple of the first, or of that of guessing.
constexpr double kDivergence = 4;
constexpr double kLossOfGuessing = 10;

/// What the loop remembers, beside the weights and the optimizer.
struct State {
    uint64_t step = 0;      ///< within the stage
    uint64_t position = 0;  ///< in the pairs
    uint64_t best_step = 0;
    uint64_t worse_checks = 0;  ///< since the best
    double first_loss = 0;
    double highest_gain = 0;
    Quality start;
    Quality best;
    std::vector<uint8_t> best_towers;
    std::vector<uint8_t> teacher_towers;  ///< empty until they are trained

    template <class Record>
    void transfer(Record& record) {
        for (uint64_t* count : {&step, &position, &best_step, &worse_checks}) {
            record.template field<uint64_t>(*count);
        }
        for (double* value : {&first_loss, &highest_gain, &start.answer_rate, &start.gain,
                              &best.answer_rate, &best.gain}) {
            record.template field<double>(*value);
        }
        record.array(best_towers);
        record.array(teacher_towers);
    }
};

/// A teacher has one block, and writes floats for queries too.
TrainingOptions teacher_options(TrainingOptions options) {
    options.binary_queries = false;
    options.grouping = 0;
    return options;
}

/// The towers in training, and their optimizer.
struct Learner {
    Learner(const Design& design, const TrainingOptions& options)
        : design(design),
          objective(design, options),
          adam(objective.encoder().weights().parameters, options.clip_norm, options.weight_decay) {}

    const Design& design;
    Objective objective;
    Adam adam;
};

uint64_t run_hash(uint64_t digest, const TrainingOptions& options) {
    RecordWriter out;
    out.field<uint64_t>(digest);
    for_each_option(options,
                    [&](const char* /*name*/, auto value) { out.field<decltype(value)>(value); });
    return hash_bytes(out.bytes().data(), out.bytes().size());
}

/// Has one stage, or the teacher's and then that of the towers themselves.
class Run {
public:
    Run(const Task& task, const TrainingOptions& options)
        : task_(task),
          options_(options),
          hash_(run_hash(task.digest, options)),
          batch_size_(
              std::min(options.batch_size, task.source.size() - task.split.held_out().size())),
          made_queries_(
              task.query_maker != nullptr
                  ? static_cast<size_t>(options.made_queries * static_cast<double>(batch_size_))
                  : 0),
          steps_(options.steps > 0 ? options.steps : default_steps()),
          stages_(task.teacher != nullptr ? 2 : 1) {}

    Outcome finish() {
        if (!resume()) {
            begin_stage();
        }
        began_ = Clock::now();
        first_step_ = steps_done();
        if (is_teaching()) {
            run_stage();
            State next;
            next.position = state_.position;
            next.teacher_towers = std::move(state_.best_towers);
            state_ = std::move(next);
            begin_stage();
        }
        run_stage();
        const auto best = read_towers(state_.best_towers.data(), state_.best_towers.size());
        return {dynamic_cast<const NetworkTowers&>(*best).model(), state_.start, state_.best,
                state_.step, state_.best_step};
    }

private:
    size_t default_steps() const {
        const size_t steps =
            std::clamp(kEpochs * task_.source.size() / batch_size_, kLeastSteps, kMostSteps);
        return made_queries_ > 0 ? 2 * steps : steps;
    }
    bool is_teaching() const { return task_.teacher != nullptr && state_.teacher_towers.empty(); }
    /// Of both stages, as if the teacher had not stopped early.
    size_t steps_done() const { return (state_.teacher_towers.empty() ? 0 : steps_) + state_.step; }

    /// Makes what the state calls for.
    void set_up_stage() {
        if (is_teaching()) {
            learner_.emplace(*task_.teacher, teacher_options(options_));
        } else {
            learner_.emplace(task_.design, options_);
        }
        if (const std::vector<uint8_t>& bytes = state_.teacher_towers; !bytes.empty()) {
            teacher_ = read_towers(bytes.data(), bytes.size());
        }
    }

    void begin_stage() {
        set_up_stage();
        check();
        state_.start = state_.best;
        // Now is the time to learn that the file cannot be written.
        save();
    }

    void run_stage() {
        while (state_.step < steps_ &&
               (options_.patience == 0 || state_.worse_checks < options_.patience)) {
            const double loss = advance();
            const Quality quality = check();
            save();
            if (options_.progress) {
                const std::chrono::duration<double> spent = Clock::now() - began_;
                const double left = spent.count() *
                                    static_cast<double>(stages_ * steps_ - steps_done()) /
                                    static_cast<double>(steps_done() - first_step_);
                options_.progress(
                    {steps_done() / stages_, steps_, loss, quality.answer_rate, left});
            }
        }
    }

    /// Takes the steps up to the next check, and returns their mean loss.
    double advance() {
        const size_t count = std::min({divide_up(stages_ * steps_, kChecks),
                                       kMostStepsBetweenChecks, steps_ - size_t{state_.step}});
        double sum = 0;
        try {
            for (size_t i = 0; i < count; ++i) {
                check_interrupt();
                sum += step();
            }
        } catch (const Diverged&) {
            diverged("the loss or its gradient is no longer finite");
        }
        const double loss = sum / static_cast<double>(count);
        if (loss > kDivergence * std::max(state_.first_loss, kLossOfGuessing)) {
            diverged(concat("the loss rose from ", state_.first_loss, " to ", loss));
        }
        return loss;
    }

    Batch next_batch() {
        Random random(mix_bits(mix_bits(options_.seed) + steps_done()));
        Batch batch =
            task_.source.read(task_.split.deal(batch_size_ + made_queries_, state_.position),
                              options_.negatives, random.next());
        batch.seed = random.next();
        if (made_queries_ > 0) {
            task_.query_maker->apply(made_queries_, batch);
        }
        if (teacher_) {
            const size_t width = task_.teacher->documents.map.rows;
            batch.taught = {mapped_queries(*teacher_, batch.queries, width),
                            mapped_documents(*teacher_, batch.documents.vectors, width)};
        }
        return batch;
    }

    double step() {
        ++state_.step;
        const Batch batch = next_batch();
        learner_->objective.enqueue(batch);
        const double loss = learner_->objective.evaluate(batch);
        if (!std::isfinite(loss) ||
            !std::isfinite(learner_->adam.update(state_.step, learning_rate()))) {
            throw Diverged();
        }
        if (state_.step == 1) {
            state_.first_loss = loss;
        }
        return loss;
    }

    double learning_rate() const {
        if (!options_.cosine_decay) {
            return options_.learning_rate;
        }
        const auto step = static_cast<double>(state_.step);
        const double turn = std::acos(-1.0) * (step - 1) / static_cast<double>(steps_);
        return options_.learning_rate * std::min(1.0, step / kWarmUpSteps) * (1 + std::cos(turn)) /
               2;
    }

    [[noreturn]] void diverged(const std::string& how) const {
        fail("training diverged at step ", state_.step, ": ", how, "; lower learning_rate",
             options_.checkpoint.empty()
                 ? ""
                 : concat(". The last good state is in ", options_.checkpoint));
    }

    NetworkTowers frozen() {
        try {
            return NetworkTowers(learner_->objective.encoder().freeze());
        } catch (const Error& error) {
            diverged(error.what());
        }
    }

    /// Measures the towers, and keeps them unless they are clearly worse than the best so far.
    Quality check() {
        const NetworkTowers towers = frozen();
        const Quality quality = task_.validation.measure(learner_->design.space, towers);
        if (quality.gain < state_.highest_gain - task_.validation.noise()) {
            ++state_.worse_checks;
        } else {
            state_.highest_gain = std::max(state_.highest_gain, quality.gain);
            state_.best = quality;
            state_.best_step = state_.step;
            state_.best_towers = write_towers(towers);
            state_.worse_checks = 0;
        }
        return quality;
    }

    template <class Record>
    void transfer_learner(Record& record) {
        learner_->objective.transfer(record);
        learner_->adam.transfer(record);
    }

    void save() {
        if (!options_.checkpoint.empty()) {
            RecordWriter out;
            state_.transfer(out);
            transfer_learner(out);
            write_checkpoint(options_.checkpoint, hash_, out.bytes());
        }
    }

    bool resume() {
        const auto bytes = options_.checkpoint.empty()
                               ? std::nullopt
                               : read_checkpoint(options_.checkpoint, hash_);
        if (bytes) {
            RecordReader in({bytes->data(), bytes->size(), nullptr}, "checkpoint");
            state_.transfer(in);
            set_up_stage();
            transfer_learner(in);
            in.finish();
        }
        return bytes.has_value();
    }

    const Task& task_;
    const TrainingOptions& options_;
    uint64_t hash_;
    size_t batch_size_;
    size_t made_queries_;  ///< in a batch
    size_t steps_;         ///< of each stage
    size_t stages_;

    State state_;
    std::optional<Learner> learner_;
    std::shared_ptr<const Towers> teacher_;
    Clock::time_point began_;
    size_t first_step_ = 0;
};

}  // namespace

Outcome train(const Task& task, const TrainingOptions& options) {
    return Run(task, options).finish();
}

TrainingReport report(const Outcome& outcome, const Validation& validation, Quality baseline,
                      const char* baseline_name) {
    const Quality& best = outcome.best;
    if (best.answer_rate < baseline.answer_rate ||
        (best.answer_rate == baseline.answer_rate && best.gain <= baseline.gain)) {
        runtime().warn(concat(std::fixed, std::setprecision(3),
                              "training did not help: the answer rate of ", validation.pairs(),
                              " held-out pairs is ", best.answer_rate, ", against ",
                              baseline.answer_rate, " for ", baseline_name));
    }
    return {best.answer_rate,        baseline.answer_rate, validation.pairs(),
            validation.candidates(), outcome.steps,        outcome.best_step};
}

}  // namespace faiss_bebr::training
