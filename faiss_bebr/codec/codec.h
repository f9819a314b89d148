#pragma once

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <vector>

#include "faiss_bebr/codec/codec_model.h"
#include "faiss_bebr/codec/factor.h"
#include "faiss_bebr/codec/spec.h"

namespace faiss_bebr {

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
    float leading_share(size_t bits) const { return leading_share_[bits / 8]; }

    /// @param x        n x d
    /// @param centres  n x d, subtracted in place of the model's centre; may be null
    /// @param codes    n codes, `stride` bytes apart
    /// @param offsets  n x d, receives each reconstruction less its centre; may be null
    /// @return the squared error, summed over the rows
    double encode(size_t n, const float* x, const float* centres, int effort, uint8_t* codes,
                  size_t stride, float* offsets = nullptr) const;

    /// The inverse of encode; `out` is n x d.
    void decode(size_t n, const uint8_t* codes, size_t stride, const float* centres,
                float* out) const;

    /// Writes n x nbits weights w such that q . decoded(s) = w . s for each of the n rows q.
    void weights(size_t n, const float* q, float* w) const;

    /// Writes the n x m coordinates of the rows of x along the axes.
    void project(size_t n, const float* x, float* coordinates) const;
    /// Writes the m coordinates that a code's signs add up to, before scaling.
    void levels(const uint8_t* code, float* coordinates) const;
    /// Writes the nbits weights of a query with these m coordinates, ignoring a per-bit decoder.
    void weights_of_coordinates(const float* coordinates, float* w) const;

    /// Writes the signs alone of n offsets from the centre, and for each the gain that brings it
    /// closest to decoded(s). `codes` must have room for the factors.
    void choose_signs(size_t n, const float* offsets, size_t flips, uint8_t* codes, size_t stride,
                      float* gains) const;

private:
    float round_to_levels(const float* coordinates, bool search_gain, uint8_t* code) const;
    void improve_signs(size_t n, const float* offsets, const float* gains, size_t flips,
                       uint8_t* codes, size_t stride) const;
    void decode_signs(size_t n, const uint8_t* codes, size_t stride, float* out) const;
    float choose_length(const float* x, const float* centre, const float* offset,
                        const float* decoded, float decoded_length) const;
    const std::vector<float>& gram() const;

    CodecModel model_;
    std::vector<float> steps_;        ///< per axis, the distance between two levels
    std::vector<float> half_levels_;  ///< per axis, half the number of levels
    std::vector<float> leading_share_;
    float reach_ = 0;  ///< the length of coordinates that the steps were fitted for
    float factor_unit_ = 0;
    uint64_t fingerprint_ = 0;

    // Only encoding needs the inner products between the decoder's rows.
    mutable std::once_flag gram_once_;
    mutable std::vector<float> gram_;
};

}  // namespace faiss_bebr
