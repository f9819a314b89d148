#include "faiss_bebr/codec/fit.h"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <cstdio>
#include <numeric>
#include <optional>

#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/codec/fit_steps.h"
#include "faiss_bebr/codec/lattice.h"
#include "faiss_bebr/codec/neighbor_trial.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/codec/profile.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {
namespace {

// The `flat` and `build` benchmarks set these constants: recall against time to train and search.

constexpr size_t kErrorRows = 256;
/// Of the error of plain axes, which encode several times as fast.
constexpr float kDecoderMustReach = 0.97F;
/// Of the error with half floats. Fine codes need more precise axes than bytes give.
constexpr float kBytesMustReach = 1.03F;
/// A matrix of so many values is worth rounding to nibbles, if that loses no more than this share
/// of the neighbors, and keeps the error within this factor.
constexpr size_t kLeastNibbles = size_t{1} << 18;
constexpr double kNibblesMayLose = 0.002;
constexpr double kNibblesMustReach = 1.15;

// Recall in the `awkward` benchmark sets these.

/// The rows on which the less usual kinds of codec are fitted.
constexpr size_t kCandidateRows = 16384;
/// Of the loss of the usual kind. A free length makes a search slower, so it must gain more.
constexpr double kFreeLengthMustReach = 0.85;
constexpr double kColumnsMustReach = 0.92;
/// A short head says little of levels for each column, so a search may take ten times as long.
constexpr double kLeastColumnsGain = 0.008;
/// Of the loss of the same signs with the usual factors, and of that of residuals.
constexpr double kVariantMustReach = 0.97;
/// The same for a gain that may harm queries which are unlike the rows.
constexpr double kRiskyGainMustReach = 0.5;
/// A score's tolerance, as a share of the spread of the best ones. Below the least, ordinary data
/// would need direct distances.
constexpr float kToleranceShare = 0.05F;
constexpr float kLeastTolerance = 0x1p-11F;
constexpr float kMostTolerance = 0x1p-8F;
/// By how much two equally good codecs may differ in NeighborTrial::recall.
constexpr double kRecallNoise = 0.005;
/// A lead in it that overrules the other measures.
constexpr double kClearLead = 3 * kRecallNoise;
/// A loss that is not worth a slower search.
constexpr double kNegligibleLoss = 0.001;
/// The usual kind is finished and tried again if it is within this factor of a candidate's loss.
constexpr double kFinishingMayGain = 1.3;
/// A length is made of few directions if it is spread over fewer than so many.
constexpr double kFewDirections = 32;
/// Empty directions together may add this share to a neighbor's squared distance, and cost this
/// loss.
constexpr float kReserveShare = 0.01F;
constexpr double kReserveLoss = 0.01;

/// The length that all rows share, give or take the rounding of 16-bit floats; otherwise 0.
float common_length(const Matrix& rows) {
    std::vector<float> lengths(rows.rows);
    for (size_t i = 0; i < rows.rows; ++i) {
        lengths[i] = std::sqrt(dot(rows.row(i), rows.row(i), rows.cols));
    }
    std::sort(lengths.begin(), lengths.end());
    // A few zero vectors do not change what kind of data this is.
    const size_t skipped = rows.rows / 200;
    const bool common = lengths[rows.rows - 1 - skipped] <= 1.01F * lengths[skipped];
    return common ? lengths[rows.rows / 2] : 0;
}

/// The ways to choose factors that are tried after the usual one: CodecModel's centre_gain and
/// sphere_rule.
constexpr std::pair<bool, SphereRule> kOtherFactors[] = {
    {false, SphereRule::None}, {true, SphereRule::OwnLength}, {true, SphereRule::None}};

/// A model, and its NeighborTrial::loss.
struct Rated {
    CodecModel model;
    double loss = 0;

