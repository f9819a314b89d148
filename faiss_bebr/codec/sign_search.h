#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/base/span.h"
#include "faiss_bebr/codec/codec_model.h"

namespace faiss_bebr {

/// The encoder of a model with a per-bit decoder D: finds signs s that bring s D close to a vector.
///
/// It starts with the recurrence, each bit the sign of what the bits before it left, and improves
/// on that by a tabu search (Glover, 1986). Immutable; it borrows the model.
class SignSearch {
public:
    explicit SignSearch(const CodecModel& model);

    /// The steps of the tabu search at an effort.
    size_t steps_at(int effort) const;
    /// Writes the signs of n vectors of length 1 or 0, `stride` bytes apart.
    void choose(size_t n, const float* directions, size_t steps, uint8_t* codes,
                size_t stride) const;

    /// About the squared length of a vector's part along the signs that `choose` would find.
    /// @param weights  its nbits products with the decoder
    double kept_square(const float* weights) const;

    /// Writes the nbits values of s D D^T.
    void weights_of_signs(const uint8_t* signs, float* w) const;

private:
    void set_up_recurrence(const std::vector<float>& gram, const std::vector<float>& decoder);
    void set_up_whitener(const std::vector<float>& triangle);
    void recur(float* leftovers, float* signs) const;

    const CodecModel& model_;
    size_t bits_;  ///< padded for the kernels

    std::vector<Half> leads_;        ///< nbits x d: what decides each bit, were it the first
    AlignedVector<float> feedback_;  ///< nbits x bits_: what a bit takes from each later one
    /// What takes weights to leads: a triangle, in blocks of rows that start at the diagonal.
    std::vector<Half> whitener_;
    float whitener_unit_ = 1;
    AlignedVector<Half> gram_;  ///< bits_ x bits_: D D^T / gram_unit_
    std::vector<float> barriers_;
    float gram_unit_ = 1;
};

}  // namespace faiss_bebr
