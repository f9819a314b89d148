#pragma once

#include "faiss_bebr/simd/array_loops.h"
#include "faiss_bebr/simd/edge_loop.h"
#include "faiss_bebr/simd/matrix_loops.h"
#include "faiss_bebr/simd/panel_loops.h"
#include "faiss_bebr/simd/row_loops.h"
#include "faiss_bebr/simd/scan_loop.h"
#include "faiss_bebr/simd/select_loops.h"

namespace faiss_bebr {

/// Every loop, compiled for one instruction set (vectors.h).
template <class Isa>
constexpr Kernels kernel_set(const char* name) {
    return {
        name,
        MatrixLoops<Isa>::template dots<float>,
        MatrixLoops<Isa>::template dots<Half>,
        MatrixLoops<Isa>::combine,
        MatrixLoops<Isa>::add_product,
        ArrayLoops<Isa>::squared_distance,
        ArrayLoops<Isa>::template row_sums<false>,
        ArrayLoops<Isa>::template row_sums<true>,
        ArrayLoops<Isa>::add_scaled,
        ArrayLoops<Isa>::max_abs,
        ArrayLoops<Isa>::round_to_bytes,
        SelectLoops<Isa>::at_least,
        SelectLoops<Isa>::split_hits,
        SelectLoops<Isa>::kth_largest,
        SelectLoops<Isa>::cut_for_best,
        RowLoops<Isa>::expand_signs,
        RowLoops<Isa>::signed_sums,
        RowLoops<Isa>::bit_sums,
        GroupTables<Isa>::make,
        ScanLoop<Isa>::scan,
        EdgeLoop<Isa>::scan,
        PanelLoops<Isa>::template dots<uint8_t, int8_t>,
        PanelLoops<Isa>::template dots<int16_t, int8_t>,
        PanelLoops<Isa>::template dots<int8_t, uint8_t>,
        ArrayLoops<Isa>::fit_levels,
        ArrayLoops<Isa>::search_flips,
    };
}

}  // namespace faiss_bebr