    bool beats(const Rated& other, double share) const {
        return loss < share * other.loss - kNegligibleLoss;
    }
};

/// Fits codecs to rows, or to what their centres leave of them.
class Fitter {
public:
    /// @param trial  null if there are too few rows for one
    Fitter(const Spec& spec, const Matrix& rows, const Matrix* centres, const FitOptions& options,
           const NeighborTrial* trial)
        : spec_(spec),
          rows_(rows),
          centres_(centres),
          options_(options),
          trial_(trial),
          random_(options.seed) {
        assert(rows.rows >= kMinTrainingRows && (centres == nullptr || centres->rows == rows.rows));
        blank_.d = rows.cols;
        blank_.nbits = spec.nbits;
        blank_.planes = spec.planes;
        blank_.centre = robust_mean(rows);
        blank_.radius = common_length(rows);
        blank_.sphere_rule = SphereRule::OwnLength;
        directions_ = directions_of(rows, centres, blank_.centre);
        report("the axes");
        const size_t most_axes = blank_.nbits / std::max<size_t>(blank_.planes, 1);
        if (blank_.planes == 0 || most_axes <= blank_.d) {
            spectrum_ = principal_directions(directions_, std::min(most_axes, blank_.d), random_);
        }
        if (trial != nullptr && spec.metric == Metric::L2) {
            blank_.tolerance = std::clamp(kToleranceShare * trial->relative_spread(),
                                          kLeastTolerance, kMostTolerance);
            // Direct distances will be the rule, and with axes of bytes they would be off by more
            // than that.
            needs_halves_ = blank_.tolerance * trial->relative_distance(blank_.centre, nullptr) <
                            2 * squared_length_error(FactorLayout::LengthRatio);
        }
        if (trial != nullptr) {
            relative_distance_ = trial->relative_distance(blank_.centre, centres);
            compare_kinds();
        }
    }

    /// About the loss of what `finish` gives.
    double loss() const { return other_ ? other_->loss : usual_.loss; }

    CodecModel finish() {
        if (other_ && usual_.loss > kFinishingMayGain * other_->loss) {
            return other_->model;
        }
        CodecModel usual = finish_usual();
        return other_ && other_->beats(rated(usual), 1) && finds_as_many(other_->model, usual)
                   ? other_->model
                   : usual;
    }

private:
    void report(const char* step) const {
        if (options_.verbose) {
            std::printf("RBE%zu: fitting %s on %zu vectors\n", spec_.nbits, step, rows_.rows);
            std::fflush(stdout);
        }
    }

    void report_loss(const char* kind, const Rated& tried) const {
        if (options_.verbose) {
            std::printf("RBE%zu: with %s, about %.1f%% of the neighbors are lost\n", spec_.nbits,
                        kind, 100 * tried.loss);
            std::fflush(stdout);
        }
    }

    Rated rated(CodecModel model) const {
        const double loss = trial_->loss(model, centres_);
        return {std::move(model), loss};
    }

    bool finds_as_many(const CodecModel& model, const CodecModel& other) const {
        return trial_->recall(model, centres_) >= trial_->recall(other, centres_) - kRecallNoise;
    }

    float mean_error(const CodecModel& model) const {
        return mean_squared_error(errors_of(model, rows_, centres_, kErrorRows));
    }

    /// Sets the axes of the usual kind, whose lengths are kept.
    void fit_usual_axes(Rows directions, Random& random, CodecModel& model) const {
        if (spectrum_.values.empty()) {
            fit_frame(random, model);
        } else {
            fit_axes(spectrum_, directions, random, model, allotment_);
        }
    }

    /// A gain moves a reconstruction along the centre, and so into any directions that the centre
    /// has and the offsets lack. The trial cannot see that error, as its queries are rows. But rows
    /// of many lengths, such as a model's output matrix, are often searched by another kind of
    /// vector, which may be at its longest there.
    bool gain_is_risky() const {
        return blank_.radius == 0 && reaches_empty_directions(blank_.centre, directions_);
    }

    /// The model with the factors that suit the metric best.
    Rated with_best_factors(CodecModel model) const {
        Rated best = rated(model);
        for (const auto& [gain, rule] : kOtherFactors) {
            const bool has_sphere =
                model.radius > 0 && (gain || model.length_rule == LengthRule::Kept);
            if ((gain && spec_.metric == Metric::L2) || (rule == SphereRule::None && !has_sphere)) {
                continue;
            }
            model.centre_gain = gain;
            model.sphere_rule = rule;
            Rated other = rated(model);
            if (other.beats(best, kRiskyGainMustReach) ||
                (other.beats(best, kVariantMustReach) && !(gain && gain_is_risky()))) {
                best = std::move(other);
            }
        }
        return best;
    }

