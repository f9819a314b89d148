#pragma once

#include <cstddef>

#include "faiss_bebr/index/ivf/draft.h"

namespace faiss_bebr {

// The centroids of a growing index move, so its codes are relative to further centres, which do
// not. It gets ever more of those, where the rows that arrive lack a near one.

/// Whether a draft's codes gain from further centres.
bool takes_centres(const Coding& coding);

/// Gives the draft the centres that it may have with these rows, and that they gain most from.
/// @param lists  that the rows go to
void add_centres(ListDraft& draft, Rows rows, const idx_t* lists);

/// Frees the centres that no entry has. If the draft is full, it retires those that are on their
/// way out, so that there will be room for the rows to come.
void tend_centres(ListDraft& draft, bool grows);

}  // namespace faiss_bebr
