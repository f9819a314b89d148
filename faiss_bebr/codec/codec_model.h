#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "faiss_bebr/base/half.h"
#include "faiss_bebr/codec/query_shape.h"
#include "faiss_bebr/simd/factor_bits.h"

namespace faiss_bebr {

/// `count` consecutive bits that add +weight or -weight to `count` consecutive axes.
struct BitRun {
    uint32_t first_axis;
    uint32_t count;
    float weight;
};

/// A float has little more to say about a coordinate.
constexpr size_t kMaxPlanes = 20;

/// How the encoder chooses the length of a reconstruction.
enum class LengthRule : uint8_t {
    Kept = 0,    ///< the vector's distance from its centre, which suits both metrics
    Cosine = 1,  ///< length 1; the input holds exact levels, as a trained network writes them
    /// The scale is chosen first, to suit the levels of all axes, and the length follows. This is
    /// for data whose length says little, because a few directions make up nearly all of it.
    Free = 2,
};

/// Where the reconstruction of a vector goes whose length is about the model's radius.
enum class SphereRule : uint8_t {
    None = 0,
    Radius = 1,     ///< onto the sphere of that radius; the rule of format version 1
    OwnLength = 2,  ///< onto that of the vector's own length, which keeps small differences
};

/// What the training vectors were like, for telling when later ones differ. All 0 if unknown.
struct DataProfile {
    float usual_error = 0;     ///< the median of a row's squared error over its squared scale
    float high_error = 0;      ///< the 99th percentile of the same
    float relative_error = 0;  ///< the median of a row's error over its distance from the centre
    float usual_length = 0;    ///< the median distance from the centre
    float high_length = 0;     ///< its 99th percentile
    float usual_norm = 0;      ///< the median distance from the origin
    float low_norm = 0;        ///< its first percentile
};

/// The numbers that define a code space; factor.h says what a code stands for.
struct CodecModel {
    size_t d = 0;  ///< of the space that is indexed
    size_t nbits = 0;
    size_t planes = 0;  ///< as in Spec

    std::vector<float> centre;  ///< d
    std::vector<Half> axes;     ///< m x d; empty means the identity
    /// Bits in code order. An axis meets its planes in order, each of half the weight before.
    /// Bits past the last run carry nothing.
    std::vector<BitRun> runs;
    /// nbits x d, the vector of each bit. A model has either this or runs, where a bit's vector is
    /// its weight times its axis.
    std::vector<Half> decoder;
    std::optional<QueryShape> shape;  ///< only with axes and LengthRule::Free

    LengthRule length_rule = LengthRule::Kept;
    float radius = 0;         ///< the length of every training vector, or 0 if they differed
    float typical_error = 0;  ///< mean squared error of training vectors; 0 if unknown
    uint64_t lineage = 0;  ///< tells apart code spaces that a network, not these numbers, defines

    SphereRule sphere_rule = SphereRule::Radius;
    /// Whether factors hold a gain on the centre, which only the inner product can use.
    bool centre_gain = false;
    bool unbiased = false;  ///< as in Options
    float usual_scale = 1;  ///< with LengthRule::Free, a power of 2 that the encoder always tries
    DataProfile profile;
    /// The share of an L2 score by which it may differ from the distance to the reconstruction.
    float tolerance = 0.003F;

    /// The two-stage scan reads this many leading bytes of every code, and allows the other bits to
    /// add this many standard deviations. 0 leaves either to a rule that needs no data.
    uint32_t head_bytes = 0;
    float tail_sigmas = 0;

    /// The number of axes, m.
    size_t axis_count() const { return axes.empty() ? d : axes.size() / d; }

    FactorLayout factor_layout() const {
        return centre_gain                       ? FactorLayout::ScaleGain
               : length_rule == LengthRule::Free ? FactorLayout::ScaleNorm
                                                 : FactorLayout::LengthRatio;
    }
    /// Throws unless the sizes agree and every number is finite.
    void validate() const;
    /// A hash of the numbers that give codes their meaning.
    uint64_t fingerprint() const;
};

}  // namespace faiss_bebr
