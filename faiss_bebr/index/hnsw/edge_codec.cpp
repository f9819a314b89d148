#include "faiss_bebr/index/hnsw/edge_codec.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/codec/nearest_field.h"
#include "faiss_bebr/index/hnsw/hnsw_impl.h"
#include "faiss_bebr/index/query_batch.h"
#include "faiss_bebr/simd/edge_bits.h"

namespace faiss_bebr {

namespace {

/// A stored slope counts so many times.
constexpr float kSlopeUnit = 1.0F / 32;
/// An edge's scale is within this factor of its length, so that its slope fits a byte.
constexpr float kScaleRange = 3;
/// The word of an unused slot: the largest scale and the lowest bias, which reach no threshold.
constexpr uint32_t kNoEdge = kEdgeScaleMask | kEdgeBiasSign | kEdgeBiasMask;

/// The word of an edge that has no estimate: it gives the neighbor the node's own score. So the
/// neighbor is visited if the node is a candidate, as in a walk without edge codes.
constexpr uint32_t kNoEstimate = 0;

// Recall in the `awkward` benchmark sets these.

/// An edge gets no estimate if its code holds less than this share of what codes usually hold.
/// Signs say little about an edge that has few coordinates.
constexpr float kLeastFit = 0.33F;
/// A clump is far if the query's squared distance is so many times that of its nodes, and so many
/// times the spread of their scores.
constexpr float kFarClump = 16;

uint32_t scale_field(float scale) {
    constexpr int kLowBits = __builtin_ctz(kEdgeScaleMask);
    return nearest_field(scale, kEdgeScaleBias, kLowBits - kEdgeScaleShiftRight,
                         kEdgeScaleMask >> kLowBits)
           << kLowBits;
}

float scale_of(uint32_t word) {
    const uint32_t bits = ((word & kEdgeScaleMask) >> kEdgeScaleShiftRight) + kEdgeScaleBias;
    return load_unaligned<float>(&bits);
}

uint32_t slope_field(float slope) {
    const auto from_lowest =
        static_cast<uint32_t>(std::fmin(std::fmax(slope / kSlopeUnit + 128.5F, 0), 255));
    return (from_lowest ^ 128) << kEdgeSlopeShift;
}

uint32_t bias_field(float bias) {
    return nearest_field(std::fabs(bias), kEdgeBiasBias, kEdgeBiasShiftLeft, kEdgeBiasMask) |
           (bias < 0 ? kEdgeBiasSign : 0);
}

float total(FourFloats sums) {
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/// For each axis, the first bit of a code that adds to it, and the weight of that bit.
std::vector<std::pair<uint32_t, float>> first_planes(const CodecModel& model) {
    std::vector<std::pair<uint32_t, float>> planes(model.axis_count());
    uint32_t bit = 0;
    for (const BitRun& run : model.runs) {
        for (size_t axis = run.first_axis; axis < run.first_axis + run.count; ++axis, ++bit) {
            planes[axis] = planes[axis].second == 0 ? std::pair(bit, run.weight) : planes[axis];
        }
    }
    return planes;
}

}  // namespace

StoreLayout edge_layout(size_t width, size_t code_bytes) {
    StoreLayout layout;
    // The last float stands where a code has its factor.
    layout.sign_bytes = width * (code_bytes + sizeof(uint32_t)) + sizeof(float);
    layout.head_bytes = layout.sign_bytes;
    layout.transposed = false;
    return layout;
}

EdgeCodec::EdgeCodec(std::shared_ptr<const Codec> codec, Metric metric, size_t width,
                     EdgeModel model)
    : codec_(std::move(codec)),
      metric_(metric),
      width_(width),
      model_(std::move(model)),
      space_(*codec_) {
    const auto is_axis = [&](uint32_t first) { return first % 8 == 0 && first < space_.axes(); };
    const auto is_weight = [](float weight) { return weight >= 0 && weight <= 2; };
    require(code_bytes() > 0 && 8 * code_bytes() <= kMaxEdgeBits && width <= EdgeBlock::kMaxWidth &&
                model_.weights.size() == 8 * code_bytes() &&
                std::all_of(model_.first_axes.begin(), model_.first_axes.end(), is_axis) &&
                std::all_of(model_.weights.begin(), model_.weights.end(), is_weight) &&
                model_.usual_norm >= 0 && std::isfinite(model_.usual_norm),
            "the graph is corrupted: the model of its edge codes is not valid");
    // A query's products with the axes are in its weights already.
    const bool from_weights = codec_->has_coordinates();
    const auto planes = first_planes(codec_->model());
    for (size_t bit = 0; bit < model_.weights.size(); ++bit) {
        const uint32_t axis = model_.first_axes[bit / 8] + bit % 8;
        const float weight = model_.weights[bit];
        if (axis >= space_.axes()) {
            sources_.push_back({0, 0, 0});
        } else if (from_weights) {
            sources_.push_back({planes[axis].first,
                                weight / planes[axis].second / weight_factor(*codec_, metric),
                                by_distance() ? 0 : weight * space_.centre()[axis]});
        } else {
            sources_.push_back({axis, weight, weight * space_.centre()[axis]});
        }
    }
}

StoreLayout EdgeCodec::layout() const {
    return edge_layout(width_, code_bytes());
}

EdgeEncoder::EdgeEncoder(const EdgeCodec& codec, const CodeStore& store, const HNSWView& graph)
    : codec_(codec),
      graph_(graph),
      store_(store),
      node_(codec.space_.size()),
      edge_(node_.size()),
      left_(node_.size()) {
    const std::vector<float>& weights = codec.model_.weights;
    least_fit_ = kLeastFit * std::min(dot(weights.data(), weights.data(), weights.size()), 1.0F);
}

void EdgeEncoder::encode(NodeId node, size_t first_slot, uint8_t* record) {
    neighbors_.clear();
    graph_.for_each_neighbor(node, 0, [&](NodeId neighbor) {
        if (neighbors_.size() >= first_slot) {
            prefetch_code(store_, neighbor);
        }
        neighbors_.push_back(neighbor);
    });
    node_penalty_ = codec_.penalty(write_point(codec_.space_, store_, node, node_.data()));
    node_square_ = dot(node_.data(), node_.data(), node_.size());
    const size_t width = codec_.width_;
    for (size_t lane = 0; lane < width; ++lane) {
        const size_t slot = word_place(lane, width);
        uint8_t* const word = record + codec_.words_offset() + sizeof(uint32_t) * slot;
        if (slot >= neighbors_.size()) {
            store_unaligned(word, kNoEdge);
            for (size_t byte = 0; byte < codec_.code_bytes(); ++byte) {
                record[byte * width + lane] = 0;
            }
        } else if (slot >= first_slot) {
            store_unaligned(word, encode_edge(neighbors_[slot], record + lane));
        }
    }
    const float own = codec_.by_distance()
                          ? node_square_ / 2
                          : node_square_ + dot(node_.data(), codec_.space_.centre(), node_.size()) -
                                node_penalty_;
    uint8_t* const terms = record + codec_.terms_offset();
    store_unaligned(terms, own);
    store_unaligned(terms + sizeof(float), node_square_ > 0 ? 1 / std::sqrt(node_square_) : 0);
}

uint32_t EdgeEncoder::encode_edge(NodeId neighbor, uint8_t* column) {
    using FourInts = int32_t __attribute__((vector_size(16)));
    const Kernels& simd = kernels();
    const size_t size = node_.size();
    const float* const node = node_.data();
    float* const edge = edge_.data();
    float* const left = left_.data();
    const float penalty =
        codec_.penalty(write_point(codec_.space_, store_, neighbor, edge)) - node_penalty_;
    simd.add_scaled(-1, node, edge, size, edge);
    const float square = dot(edge, edge, size);
    const float along = dot(edge, node, size);
    // What the neighbor scores more than the node, for the node as the query; halved for L2.
    const float known = codec_.by_distance()
                            ? -square / 2
                            : along + dot(edge, codec_.space_.centre(), size) - penalty;
    simd.add_scaled(node_square_ > 0 ? -along / node_square_ : 0, node, edge, size, edge);
    const float rest_square = dot(edge, edge, size);

    // Each bit is the sign of what the bits before it left of the rest, taken at length 1.
    simd.add_scaled(rest_square > 0 ? 1 / std::sqrt(rest_square) : 0, edge, nullptr, size, left);
    const uint32_t* const first_axes = codec_.model_.first_axes.data();
    const float* const all_weights = codec_.model_.weights.data();
    const size_t bytes = codec_.code_bytes();
    const size_t width = codec_.width_;
    FourFloats with_rest = {};
    FourFloats with_node = {};
    for (size_t byte = 0; byte < bytes; ++byte) {
        FourInts bits = {};
        for (int half = 0; half < 8; half += 4) {
            const size_t axis = first_axes[byte] + half;
            const auto values = load_unaligned<FourFloats>(left + axis);
            const auto weights = load_unaligned<FourFloats>(all_weights + 8 * byte + half);
            const FourInts is_set = values > 0;
            const FourFloats step = is_set ? weights : -weights;
            store_unaligned(left + axis, values - step);
            with_rest += step * load_unaligned<FourFloats>(edge + axis);
            with_node += step * load_unaligned<FourFloats>(node + axis);
            bits |= is_set & (FourInts{1, 2, 4, 8} << half);
        }
        bits |= __builtin_shufflevector(bits, bits, 2, 3, 2, 3);
        column[byte * width] = bits[0] | bits[1];
    }

    if (total(with_rest) < least_fit_ * std::sqrt(rest_square)) {
        return kNoEstimate;
    }
    const float length = std::sqrt(square);
    const float unbiased = total(with_rest) > 0 ? rest_square / total(with_rest) : 0;
    const uint32_t word =
        scale_field(std::clamp(unbiased, length / kScaleRange, length * kScaleRange));
    const float scale = scale_of(word);
    const float slope =
        node_square_ > 0 ? (along / scale - total(with_node)) / std::sqrt(node_square_) : 0;
    return word | slope_field(slope) | bias_field((known / scale - total(with_node)) / scale);
}

EdgeScorer::EdgeScorer(const EdgeCodec& codec, const FloatQuery& query)
    : codec_(codec),
      base_(query.base),
      stretch_(stretch_of(codec, query)),
      factor_((codec.metric_ == Metric::L2 ? 2.0F : 1.0F) / stretch_),
      inverse_factor_(1 / factor_),
      tables_(make_tables(query)) {}

float EdgeScorer::stretch_of(const EdgeCodec& codec, const FloatQuery& query) {
    if (codec.metric_ == Metric::L2) {
        return codec.space_.query_stretch();
    }
    const float length = codec.space_.query_length(codec.model_.usual_norm);
    const float stretch = length / std::sqrt(dot(query.x, query.x, query.codec->d()));
    return std::isnormal(stretch) ? stretch : 1;
}

TableWeights EdgeScorer::make_tables(const FloatQuery& query) const {
    const float* const values = query.codec->has_coordinates() ? query.weights : query.x;
    float weights[kMaxEdgeBits];
    std::transform(codec_.sources_.begin(), codec_.sources_.end(), weights,
                   [&](const EdgeCodec::BitSource& source) {
                       return stretch_ * values[source.place] * source.factor - source.shift;
                   });
    return {weights, codec_.code_bytes(), 0};
}

void EdgeScorer::score(const uint8_t* record, float score, float threshold, uint32_t first_tag,
                       Hits& hits) const {
    const uint8_t* const terms = record + codec_.terms_offset();
    const float radial = ((score - base_) * inverse_factor_ - load_unaligned<float>(terms)) *
                         load_unaligned<float>(terms + sizeof(float));

    kernels().scan_edges({record, codec_.code_bytes(), codec_.width_},
                         {tables_.tables(), tables_.gain, tables_.offset, radial * kSlopeUnit,
                          factor_, score, threshold, first_tag},
                         hits);
}

float EdgeScorer::rounding_noise(const uint8_t* record) const {
    // The mean of the fields is about that of the scales' logarithms.
    const uint8_t* const words = record + codec_.words_offset();
    uint64_t sum = 0;
    size_t edges = 0;
    for (size_t i = 0; i < codec_.width_; ++i) {
        const auto word = load_unaligned<uint32_t>(words + i * sizeof(uint32_t));
        sum += word != kNoEdge ? word & kEdgeScaleMask : 0;
        edges += word != kNoEdge && word != kNoEstimate ? 1 : 0;
    }
    return factor_ * scale_of(sum / std::max<size_t>(edges, 1)) * tables_.noise;
}

bool EdgeScorer::is_in_far_clump(const uint8_t* record, float score, float spread) const {
    if (!codec_.codec_->errs_evenly()) {
        return false;
    }
    // Half the squared distance; for the inner product, as if the node had the usual length.
    const float norm = codec_.by_distance() ? 0 : codec_.model_.usual_norm;
    const float half_square = norm * norm - score * inverse_factor_;
    if (half_square <= kFarClump * spread * inverse_factor_) {
        return false;
    }
    const uint8_t* const words = record + codec_.words_offset();
    size_t short_edges = 0;
    for (size_t i = 0; i < codec_.width_; ++i) {
        const float scale = scale_of(load_unaligned<uint32_t>(words + i * sizeof(uint32_t)));
        short_edges += kFarClump * scale * scale < 2 * half_square ? 1 : 0;
    }
    return short_edges > codec_.width_ / 8;
}

}  // namespace faiss_bebr
