#include "training/trainer.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <iomanip>
#include <memory>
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

constexpr size_t kLeastSteps = 100;
constexpr size_t kMostSteps = 20000;
constexpr size_t kChecks = 12;
constexpr size_t kMostStepsBetweenChecks = 1000;
constexpr size_t kWarmUpSteps = 10;
constexpr double kRateOfNextPass = 0.1;
/// A mean loss counts as diverged at this multiple of the first, or of that of guessing.
constexpr double kDivergence = 4;
constexpr double kLossOfGuessing = 10;

/// What the loop remembers, beside the weights and the optimizer.
struct State {
    uint64_t step = 0;
    uint64_t pass = 0;
    uint64_t earlier_steps = 0;  ///< of the passes before this one
    uint64_t position = 0;       ///< in the pairs
    uint64_t best_step = 0;
    uint64_t worse_checks = 0;  ///< since the best
    double first_loss = 0;
    double highest_gain = 0;
    Quality start;
    Quality best;
    std::vector<uint8_t> best_towers;

    template <class Record>
    void transfer(Record& record) {
        for (uint64_t* count :
             {&step, &pass, &earlier_steps, &position, &best_step, &worse_checks}) {
            record.template field<uint64_t>(*count);
        }
        for (double* value : {&first_loss, &highest_gain, &start.answer_rate, &start.gain,
                              &best.answer_rate, &best.gain}) {
            record.template field<double>(*value);
        }
        record.array(best_towers);
    }
};

/// The weights and their optimizer, which each pass makes anew.
struct Learner {
    Learner(const Design& design, const TrainingOptions& options)
        : objective(design, options),
          adam(objective.encoder().weights().parameters, options.clip_norm, options.weight_decay) {}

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
          steps_(options.steps > 0 ? options.steps
                                   : std::clamp(task.epochs * task.source.size() / batch_size_,
                                                kLeastSteps, kMostSteps)),
          learner_(std::make_unique<Learner>(task.design, options)) {}

    Outcome finish() {
        if (!resume()) {
            check();
            state_.start = state_.best;
            // Now is the time to learn that the file cannot be written.
            save();
        }
        const Clock::time_point began = Clock::now();
        const size_t first_step = state_.step;
        while (pass_goes_on() || begin_next_pass()) {
            const double loss = advance();
            const Quality quality = check();
            save();
            if (options_.progress) {
                const std::chrono::duration<double> spent = Clock::now() - began;
                const size_t planned = state_.earlier_steps + (task_.passes - state_.pass) * steps_;
                const double left = spent.count() * static_cast<double>(planned - state_.step) /
                                    static_cast<double>(state_.step - first_step);
                options_.progress({state_.step, planned, loss, quality.answer_rate, left});
            }
        }
        const auto best = read_towers(state_.best_towers.data(), state_.best_towers.size());
        return {dynamic_cast<const NetworkTowers&>(*best).model(), state_.start, state_.best,
                state_.step, state_.best_step};
    }

private:
    size_t step_in_pass() const { return state_.step - state_.earlier_steps; }

    bool pass_goes_on() const {
        return step_in_pass() < steps_ &&
               (options_.patience == 0 || state_.worse_checks < options_.patience);
    }

    /// Returns whether there is one. The best check so far stays, for it to match.
    bool begin_next_pass() {
        if (state_.pass + 1 >= task_.passes) {
            return false;
        }
        ++state_.pass;
        state_.earlier_steps = state_.step;
        state_.worse_checks = 0;
        learner_ = std::make_unique<Learner>(task_.design, options_);
        return true;
    }

    /// Takes the steps up to the next check, and returns their mean loss.
    double advance() {
        const size_t count = std::min(
            {divide_up(steps_, kChecks), kMostStepsBetweenChecks, steps_ - step_in_pass()});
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
        Random random(mix_bits(mix_bits(options_.seed) + state_.step));
        Batch batch =
            task_.source.read(task_.split.deal(batch_size_ + made_queries_, state_.position),
                              options_.negatives, random.next());
        batch.seed = random.next();
        if (made_queries_ > 0) {
            task_.query_maker->apply(made_queries_, batch);
        }
        return batch;
    }

