#pragma once

#include <algorithm>
#include <cmath>

#include "faiss_bebr/index/flat_codes.h"

namespace faiss_bebr {

/// The ball around the codec's centre in which a row is unusually near to it: a zero row, padding,
/// a mean vector. In many dimensions such a *central* row is nearer to all others than they are to
/// each other, so it says nothing about the way to a query.
class Core {
public:
    Core() = default;
    /// Judges by a fixed sample of the stored rows. Never throws.
    explicit Core(const FlatCodes& rows);

    /// As seen from a query at this offset. No row is central to one that is itself.
    float radius(float own_offset) const { return share_ * std::min(usual_offset_, own_offset); }

private:
    float usual_offset_ = 0;
    float share_ = 0;
};

/// A measure of a stored row's distance from the centre. A factor with a gain holds no length, and
/// its scale stands in. A row with a further centre is never central.
inline float offset_of(const FlatCodes& rows, size_t row) {
    if (rows.further && rows.store.centre(row) != 0) {
        return HUGE_VALF;
    }
    const FactorLayout layout = rows.codec().model().factor_layout();
    const Factor factor =
        load_factor(rows.store.head(row) + rows.store.layout().head_bytes, layout);
    return layout == FactorLayout::ScaleGain ? factor.scale : factor.length;
}

}  // namespace faiss_bebr
