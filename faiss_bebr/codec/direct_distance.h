#pragma once

#include <cstdint>

#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/codec/codec.h"

namespace faiss_bebr {

/// Squared distances from a target to reconstructions, as sums of squared differences.
///
/// A score is |q|^2 - 2 q . r + |r|^2, which loses its precision where two points are far nearer to
/// each other than to the centre. This does not, and takes several times as long. For one thread.
class DirectDistance {
public:
    explicit DirectDistance(const Codec& codec);

    /// @param centre  that the codes were encoded against
    void set_target(const float* x, const float* centre);
    void set_target(const uint8_t* code);
    float to(const uint8_t* code);

private:
    /// Writes the code's point: its coordinates if the axes are orthonormal, and else its offset.
    void point_of(const uint8_t* code, float* out);

    const Codec& codec_;
    Scratch<float> target_;
    float rest_ = 0;  ///< the target's squared distance from the span of the axes
    Scratch<float> point_;
    Scratch<float> scratch_;
};

}  // namespace faiss_bebr
