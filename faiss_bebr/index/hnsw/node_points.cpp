#include "faiss_bebr/index/hnsw/node_points.h"

#include <algorithm>
#include <cmath>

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

NodePoints::NodePoints(const PointSpace& space, const CodeStore& store)
    : space_(space),
      store_(store),
      code_(space.codec().code_size()),
      expanded_(space.codec().nbits()) {}

float NodePoints::get(NodeId node, float* point) {
    const Codec& codec = space_.codec();
    store_.get(node, code_.data());
    if (codec.has_coordinates()) {
        codec.levels(code_.data(), expanded_.data(), point);
    } else {
        codec.decode_signs(1, code_.data(), 0, point);
    }
    std::fill(point + space_.axes(), point + space_.size(), 0.0F);
    kernels().add_scaled(codec.scale(code_.data()), point, nullptr, space_.size(), point);
    if (codec.model().centre_gain) {
        kernels().add_scaled(codec.factor(code_.data()).gain, space_.centre(), point, space_.size(),
                             point);
    }
    return codec.factor(code_.data()).length;
}

}  // namespace faiss_bebr
