#pragma once

#include <cstddef>

#include "faiss_bebr/index/index_state.h"
#include "faiss_bebr/index/ivf/draft.h"

namespace faiss_bebr {

// A growing index redraws its lists a little at a time. After so many rows have come or gone, it
// takes a *step*: it *revisits* the next few lists in turn. A revisit is a round of k-means for one
// list: its centroid moves to the mean of its rows, and each row to the list that is then nearest.
// The step then splits the widest of those lists and any that is far too large, and dissolves the
// least useful, until the number of lists suits the size.

/// Whether lists with so many entries are due for a step.
bool is_step_due(const Growth& growth, size_t stored, size_t nlist);

/// Takes one, whose work is in proportion to the changes that it takes off `growth`.
void take_step(ListDraft& draft, Growth& growth);

}  // namespace faiss_bebr
