#include "faiss_bebr/index/ivf/fit_stop.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace faiss_bebr {

namespace {

// The `recall` benchmark sets these constants.

/// The weights are fitted to the steps at which a search may stop: where queries miss about so
/// much.
constexpr double kMostMissed = 0.35;
constexpr double kLeastMissed = 0.001;
constexpr EffortTable::Margins kStopMargins = {0.85, 1.2F};
constexpr EffortTable::Margins kShareMargins = {0.85, 0.5F};

constexpr size_t kFeatures = std::tuple_size_v<Stop::Features>;
using Vector = std::array<double, kFeatures>;
using Trial = std::vector<std::vector<TrialStep>>;

struct Example {
    Vector features;
    double missed;
};

/// @param set  0 for k = 10, and 1 for k = 100
std::vector<Example> examples_of(const Trial& trial, size_t set) {
    std::vector<double> missed;  // by step
    for (const std::vector<TrialStep>& steps : trial) {
        missed.resize(std::max(missed.size(), steps.size()));
        for (size_t i = 0; i < steps.size(); ++i) {
            missed[i] += steps[i].missed[set + 1] / static_cast<double>(trial.size());
        }
    }
    std::vector<Example> examples;
    for (const std::vector<TrialStep>& steps : trial) {
        for (size_t i = 0; i < steps.size(); ++i) {
            const Stop::Features& own = steps[i].features[set];
            if (own[0] > 0 && missed[i] < kMostMissed && missed[i] > kLeastMissed) {
                examples.push_back({{own[0], own[1], own[2], own[3]}, steps[i].missed[set + 1]});
            }
        }
    }
    return examples;
}

/// x of a x = b, for a positive definite a.
Vector solved(std::array<Vector, kFeatures> a, Vector b) {
    for (size_t pivot = 0; pivot < kFeatures; ++pivot) {
        for (size_t row = 0; row < kFeatures; ++row) {
            const double factor = row == pivot ? 0 : a[row][pivot] / a[pivot][pivot];
            for (size_t column = 0; column < kFeatures; ++column) {
                a[row][column] -= factor * a[pivot][column];
            }
            b[row] -= factor * b[pivot];
        }
    }
    for (size_t i = 0; i < kFeatures; ++i) {
        b[i] /= a[i][i];
    }
    return b;
}

/// A Poisson regression by Newton's method, for features of mean 0 and variance 1 after the first.
/// No feature may add to the misses: a search that is unlike the trial's could then stop early.
Vector regressed(const std::vector<Example>& examples, double mean_missed) {
    constexpr size_t kRounds = 12;
    constexpr double kRidge = 0.1;
    Vector weights = {std::log(mean_missed)};
    for (size_t round = 0; round < kRounds; ++round) {
        std::array<Vector, kFeatures> curvature = {};
        Vector slope = {};
        for (const auto& [features, missed] : examples) {
            double sum = 0;
            for (size_t i = 0; i < kFeatures; ++i) {
                sum += weights[i] * features[i];
            }
            const double expected = std::exp(std::min(sum, 2.0));
            for (size_t i = 0; i < kFeatures; ++i) {
                slope[i] += (missed - expected) * features[i];
                for (size_t j = 0; j < kFeatures; ++j) {
                    curvature[i][j] += expected * features[i] * features[j];
                }
            }
        }
        for (size_t i = 0; i < kFeatures; ++i) {
            slope[i] -= i > 0 ? kRidge * weights[i] : 0;
            curvature[i][i] += kRidge;
            if (i > 0 && weights[i] == 0 && slope[i] > 0) {
                curvature[i][i] *= 1e12;  // It stays at its bound.
            }
        }
        const Vector step = solved(curvature, slope);
        for (size_t i = 0; i < kFeatures; ++i) {
            weights[i] = std::min(weights[i] + std::clamp(step[i], -1.0, 1.0), 0.0);
        }
    }
    return weights;
}

/// Without examples they are all 0, and every query scans the same share.
Stop::Features fitted_weights(std::vector<Example> examples) {
    const auto n = static_cast<double>(examples.size());
    Vector means = {};
    Vector spreads = {};
    double missed = 0;
    for (const Example& example : examples) {
        missed += example.missed / n;
        for (size_t i = 1; i < kFeatures; ++i) {
            means[i] += example.features[i] / n;
            spreads[i] += example.features[i] * example.features[i] / n;
        }
    }
    if (missed == 0) {
        return {};
    }
    for (size_t i = 1; i < kFeatures; ++i) {
        spreads[i] =
            std::sqrt(std::max(spreads[i] - means[i] * means[i], 1e-6 * spreads[i] + 1e-60));
        for (Example& example : examples) {
            example.features[i] = (example.features[i] - means[i]) / spreads[i];
        }
    }
    const Vector standard = regressed(examples, missed);
    Stop::Features weights = {static_cast<float>(standard[0])};
    for (size_t i = 1; i < kFeatures; ++i) {
        weights[i] = static_cast<float>(standard[i] / spreads[i]);
        weights[0] -= static_cast<float>(weights[i] * means[i]);
    }
    const auto is_finite = [](float weight) { return std::isfinite(weight); };
    return std::all_of(weights.begin(), weights.end(), is_finite) ? weights : Stop::Features{};
}

/// What is missed if each query stops at the first step whose effort reaches a limit.
MissCurves curves_of(const Trial& trial, const std::array<Stop::Features, 2>& weights,
                     bool are_stored) {
    constexpr size_t kLimits = 400;
    MissCurves curves;
    curves.queries = trial.size();
    curves.are_stored = are_stored;
    for (size_t i = 0; i < kLimits; ++i) {
        curves.efforts.push_back(-20 + 0.1F * static_cast<float>(i));
    }
    for (size_t k = 0; k < kMeasuredK.size(); ++k) {
        const size_t set = kMeasuredK[k] > Stop::kLeastK ? 1 : 0;
        std::vector<double>& misses = curves.misses[k];
        misses.resize(kLimits);
        for (const std::vector<TrialStep>& steps : trial) {
            size_t limit = 0;
            for (const TrialStep& step : steps) {
                const float effort = Stop::effort(weights[set], step.features[set]);
                for (; step.features[set][0] > 0 && limit < kLimits &&
                       effort >= curves.efforts[limit];
                     ++limit) {
                    misses[limit] += step.missed[k] / static_cast<double>(trial.size());
                }
            }
        }
    }
    return curves;
}

}  // namespace

RecallRule fit_stop(const MeasuredLists& lists, Matrix samples) {
    const bool are_stored = samples.rows == 0;
    const Trial trial = run_stop_trial(lists, std::move(samples));
    const std::array<Stop::Features, 2> weights = {fitted_weights(examples_of(trial, 0)),
                                                   fitted_weights(examples_of(trial, 1))};
    RecallRule rule;
    rule.effort = EffortTable::fitted(curves_of(trial, weights, are_stored), kStopMargins);
    rule.share = EffortTable::fitted(curves_of(trial, {}, are_stored), kShareMargins);
    for (const Stop::Features& set : weights) {
        rule.weights.insert(rule.weights.end(), set.begin(), set.end());
    }
    return rule;
}

}  // namespace faiss_bebr
