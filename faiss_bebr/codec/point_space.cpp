#include "faiss_bebr/codec/point_space.h"

#include <algorithm>
#include <cmath>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/codec/outliers.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

PointSpace::PointSpace(const Codec& codec)
    : codec_(codec),
      axes_(codec.has_coordinates() ? codec.model().axis_count() : codec.d()),
      centre_(round_up(round_up(axes_, 8) + (codec.model().centre_gain ? 1 : 0), kSumLanes)) {
    const std::vector<float>& centre = codec.model().centre;
    float rest = 0;
    if (const std::optional<QueryShape>& shape = codec.model().shape) {
        const float stretch = 1 / quantile(shape->slopes, 0.5F);
        query_stretch_ = std::isnormal(stretch) ? stretch : 1;
        codec.project(1, shape->mean_query.data(), centre_.data());
        kernels().add_scaled(query_stretch_, centre_.data(), nullptr, axes_, centre_.data());
    } else if (codec.has_orthonormal_axes()) {
        codec.locate(1, centre.data(), centre_.data(), &rest);
    } else {
        std::copy(centre.begin(), centre.end(), centre_.begin());
    }
    if (codec.model().centre_gain) {
        centre_.back() = std::sqrt(rest);
    }
}

float PointSpace::query_length(float usual_norm) const {
    // A shaped codec was fitted to queries of length 1.
    return codec_.model().shape ? query_stretch_ : usual_norm;
}

float PointSpace::write_point(const uint8_t* code, float* point) const {
    if (codec_.has_coordinates()) {
        codec_.levels(code, Scratch<float>(codec_.nbits()).data(), point);
    } else {
        codec_.decode_signs(1, code, 0, point);
    }
    std::fill(point + axes_, point + size(), 0.0F);
    kernels().add_scaled(codec_.scale(code), point, nullptr, size(), point);
    const Factor factor = codec_.factor(code);
    if (codec_.model().centre_gain) {
        kernels().add_scaled(factor.gain, centre(), point, size(), point);
    }
    return factor.length;
}

}  // namespace faiss_bebr
