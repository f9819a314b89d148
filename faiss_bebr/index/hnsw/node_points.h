#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/codec.h"
#include "faiss_bebr/index/hnsw/tables.h"
#include "faiss_bebr/scan/code_store.h"

namespace faiss_bebr {

/// Starts to load the head and the tail of a node.
inline void prefetch_code(const CodeStore& store, NodeId node) {
    prefetch_bytes(store.head(node), store.layout().block_bytes());
    if (const size_t tail_bytes = store.layout().row_bytes(); tail_bytes > 0) {
        prefetch_bytes(store.row(node), tail_bytes);
    }
}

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

    const Codec& codec() const { return codec_; }
    size_t axes() const { return axes_; }
    /// The floats in a point.
    size_t size() const { return centre_.size(); }
    /// Where the centre lies as seen from the true origin. The inner product of two
    /// reconstructions is that of centre() + a and centre() + b, but for a constant.
    const float* centre() const { return centre_.data(); }
    /// What brings the queries of a shaped codec to the size of the points; 1 for other codecs.
    float query_stretch() const { return query_stretch_; }

private:
    const Codec& codec_;
    size_t axes_;
    std::vector<float> centre_;
    float query_stretch_ = 1;
};

/// Writes the points of a graph's nodes. For one thread.
class NodePoints {
public:
    NodePoints(const PointSpace& space, const CodeStore& store);

    void prefetch(NodeId node) const { prefetch_code(store_, node); }
    /// @return the length in the node's factor
    float get(NodeId node, float* point);

private:
    const PointSpace& space_;
    const CodeStore& store_;
    std::vector<uint8_t> code_;
    AlignedVector<float> expanded_;
};

}  // namespace faiss_bebr
