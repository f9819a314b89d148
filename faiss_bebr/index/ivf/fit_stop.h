#pragma once

#include "faiss_bebr/index/ivf/stop_trial.h"

namespace faiss_bebr {

/// The rule of a Stop, from a trial on the lists.
/// @param samples  as for run_stop_trial
RecallRule fit_stop(const MeasuredLists& lists, Matrix samples);

}  // namespace faiss_bebr
