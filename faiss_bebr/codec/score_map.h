#pragma once

#include <array>
#include <cstddef>
#include <functional>

#include "faiss_bebr/codec/codec.h"

namespace faiss_bebr {

/// Turns one query's raw scores, which are those of reconstructions, into estimates of what the
/// floats would score. Scores are inner products, or minus squared distances.
///
/// A raw score lacks the query's product with the code's error. For an unrelated vector that is 0
/// on average, and for a copy of the query it is all of the error: the copy's *gap*. The map adds a
/// share of the gap that grows with the score, so it changes no ranking.
///
/// The gap differs from query to query, and encoding one takes as long as a whole search may. So
/// there are three zones of scores, each inside the last and nearer to the copy's, which use the
/// codec's usual gap, a rough measure of this query's, and that of the query's own code. A zone is
/// set up when a score first falls into it. The result depends on the query and the score alone.
///
/// For one thread.
class ScoreMap {
public:
    /// The raw score that a vector of the codec's space would have if it were stored.
    using ScoreIfStored = std::function<float(const float* x)>;

    struct Query {
        const float* x;
        /// `weight_unit` times the Codec::weights of x, or for L2 of x less the codec's centre.
        const float* weights;
        float weight_unit;
        /// What a copy of x would be encoded against; null for the codec's centre.
        const float* centre;
    };

    /// Leaves every score as it is.
    ScoreMap() = default;
    /// Borrows the codec and the arrays.
    ScoreMap(const Codec& codec, Metric metric, const Options& options, const Query& query,
             ScoreIfStored score_if_stored);

    float operator()(float raw);
    /// The least raw score that a copy of the query is likely to have, with whatever centre.
    float raw_near_copy() const;
    /// A raw score that is a little below all those that the map takes above `score`.
    float raw_below(float score);
    /// A raw score that is below those of all vectors whose floats score above `score`.
    float raw_surely_below(float score);

private:
    /// Takes the score of an unrelated vector to itself, and `top - gap` to `top`.
    struct Curve {
        double top;
        double gap;
        double anisotropy;  ///< 1 for a straight line
    };

    struct Zone {
        // The raw scores that it covers, and what the zone around it makes of those two.
        double low, high;
        double mapped_low, mapped_high;
        Curve curve;
        /// The copy's gap as far as this zone knows, and by how much that may be off.
        double copy_gap, doubt;
    };

    double on_curve(const Curve& curve, double raw) const;
    double in_zone(size_t zone, double raw) const;
    /// A zone whose curve suits a copy with this squared error, as a share of offset_square_.
    Zone zone_for(double error, double doubt) const;
    double rough_error() const;
    Zone rough_zone() const;
    Zone exact_zone() const;
    /// Sets where the next zone lies inside the last one.
    void bound_next_zone();
    /// The vector that the codec would store as the query's copy.
    const float* copy() const;

    const Codec* codec_ = nullptr;
    Query query_{};
    const float* centre_ = nullptr;
    ScoreIfStored score_if_stored_;

    double copy_scale_ = 1;     ///< the copy is the query times this
    double copy_score_ = 0;     ///< in floats
    double offset_square_ = 0;  ///< the copy's squared distance from its centre
    double usual_error_ = 0;    ///< a squared error, as a share of that
    double gap_per_error_ = 0;  ///< of the copy
    /// The deviation of a score, for each unit of error in one direction, that the centre causes.
    double centre_noise_ = 0;

    double unrelated_ = 0;  ///< the score of a vector that has nothing of the query
    /// For inner products with vectors of many lengths, the most that an offset is likely to add.
    double reach_ = 0;
    double least_likeness_ = 0;  ///< 0 is unrelated, and 1 is a curve's top
    double anisotropy_ = 1;
    bool is_l2_ = false;

    std::array<Zone, 3> zones_{};
    size_t zone_count_ = 0;  ///< that are set up
    size_t most_zones_ = 0;
};

}  // namespace faiss_bebr
