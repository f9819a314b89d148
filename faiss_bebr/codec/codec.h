#pragma once

#include <cassert>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "faiss_bebr/codec/codec_model.h"
#include "faiss_bebr/codec/factor.h"
#include "faiss_bebr/codec/lattice.h"
#include "faiss_bebr/codec/projection.h"
#include "faiss_bebr/codec/sign_search.h"
#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/simd/kernels.h"

namespace faiss_bebr {

/// How one vector was encoded.
struct RowError {
    float squared_error;
    float length;  ///< its distance from its centre
    float norm;    ///< and from the origin
    float scale;   ///< of its factor
};

/// What Codec::encode can tell beside the codes. Either array may be null.
struct EncodeDetails {
    float* offsets = nullptr;  ///< n x d: each reconstruction less its centre
    RowError* errors = nullptr;
};

/// Turns vectors into codes and queries into per-bit weights. A code is nbits / 8 bytes of signs,
/// lowest bit first and 1 for +1, and then a 4-byte factor (factor.h).
///
/// Immutable, so any number of threads may share it. Each method works on the calling thread, and
/// a row's result depends on neither the other rows nor the instruction set.
class Codec {
public:
    /// Throws if the model is not valid.
    explicit Codec(CodecModel model);

    const CodecModel& model() const { return model_; }
    size_t d() const { return model_.d; }
    size_t nbits() const { return model_.nbits; }
    size_t code_size() const { return model_.nbits / 8 + kFactorBytes; }
    /// Equal for two codecs exactly when their codes mean the same.
    uint64_t fingerprint() const { return fingerprint_; }
    /// The `unit` that factor.h needs to decode this codec's factors.
    float factor_unit() const { return factor_unit_; }
    /// The share of a code's expected squared length that its first `bits` bits hold.
    float leading_share(size_t bits) const {
        assert(bits % 8 == 0 && bits <= nbits());
        return leading_share_[bits / 8];
    }

    /// The share of a usual offset's square that lies along a direction of length 1.
    float share_along(const float* direction) const;

    /// @param x        n x d
    /// @param centres  n x d, subtracted in place of the model's centre; may be null
    /// @param codes    n codes, `stride` bytes apart
    void encode(size_t n, const float* x, const float* centres, int effort, uint8_t* codes,
                size_t stride, const EncodeDetails& details = {}) const;

    /// Whether there is a rough_error.
    bool has_rough_error() const;
    /// About the squared error that `encode` would leave of an offset of length 1, at a small part
    /// of the cost.
    /// @param weights  of the offset, as a query
    double rough_error(const float* weights) const;
    /// By how much the rounding of the axes may move that, as a share of the offset's square.
    double rough_noise() const;
    /// The weights of the model's centre, as a query.
    const std::vector<float>& centre_weights() const { return centre_weights_; }

    /// The inverse of encode; `out` is n x d.
    void decode(size_t n, const uint8_t* codes, size_t stride, const float* centres,
                float* out) const;

    /// Writes n x nbits weights w such that factor * q . decoded(s) = w . s for each of the n rows
    /// q.
    void weights(size_t n, const float* q, float* w, float factor = 1) const;

    /// Writes the nbits weights of the query scale * decoded(signs). A shaped codec gives those of
    /// the likeliest query for that vector, less the mean query. Needs no matrix product with axes,
    /// and one with a per-bit decoder.
    void weights_of_signs(const uint8_t* signs, float scale, float* w) const;

    /// The most by which `weights` rounds a value of q. The scores of a shaped codec are whatever
    /// its weights give, so for those it is 0.
    float query_rounding(const float* q) const {
        return model_.shape ? 0 : projection_.rounding(q);
    }

    Factor factor(const uint8_t* code) const {
        return load_factor(code + nbits() / 8, model_.factor_layout());
    }
    /// What a code's decoded(s) is multiplied by.
    float scale(const uint8_t* code) const { return factor(code).scale * factor_unit_; }
    /// Writes decoded(s) of n codes, n x d.
    void decode_signs(size_t n, const uint8_t* codes, size_t stride, float* out) const;

