#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/index/ivf/coder.h"
#include "faiss_bebr/index/ivf/insertion.h"

// For the inner product, FAISS gives centroids length 1. A query's score with one then says which
// way a list lies, but not how long its vectors are, and the best scores are those of long vectors.
// So each list keeps its ListLength (index_state.h), which turns that score into the best that the
// list may hold.

namespace faiss_bebr {

/// Whether the lists of an index have lengths.
bool needs_lengths(const IVFCoding& coding, const QuantizerInfo& quantizer);

/// The lengths of each of some entries, as a list of its own. From their codes, on all threads.
std::vector<ListLength> lengths_of(const IVFCoder& coder, const NewEntries& entries);
/// Those of each list.
std::vector<ListLength> lengths_of(const IVFCoder& coder, const Stores& lists);

/// Counts the vectors of `more` into a list.
void join(ListLength& list, const ListLength& more);
/// The same for the first n entries.
/// @param each  from lengths_of
void join(std::vector<ListLength>& lists, const NewEntries& entries,
          const std::vector<ListLength>& each, size_t n);

/// The lengths if they can rank the lists, which takes a flat quantizer for the inner product.
/// Otherwise null.
const std::vector<ListLength>* ranking_lengths(const IVFCoder& coder,
                                               const std::vector<ListLength>& lengths);
/// Whether some lists hold far longer vectors than the others do.
bool differ_widely(const std::vector<ListLength>& lengths);

/// Turns a query's score with each centroid into the best score that the list may hold.
void to_best_scores(const std::vector<ListLength>& lengths, float* scores);

}  // namespace faiss_bebr
