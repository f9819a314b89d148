#include "faiss_bebr/index/refined_range.h"

#include <utility>

namespace faiss_bebr {

namespace {

thread_local const RefinedRange* innermost = nullptr;

}  // namespace

RefinedRange::RefinedRange(float radius)
    : radius_(radius), outer_(std::exchange(innermost, this)) {}

RefinedRange::~RefinedRange() {
    innermost = outer_;
}

std::optional<float> RefinedRange::radius() {
    return innermost != nullptr ? std::optional(innermost->radius_) : std::nullopt;
}

void RefinedRange::sift(Metric metric, const RangeOutput& matches) const {
    size_t kept = 0;
    for (size_t q = 0, at = 0; q < matches.nq; ++q) {
        for (; at < matches.lims[q + 1]; ++at) {
            const float distance = matches.distances[at];
            if (metric == Metric::L2 ? distance < radius_ : distance > radius_) {
                matches.distances[kept] = distance;
                matches.labels[kept++] = matches.labels[at];
            }
        }
        matches.lims[q + 1] = kept;
    }
}

}  // namespace faiss_bebr
