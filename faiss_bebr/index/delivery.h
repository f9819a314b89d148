#pragma once

#include <cstddef>

#include "faiss_bebr/index/coding.h"
#include "faiss_bebr/index/result_handler.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

// The gap of a query's copy (codec/score_map.h) depends on its centre. Among further centres, a
// stored copy need not have the one that it would get today. So where the best result may be a
// copy, the query's scores are mapped by that result's centre.

/// ResultHandler::raw_goal, with room for such a copy.
SearchGoal raw_goal(const ResultHandler& results, const Coding& coding, ScoreMap& map);

/// ResultHandler::deliver.
/// @param stores  by list
void deliver(ResultHandler& results, size_t q, const Scratch<Scored>& found, ScoreMap& map,
             const Coding& coding, CodecQueries query, const CodeStore* stores);

}  // namespace faiss_bebr