    /// Tries a quick version of each kind of codec. It has its own random numbers, so that it
    /// changes nothing where the usual kind wins.
    void compare_kinds() {
        Random random(mix_bits(options_.seed));
        CodecModel quick = blank_;
        fit_usual_axes(no_rows(), random, quick);
        usual_ = with_best_factors(quick);
        report_loss("a kept length", usual_);
        if (blank_.planes == 0) {
            for (const Candidate& candidate : kCandidates) {
                if (std::optional<CodecModel> model = (this->*candidate.fit)(random)) {
                    Rated tried = with_best_factors(std::move(*model));
                    report_loss(candidate.name, tried);
                    if (tried.beats(usual_, candidate.must_reach) &&
                        tried.loss < usual_.loss - candidate.least_gain &&
                        (!other_ || tried.loss < other_->loss) &&
                        finds_as_many(tried.model, usual_.model)) {
                        other_ = std::move(tried);
                    }
                }
            }
            reserve_empty_directions(random);
        }
        blank_.sphere_rule = usual_.model.sphere_rule;
        blank_.centre_gain = usual_.model.centre_gain;
    }

    /// Only where a vector's length says little.
    std::optional<CodecModel> fit_free_length(Random& random) const {
        const std::vector<float>& values = spectrum_.values;
        const double directions =
            1 / std::inner_product(values.begin(), values.end(), values.begin(), 0.0);
        if (!(directions < kFewDirections || relative_distance_ < 1 / kFewDirections)) {
            return std::nullopt;
        }
        CodecModel model = blank_;
        // A query of the inner product is not moved to its neighbors, as one of L2 is.
        const bool is_product = spec_.metric == Metric::InnerProduct;
        fit_free_axes(offsets_of(rows_.view().some_rows(0, std::min(rows_.rows, kCandidateRows)),
                                 centres_, blank_.centre),
                      spectrum_, is_product ? 2 : Allotment().variance_power, random, model,
                      is_product && centres_ == nullptr);
        return model;
    }

    std::optional<CodecModel> fit_each_column(Random& /*random*/) const {
        return centres_ == nullptr ? fit_columns(rows_, blank_, 2 * mean_error(usual_.model))
                                   : std::nullopt;
    }

    /// A kind of codec that may replace levels with a kept length.
    struct Candidate {
        const char* name;
        double must_reach;  ///< a share of their loss
        double least_gain;
        std::optional<CodecModel> (Fitter::*fit)(Random& random) const;
    };
    static constexpr Candidate kCandidates[] = {
        {"a free length", kFreeLengthMustReach, 0, &Fitter::fit_free_length},
        {"levels for each column", kColumnsMustReach, kLeastColumnsGain, &Fitter::fit_each_column}};

    /// Later rows may use directions that the sample left empty. Those get a few planes if that
    /// costs little. A level is never 0, so their step is small enough not to add much to a
    /// distance.
    void reserve_empty_directions(Random& random) {
        const size_t d = blank_.d;
        const float usual_variance = relative_distance_ / 2 / static_cast<float>(d);
        const auto is_empty = [&](float value) { return value < kReserveShare * usual_variance; };
        Allotment allotment;
        allotment.reserved_axes =
            std::count_if(spectrum_.values.begin() + 1, spectrum_.values.end(), is_empty);
        // A few such directions, as layer normalization leaves, stay empty and would matter little.
        if (blank_.nbits < 2 * d || allotment.reserved_axes <= d / 16) {
            return;
        }
        allotment.reserved_planes = std::min<size_t>(blank_.nbits / d - 1, 3);
        allotment.reserved_step =
            std::min(2 * std::sqrt(kReserveShare * relative_distance_ /
                                   static_cast<float>(allotment.reserved_axes)),
                     normal_step(allotment.reserved_planes) * std::sqrt(usual_variance));
        CodecModel model = usual_.model;
        fit_axes(spectrum_, no_rows(), random, model, allotment);
        if (rated(std::move(model)).loss < usual_.loss + kReserveLoss) {
            allotment_ = allotment;
        }
    }

    /// Nibbles carry a little of each axis's error into every direction. The trial cannot see what
    /// that does to queries that are far longer than the rows in a narrow one, as gain_is_risky has
    /// them.
    bool suits_nibbles(const CodecModel& model) const {
        return trial_ != nullptr && model.axes.size() >= kLeastNibbles && spec_.planes == 0 &&
               (spec_.metric == Metric::L2 ||
                (blank_.radius > 0 && !reaches_empty_directions(blank_.centre, directions_)));
    }

