#include "faiss_bebr/index/effort_table.h"

#include <algorithm>
#include <cassert>
#include <cmath>

namespace faiss_bebr {

namespace {

// The `recall` benchmark sets these constants.

/// A query's results are not missed independently. They count as so many, for each kMeasuredK.
constexpr std::array<double, kMeasuredK.size()> kIndependentResults = {1, 4, 8};
/// Other queries may be a little harder than these, and by chance these may have missed less.
constexpr double kAimedShare = 0.9;
constexpr double kStandardErrors = 1.5;
/// Fewer misses than this say little.
constexpr double kLeastMisses = 2;

/// The least effort that misses no more than `aim`.
/// @param results  as many as count as independent
double effort_for(const std::vector<float>& efforts, const std::vector<double>& misses, double aim,
                  double results, double effort_per_halving) {
    const double least = kLeastMisses / results;
    const double measured = std::max({aim, least, misses.back()});
    const size_t at =
        std::find_if(misses.begin(), misses.end(), [&](double miss) { return miss <= measured; }) -
        misses.begin();
    double effort = efforts[at];
    if (at > 0) {
        const double part = std::log(misses[at - 1] / measured) /
                            std::log(misses[at - 1] / std::max(misses[at], least / 2));
        effort = efforts[at - 1] + part * (efforts[at] - efforts[at - 1]);
    }
    // If more effort did not help, it takes more than all that was tried.
    effort = misses.back() > std::max(aim, least) ? efforts.back() : effort;
    return effort + effort_per_halving * std::log2(measured / aim);
}

}  // namespace

EffortTable EffortTable::fitted(const MissCurves& curves, const Margins& margins) {
    EffortTable table;
    for (size_t i = 0; i < kMeasuredK.size(); ++i) {
        // The nearest neighbor of a stored vector is often its near-copy, and says nothing of a
        // real query's.
        const size_t used = curves.are_stored ? std::max<size_t>(i, 1) : i;
        const double results = static_cast<double>(curves.queries) * kIndependentResults[used];
        for (size_t level = 0; level < kLevels; ++level) {
            const double allowed = std::ldexp(1, -static_cast<int>(level));
            const double error = std::sqrt(allowed * (1 - allowed) / results);
            const double aim =
                std::max(kAimedShare * allowed - kStandardErrors * error, allowed / 2) *
                (curves.are_stored ? margins.of_stored_queries : 1);
            table.values.push_back(static_cast<float>(effort_for(
                curves.efforts, curves.misses[used], aim, results, margins.effort_per_halving)));
        }
    }
    return table;
}

float EffortTable::at(double recall, size_t k) const {
    assert(values.size() == kSize && recall < 1 && k > 0);
    const double level = -std::log2(1 - recall);
    const size_t below = std::min(static_cast<size_t>(level), kLevels - 2);
    const auto for_k = [&](size_t i) {
        const float* const pair = &values[i * kLevels + below];
        return pair[0] + (level - static_cast<double>(below)) * (pair[1] - pair[0]);
    };
    static_assert(kMeasuredK[0] == 1 && kMeasuredK[1] == 10 && kMeasuredK[2] == 100);
    const double place = std::log10(static_cast<double>(k));
    const size_t first = place < 1 ? 0 : 1;
    const double low = for_k(first);
    const double high = for_k(first + 1);
    const double effort = low + (place - static_cast<double>(first)) * (high - low);
    return static_cast<float>(place > 2 ? std::max(effort, high) : effort);
}

}  // namespace faiss_bebr
