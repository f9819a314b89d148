#pragma once

#include "faiss_bebr/scan/code_store.h"
#include "faiss_bebr/scan/score.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

// ScanQuery::row_bases for blocks whose codes name their centres.

/// Starts to load the numbers of the first few blocks. They are read ahead of the heads.
void prefetch_numbers(const StoreLayout& layout, const Blocks& blocks);

/// Whether any code of the blocks has the codec that these bases are for.
bool has_rows_of(const FurtherBases& further, const StoreLayout& layout, const Blocks& blocks);

/// @param usual  the base with the usual centre
void write_row_bases(const FurtherBases& further, float usual, const StoreLayout& layout,
                     const Blocks& blocks, float* bases);

/// The same where `bases` holds each row's base with its usual centre, or a NaN that is to stay.
void replace_further_bases(const FurtherBases& further, const StoreLayout& layout,
                           const Blocks& blocks, float* bases);

}  // namespace faiss_bebr