    /// The model with its matrix rounded as coarsely as costs little.
    CodecModel rounded(CodecModel model) const {
        if (needs_halves_ || !suits_bytes(model)) {
            return model;
        }
        const float error = mean_error(model);
        CodecModel trial = model;
        if (suits_nibbles(model)) {
            const double most_loss = trial_->loss(model, centres_) + kNibblesMayLose;
            // The neighbors that are lost grow about as the root of the error.
            const double most = std::min(1 + 2 * kNibblesMayLose / usual_.loss, kNibblesMustReach);
            // The strongest axes matter most, so some of those may stay in bytes.
            for (const size_t percent : {0, 4, 12, 25}) {
                round_rows_to_nibbles(trial.axes, model.d,
                                      round_up(model.axis_count() * percent / 100, kPanelRows));
                if (mean_error(trial) <= most * error &&
                    trial_->loss(trial, centres_) <= most_loss) {
                    return trial;
                }
                trial.axes = model.axes;
            }
        }
        round_rows_to_bytes(trial.axes, model.d);
        round_rows_to_bytes(trial.decoder, model.d);
        return std::move(mean_error(trial) <= kBytesMustReach * error ? trial : model);
    }

    CodecModel finish_usual() {
        CodecModel model = blank_;
        std::optional<CodecModel> decoder;
        bool errs_less = false;
        if (options_.per_bit_decoder && allotment_.reserved_axes == 0 &&
            suits_decoder(model, directions_.rows)) {
            report("a per-bit decoder");
            fit_axes(spectrum_, no_rows(), random_, model);
            // The last rows are held out, to see that the decoder is worth having.
            decoder = rounded(fit_decoder(
                spectrum_, directions_.view().some_rows(0, directions_.rows - kErrorRows), random_,
                model));
            errs_less = mean_error(*decoder) < kDecoderMustReach * mean_error(model);
        }
        fit_usual_axes(directions_, random_, model);
        spectrum_ = {};  // It may take a gigabyte.
        model = rounded(std::move(model));
        if (!decoder) {
            return model;
        }
        const double lead = trial_->recall(*decoder, centres_) - trial_->recall(model, centres_);
        return lead > (errs_less ? -kClearLead : kClearLead) ? *decoder : model;
    }

    Rows no_rows() const { return {nullptr, 0, blank_.d}; }

    const Spec& spec_;
    const Matrix& rows_;
    const Matrix* centres_;
    const FitOptions& options_;
    const NeighborTrial* trial_;
    Random random_;

    CodecModel blank_;  ///< all but the vectors of the bits
    Matrix directions_;
    Eigen spectrum_;  ///< empty for a uniform layout with more axes than dimensions
    Allotment allotment_;
    float relative_distance_ = 0;  ///< as NeighborTrial has it
    bool needs_halves_ = false;
    Rated usual_;
    std::optional<Rated> other_;  ///< the best candidate that beats it
};

std::optional<NeighborTrial> trial_for(const Spec& spec, const Matrix& rows) {
    return rows.rows >= NeighborTrial::kLeastRows ? std::optional(NeighborTrial(spec.metric, rows))
                                                  : std::nullopt;
}

/// The model with its options, and with what it makes of the training rows.
CodecModel completed(const CodecModel& fitted, const Spec& spec, const Matrix& rows,
                     const Matrix* centres, const FitOptions& options) {
    CodecModel model =
        suited(std::make_shared<const Codec>(fitted), spec.metric, options.unbiased)->model();
    add_profile(rows, centres, model);
    return model;
}

}  // namespace

CodecModel fit_codec(const Spec& spec, const Matrix& rows, const FitOptions& options) {
    const std::optional<NeighborTrial> trial = trial_for(spec, rows);
    Fitter fitter(spec, rows, nullptr, options, trial ? &*trial : nullptr);
    return completed(fitter.finish(), spec, rows, nullptr, options);
}

ResidualFit fit_residual_codec(const Spec& spec, const Matrix& rows, const Matrix& centres,
                               const FitOptions& options) {
    const std::optional<NeighborTrial> trial = trial_for(spec, rows);
    Fitter residual(spec, rows, &centres, options, trial ? &*trial : nullptr);
    if (trial) {
        // Centres spoil what whole rows may have: whole numbers, zeros, a short length of their
        // own.
        const Matrix some(rows.view().some_rows(0, std::min(rows.rows, kCandidateRows)));
        Fitter whole(spec, some, nullptr, options, &*trial);
        if (whole.loss() < kVariantMustReach * residual.loss()) {
            return {some.rows == rows.rows ? completed(whole.finish(), spec, rows, nullptr, options)
                                           : fit_codec(spec, rows, options),
                    false};
        }
    }
    return {completed(residual.finish(), spec, rows, &centres, options), true};
}

}  // namespace faiss_bebr