    /// What a squared distance by the code of x has beyond that to its reconstruction, because a
    /// shaped codec keeps the length of x.
    float extra_square(const float* x, const float* reconstruction) const;
    /// What such a distance needs beside the query's weights and its distance from `centre`, if the
    /// code of x is relative to that.
    /// @param offset, error  as in EncodeDetails
    float bias(const float* x, const float* centre, const float* offset,
               const RowError& error) const;
    /// What a score takes away for each stored vector.
    Penalty penalty(Metric metric, bool has_bias) const;
    /// The centre's product with its own part of a reconstruction, unless that is the same for all.
    float centre_score(float gain) const;
    /// The weights of what all queries have in common; none where the origin makes no difference.
    std::vector<float> shared_weights(Metric metric) const;

    /// Whether an error counts alike in every direction, and not by the queries' metric.
    bool errs_evenly() const { return !model_.shape; }
    /// Whether a raw score is that of the reconstruction, but for rounding.
    bool scores_reconstructions() const { return errs_evenly() && !model_.unbiased; }
    /// Whether it takes a network's levels, which stand for vectors of length 1.
    bool takes_levels() const { return model_.length_rule == LengthRule::Cosine; }
    bool has_one_length() const { return model_.radius > 0; }
    /// False where a code is made for whole vectors: a network's levels, or levels for each column.
    bool suits_centres() const {
        return !takes_levels() && !(model_.axes.empty() && model_.decoder.empty());
    }
    /// False where a few directions make up most of a vector.
    bool head_predicts_tail() const { return model_.length_rule != LengthRule::Free; }
    /// Throws, naming `call`, unless the options suit this codec.
    void check_options(const Options& options, const char* call) const;
    /// The options, and those that this codec's codes were made for.
    Options with_own(Options options) const;

    /// Whether there are axes, and at most d, so that `levels` are coordinates.
    bool has_coordinates() const { return model_.decoder.empty() && model_.axis_count() <= d(); }
    /// Whether those axes are orthonormal, but for their rounding.
    bool has_orthonormal_axes() const { return has_coordinates() && !model_.shape; }
    /// With such axes, writes the coordinates (n x m) of the points of their span that are nearest
    /// to the rows of x, allowing for that rounding.
    /// @param rests  receives the squared distances to those points; may be null
    void locate(size_t n, const float* x, float* coordinates, float* rests) const;
    /// Writes the m coordinates of decoded(signs). `expanded` is room for nbits floats.
    void levels(const uint8_t* signs, float* expanded, float* coordinates) const;
    /// Writes the n x m products of the rows of x with the axes.
    void project(size_t n, const float* x, float* coordinates) const;

private:
    const SignSearch& sign_search() const;
    void weights_of_coordinates(const float* coordinates, float factor, float* w) const;

    void encode_some(size_t n, const float* x, const float* centres, int effort, uint8_t* codes,
                     size_t stride, const EncodeDetails& details) const;
    void choose_signs(size_t n, const float* offsets, int effort, uint8_t* codes, size_t stride,
                      float* scales) const;
    void choose_signs_of_directions(size_t n, const float* offsets, int effort, uint8_t* codes,
                                    size_t stride) const;

    CodecModel model_;
    Projection projection_;           ///< onto the axes, or the rows of the decoder
    std::optional<Lattice> lattice_;  ///< unless there is a per-bit decoder
    int refinements_;                 ///< the steps that correct coordinates for rounded axes
    std::vector<float> leading_share_;
    std::vector<float> centre_weights_;
    float factor_unit_ = 0;
    float energy_ = 0;  ///< the summed squares of the bits' vectors
    uint64_t fingerprint_ = 0;

    // A search does not need it, and setting it up takes milliseconds.
    mutable std::once_flag search_once_;
    mutable std::optional<SignSearch> search_;
};

/// The codec, or a copy whose factors suit the metric and the option. The signs mean the same.
std::shared_ptr<const Codec> suited(std::shared_ptr<const Codec> codec, Metric metric,
                                    bool unbiased);

}  // namespace faiss_bebr
