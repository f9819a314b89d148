#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "faiss_bebr/base/half.h"
#include "faiss_bebr/index/effort_table.h"

namespace faiss_bebr {

/// Sample queries in the codec's space. Row i is scales[i] times its halves.
struct KeptQueries {
    std::vector<float> scales;
    std::vector<Half> halves;
};

/// Tells a search how far to go for a recall. Without one, a search scans everything.
struct RecallRule {
    /// For lists, the limit of the stop (ivf/stop.h). For a graph, the logarithm of efSearch.
    EffortTable effort;
    // Lists only
    std::vector<float> weights;  ///< of the stop
    EffortTable share;  ///< the logarithm of the share of the entries that would do for all

    bool empty() const { return effort.values.empty(); }
};

/// What an IVF or HNSW index keeps in order to search to a recall (recall_target.h).
struct RecallState {
    double target = 0;            ///< 0 if nprobe or efSearch has taken its place
    uint64_t changes_to_fit = 0;  ///< rows that may come or go until the rule is due to be fitted
    RecallRule rule;
    std::shared_ptr<const KeptQueries> queries;  ///< may be null
};

}  // namespace faiss_bebr
