#include "faiss_bebr/index/hnsw/core.h"

#include <array>

#include "faiss_bebr/base/random.h"

namespace faiss_bebr {

namespace {

constexpr size_t kSampledRows = 63;
/// The radius, as a share of the median offset, if all rows are equally far from the centre and if
/// their offsets vary widely. The tests with central rows set them, against the share of normal
/// rows that fall inside.
constexpr float kMostShare = 0.85F;
constexpr float kLeastShare = 0.33F;

}  // namespace

Core::Core(const FlatCodes& rows) {
    if (rows.store.size() == 0) {
        return;
    }
    Random random(0);
    std::array<float, kSampledRows> offsets;
    for (float& offset : offsets) {
        offset = offset_of(rows, random.below(rows.store.size()));
    }
    std::sort(offsets.begin(), offsets.end());
    if (offsets[kSampledRows / 2] == HUGE_VALF) {
        return;
    }
    usual_offset_ = offsets[kSampledRows / 2];
    // A fence five quartile steps below the median, on a logarithmic scale. The step is measured
    // above the median, where central rows do not widen it.
    const float step = usual_offset_ / offsets[kSampledRows * 3 / 4];
    share_ = std::max(kLeastShare, kMostShare * step * step * step * step * step);
}

}  // namespace faiss_bebr
