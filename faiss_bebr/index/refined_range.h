#pragma once

#include <cstddef>
#include <optional>

#include "faiss_bebr/index/search_arguments.h"

namespace faiss_bebr {

/// A range search of an IndexRefine, for as long as this object lives. An RBE index that this
/// thread asks for a range meanwhile passes every vector that may lie within the radius, and
/// `sift` then leaves those that do.
///
/// FAISS itself asks the first stage for the radius, or for a multiple of it, and so loses the
/// vectors that the codes misjudge.
class RefinedRange {
public:
    explicit RefinedRange(float radius);
    ~RefinedRange();
    RefinedRange(const RefinedRange&) = delete;
    RefinedRange& operator=(const RefinedRange&) = delete;

    /// That of the innermost such search on this thread.
    static std::optional<float> radius();
    /// Drops the matches whose refined distances are not within the radius.
    void sift(Metric metric, const RangeOutput& matches) const;

private:
    float radius_;
    const RefinedRange* outer_;
};

}  // namespace faiss_bebr
