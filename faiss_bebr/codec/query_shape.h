#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/base/half.h"

namespace faiss_bebr {

/// What a *shaped* codec has beyond its axes: one that was fitted to sample queries.
///
/// Its axes are at right angles in the queries' metric (query_metric.h), and not in the user's
/// space. Its codes are read like any others, so a search does no more work. But a vector's
/// coordinates come from the rows here, and its reconstruction may be far off in directions that
/// queries do not use. The factor therefore holds the vector's own length.
struct QueryShape {
    /// m x d, of length 1. A coordinate is the product with a row times the row's entry of
    /// `encoder_scales`.
    std::vector<Half> encoder;
    std::vector<float> encoder_scales;
    /// A power of 2 that few vectors' lengths exceed, as a multiple of their scales.
    float longest = 0;

    // A graph is built with the query that each vector most likely answers. Its product with an
    // axis is that of mean_query, plus the axis's slope times the vector's coordinate.
    std::vector<float> mean_query;  ///< d, as QuerySample::multipliers gives queries
    std::vector<float> slopes;      ///< m
};

}  // namespace faiss_bebr
