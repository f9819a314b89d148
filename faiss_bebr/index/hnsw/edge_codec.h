#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "faiss_bebr/index/hnsw/node_points.h"
#include "faiss_bebr/index/index_state.h"
#include "faiss_bebr/scan/rounded_weights.h"
#include "faiss_bebr/scan/score.h"

// An edge is r = neighbor - node. As in SymphonyQG (Gou et al., 2025), the node keeps a short code
// of it, from which a search estimates the neighbor's score without reading the neighbor.
//
// Let p be the node and q the query, both from the centre. The two scores differ by a known term
// and by (q - p) . r. The part of that along p is known too, from the node's own score. The code
// stands for a vector u that is about parallel to the rest of r:
//
//     r's rest . (q - p)  ~  scale * u . (q - p)'s rest,   scale = |r's rest|^2 / (r's rest . u)
//
// So the error is in proportion to the length of the edge and to the distance from node to query,
// however far both are from the centre. The terms that do not depend on q make up an edge's bias,
// and those that grow with `radial`, the length of q - p along p, its slope.

namespace faiss_bebr {

/// What writing and reading the nodes' records have in common. A record is an EdgeBlock, and then
/// two floats that turn the node's score into `radial`. Immutable.
class EdgeCodec {
public:
    /// Throws unless the model suits the codec.
    EdgeCodec(std::shared_ptr<const Codec> codec, Metric metric, size_t width, EdgeModel model);

    const EdgeModel& model() const { return model_; }
    size_t width() const { return width_; }
    StoreLayout layout() const;

private:
    friend class EdgeEncoder;
    friend class EdgeScorer;

    /// Whether scores are the distances between points. Otherwise they are products, less a
    /// penalty.
    bool by_distance() const { return metric_ == Metric::L2 && codec_->errs_evenly(); }
    /// That of a node of this length, on the scale of those products.
    float penalty(float length) const {
        return metric_ == Metric::L2 ? space_.query_stretch() * length * length / 2 : 0;
    }
    size_t code_bytes() const { return model_.first_axes.size(); }
    size_t words_offset() const { return width_ * code_bytes(); }
    size_t terms_offset() const { return words_offset() + width_ * sizeof(uint32_t); }

    /// A bit's weight in a query is value * factor - shift, for a value that a FloatQuery has.
    struct BitSource {
        uint32_t place;
        float factor;
        float shift;
    };

    std::shared_ptr<const Codec> codec_;
    Metric metric_;
    size_t width_;
    EdgeModel model_;
    PointSpace space_;
    std::vector<BitSource> sources_;
};

/// Writes the records of nodes. For one thread.
class EdgeEncoder {
public:
    EdgeEncoder(const EdgeCodec& codec, const CodeStore& store, const HNSWView& graph);

    /// Writes all of a record but the edges before `first_slot` in the node's list.
    void encode(NodeId node, size_t first_slot, uint8_t* record);

private:
    /// Writes the code of the edge to a neighbor, and returns its word.
    uint32_t encode_edge(NodeId neighbor, uint8_t* column);

    const EdgeCodec& codec_;
    const HNSWView& graph_;
    const CodeStore& store_;
    std::vector<NodeId> neighbors_;
    AlignedVector<float> node_;
    float least_fit_;  ///< the product with its code that an edge of length 1 must have
    float node_square_ = 0;
    float node_penalty_ = 0;
    AlignedVector<float> edge_;
    AlignedVector<float> left_;
};

/// Estimates the scores of a node's neighbors for one query.
class EdgeScorer {
public:
    EdgeScorer(const EdgeCodec& codec, const FloatQuery& query);

    /// Appends the estimates that reach the threshold, each tagged with first_tag plus its
    /// neighbor's slot in the node's list.
    /// @param score  the node's
    void score(const uint8_t* record, float score, float threshold, uint32_t first_tag,
               Hits& hits) const;
    /// The standard deviation that rounding the query adds to the estimate of a node's usual edge.
    float rounding_noise(const uint8_t* record) const;
    /// Whether a node lies in a tight clump that is far from the query.
    /// @param spread  of the scores around it
    bool is_in_far_clump(const uint8_t* record, float score, float spread) const;

private:
    static float stretch_of(const EdgeCodec& codec, const FloatQuery& query);
    TableWeights make_tables(const FloatQuery& query) const;

    const EdgeCodec& codec_;
    float base_;
    /// A query of the inner product is made as long as the vectors, so that it lies near them.
    float stretch_;
    float factor_;  ///< turns a product with that query into a score
    float inverse_factor_;
    TableWeights tables_;
};

}  // namespace faiss_bebr
