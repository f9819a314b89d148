#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/codec/codec.h"

namespace faiss_bebr {

/// Coordinates in which reconstructions have their true distances, and are quick to find: along the
/// codec's axes if those are orthonormal, and else the columns. The origin is the codec's centre.
///
/// A point has axes() coordinates, padded with zeros to a multiple of 8. With gains, one more
/// follows, along the part of the centre that the axes do not span.
///
/// With a shaped codec they are the coordinates along its axes, so the distances are those of the
/// queries' metric, and the mean query stands where the centre would.
class PointSpace {
public:
    /// @param codec  must outlive this
    explicit PointSpace(const Codec& codec);

    size_t axes() const { return axes_; }
    /// The floats in a point.
    size_t size() const { return centre_.size(); }
    /// Where the centre lies as seen from the true origin. The inner product of two
    /// reconstructions is that of centre() + a and centre() + b, but for a constant.
    const float* centre() const { return centre_.data(); }
    /// What brings the queries of a shaped codec to the size of the points; 1 for other codecs.
    float query_stretch() const { return query_stretch_; }
    /// The length at which a query of the inner product lies among vectors of the usual norm.
    float query_length(float usual_norm) const;

    /// @return the length in the code's factor
    float write_point(const uint8_t* code, float* point) const;

private:
    const Codec& codec_;
    size_t axes_;
    std::vector<float> centre_;
    float query_stretch_ = 1;
};

}  // namespace faiss_bebr
