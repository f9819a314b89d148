#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "faiss_bebr/index/code_set.h"
#include "faiss_bebr/index/ivf/draft.h"

namespace faiss_bebr {

// Lists whose usual centre is the codec's own only route their entries. So they can be drawn anew
// over the reconstructions, and every code stays as it is.

/// The number of lists that suits so many rows.
size_t lists_for(size_t rows);

/// What the quantizer sees of n loose codes: n x Codec::d() floats, all of them in range.
void write_points(const Coding& coding, size_t n, const uint8_t* codes, float* points);

/// The options of k-means for a draft's lists.
KMeansOptions k_means_options(const ListDraft& draft);

/// Puts rows of the draft's coding into the lists that are nearest to them.
/// @param lists  receives those lists, and must outlive the result, as must the rows
ListChange routed(const ListDraft& draft, const CodeSet& rows, std::vector<idx_t>& lists);

/// Draws new lists, and fills them with the draft's entries and these rows of its coding.
/// @param fixed_nlist  without it, as many as suit the rows
/// @param coming  documents that the lists should suit too
void redraw(ListDraft& draft, std::optional<size_t> fixed_nlist, CodeSet rows,
            const std::vector<Rows>& coming);

}  // namespace faiss_bebr
