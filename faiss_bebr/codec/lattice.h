#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/codec/codec_model.h"

namespace faiss_bebr {

/// The distance between the 2^planes even levels that suit a standard normal value best, and the
/// mean squared error that they leave.
float normal_step(size_t planes);
float normal_error(size_t planes);

/// The points that a model's runs can add up to: on each axis, evenly spaced levels around zero.
///
/// Rounding to them is the recurrence with linear blocks: each plane is the sign of what the
/// planes before it left.
class Lattice {
public:
    explicit Lattice(const CodecModel& model);

    /// The length of the coordinates that the levels were spaced for.
    float nominal_length() const { return nominal_length_; }
    /// The length of the farthest point.
    float max_length() const { return max_length_; }

    /// The factor that brings the coordinates closest in angle to a point, of more candidates the
    /// higher the effort. Extended RaBitQ (Gao et al., 2024) searches the same factor. At effort 0,
    /// the one that gives them the length nominal_length().
    float best_stretch(const float* coordinates, int effort) const;
    /// The squared length of the coordinates' part along a point that a short search finds.
    double kept_square(const float* coordinates) const;
    /// For LengthRule::Free: the scale, of those that a factor can hold, at which a point comes
    /// nearest to the coordinates. `usual_scale` is always tried.
    float best_scale(const float* coordinates, float usual_scale, int effort) const;
    /// Writes the signs of the point nearest to stretch * coordinates.
    void round(const float* coordinates, float stretch, uint8_t* signs) const;

private:
    struct Stretch {
        float factor;
        double kept_square;
    };

    float plain_stretch(const float* coordinates) const;
    /// Tries so many factors on each side of the plain one.
    Stretch search_stretch(const float* coordinates, int each_way) const;
    float squared_error(const float* sizes, float scale) const;

    size_t axis_count_;
    size_t sign_bytes_;
    std::vector<BitRun> runs_;
    // Per axis, padded for the kernels.
    std::vector<float> steps_;
    std::vector<float> inverse_steps_;
    std::vector<float> tops_;
    std::vector<float> inverse_deviations_;  ///< of the normal values that the levels suit
    std::vector<int32_t> planes_;
    bool one_plane_ = true;
    float nominal_length_ = 0;
    float max_length_ = 0;
};

}  // namespace faiss_bebr
