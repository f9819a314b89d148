#pragma once

#include <array>
#include <cstddef>
#include <vector>

namespace faiss_bebr {

/// The k at which recall is measured. Those between and beyond follow from them.
constexpr std::array<size_t, 3> kMeasuredK = {1, 10, 100};

/// What some queries missed of a full scan's results, as a search was given more *effort*. That is
/// any number that rises with the work, on a scale like its logarithm.
struct MissCurves {
    std::vector<float> efforts;  ///< ascending
    /// For each kMeasuredK, the mean share that was missed at each effort.
    std::array<std::vector<double>, kMeasuredK.size()> misses;
    size_t queries = 0;
    /// Whether the queries were stored vectors, which are easier than real ones.
    bool are_stored = false;
};

/// The effort that a recall takes, at any k.
struct EffortTable {
    /// The shares that may be missed are 1, 1/2, 1/4 and so on.
    static constexpr size_t kLevels = 11;
    static constexpr size_t kSize = kMeasuredK.size() * kLevels;

    struct Margins {
        /// The share of the allowed misses that stored vectors may have.
        double of_stored_queries;
        /// What halves the misses, where they are too few to measure.
        float effort_per_halving;
    };

    std::vector<float> values;  ///< kSize, level by level for each k; or none

    static EffortTable fitted(const MissCurves& curves, const Margins& margins);
    /// @param recall  below 1
    float at(double recall, size_t k) const;
};

}  // namespace faiss_bebr
