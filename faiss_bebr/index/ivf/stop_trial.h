#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "faiss_bebr/index/ivf/coder.h"
#include "faiss_bebr/index/ivf/lists.h"
#include "faiss_bebr/index/ivf/stop.h"
#include "faiss_bebr/simd/linalg.h"

namespace faiss_bebr {

/// The lists as a fit sees them: without the entries that an add has appended since it was due.
struct MeasuredLists {
    const IVFCoder& coder;
    const ListContents& contents;
    std::vector<size_t> sizes;               ///< how many first entries of each list count
    const std::vector<ListLength>* lengths;  ///< as for ListRanking
};

/// Where one query stands after one step (stop.h).
struct TrialStep {
    /// At k = 10 and at k = 100. The cut is unknown, and the first feature 0, until a round ends.
    std::array<Stop::Features, 2> features;
    std::array<float, kMeasuredK.size()> missed;
};

/// Follows queries through the lists, and compares what they find with a full scan. The steps of a
/// query end well after it has found everything.
/// @param samples  in the codec's space; if there are none, stored vectors stand in
std::vector<std::vector<TrialStep>> run_stop_trial(const MeasuredLists& lists, Matrix samples);

}  // namespace faiss_bebr