    double step() {
        ++state_.step;
        const Batch batch = next_batch();
        learner_->objective.enqueue(batch);
        const double loss = learner_->objective.evaluate(batch);
        if (!std::isfinite(loss) ||
            !std::isfinite(learner_->adam.update(step_in_pass(), learning_rate()))) {
            throw Diverged();
        }
        if (state_.step == 1) {
            state_.first_loss = loss;
        }
        return loss;
    }

    double learning_rate() const {
        const double rate = options_.learning_rate * std::pow(kRateOfNextPass, state_.pass);
        if (!options_.cosine_decay) {
            return rate;
        }
        const auto step = static_cast<double>(step_in_pass());
        const double turn = std::acos(-1.0) * (step - 1) / static_cast<double>(steps_);
        return rate * std::min(1.0, step / kWarmUpSteps) * (1 + std::cos(turn)) / 2;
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

    /// Whether the best check so far has reached `level`, and this one has not.
    bool falls_below(Quality level, Quality quality) const {
        return state_.step > 0 && task_.validation.is_worse(quality, level) &&
               !task_.validation.is_worse(state_.best, level);
    }

    /// Measures the towers, and keeps them unless they are clearly worse than the best so far, or
    /// at all worse than the start or the baseline.
    Quality check() {
        const NetworkTowers towers = frozen();
        const Quality quality = task_.validation.measure(task_.design.space, towers);
        if (quality.gain < state_.highest_gain - task_.validation.noise()) {
            ++state_.worse_checks;
        } else if (!falls_below(state_.start, quality) && !falls_below(task_.baseline, quality)) {
            state_.highest_gain = std::max(state_.highest_gain, quality.gain);
            state_.best = quality;
            state_.best_step = state_.step;
            state_.best_towers = write_towers(towers);
            state_.worse_checks = 0;
        }
        return quality;
    }

    template <class Record>
    void transfer(Record& record) {
        state_.transfer(record);
        learner_->objective.transfer(record);
        learner_->adam.transfer(record);
    }

    void save() {
        if (!options_.checkpoint.empty()) {
            RecordWriter out;
            transfer(out);
            write_checkpoint(options_.checkpoint, hash_, out.bytes());
        }
    }

    bool resume() {
        const auto bytes = options_.checkpoint.empty()
                               ? std::nullopt
                               : read_checkpoint(options_.checkpoint, hash_);
        if (bytes) {
            RecordReader in({bytes->data(), bytes->size(), nullptr}, "checkpoint");
            transfer(in);
            in.finish();
        }
        return bytes.has_value();
    }

    const Task& task_;
    const TrainingOptions& options_;
    uint64_t hash_;
    size_t batch_size_;
    size_t made_queries_;  ///< in a batch
    size_t steps_;         ///< in a pass
    std::unique_ptr<Learner> learner_;
    State state_;
};

}  // namespace

Outcome train(const Task& task, const TrainingOptions& options) {
    return Run(task, options).finish();
}

TrainingReport report(const Outcome& outcome, const Validation& validation, Quality baseline) {
    return {outcome.best.answer_rate, baseline.answer_rate, validation.pairs(),
            validation.candidates(),  outcome.steps,        outcome.best_step};
}

void warn_unless_better(Quality trained, Quality baseline, const Validation& validation,
                        const char* baseline_name) {
    if (trained.answer_rate < baseline.answer_rate ||
        (trained.answer_rate == baseline.answer_rate && trained.gain <= baseline.gain)) {
        runtime().warn(concat(
            std::fixed, std::setprecision(3), "training did not help: the answer rate of ",
            validation.pairs(), " held-out pairs is ", trained.answer_rate, ", against ",
            baseline.answer_rate, " for ", baseline_name,
            validation.is_worse(trained, baseline) ? ", so the result is that baseline" : ""));
    }
}

}  // namespace faiss_bebr::training
