#pragma once

#include <cstdint>
#include <vector>

#include "faiss_bebr/index/ivf/coarse_quantizer.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

/// Names a centre, which is what a code is relative to. A list number says only where an entry is
/// routed to.
enum class CentreId : int32_t { OfCodec = -1 };

/// The one place that says which centre an entry has: that of its list, or the codec's for list -1.
inline CentreId centre_of(idx_t list) {
    return static_cast<CentreId>(list);
}

/// The centres of an index. Each is a centroid, or a mix of one and the codec's own centre.
/// It borrows everything, and may be shared by threads.
class Centres {
public:
    /// @param mix   as IndexState::centre_mix
    /// @param mean  the codec's centre
    Centres(const CoarseQuantizer& coarse, const std::vector<float>& mix,
            const std::vector<float>& mean, Metric metric)
        : coarse_(coarse), mix_(mix), mean_(mean), metric_(metric) {}

    /// Writes as many floats as the mean has.
    void write(CentreId centre, float* out) const;
    /// A query's score with a centre: the base of the codes that have it.
    /// @param score    the query's exact score with the centre's centroid, or null if unknown
    /// @param scratch  as many floats as the mean has
    float base(const FloatQuery& query, CentreId centre, const float* score, float* scratch) const;

    bool are_mixed() const { return !mix_.empty(); }
    /// The weights of the centroid and of the mean, if the centres are mixed.
    const float* mix(CentreId centre) const { return &mix_[2 * static_cast<size_t>(centre)]; }

private:
    const CoarseQuantizer& coarse_;
    const std::vector<float>& mix_;
    const std::vector<float>& mean_;
    Metric metric_;
};

}  // namespace faiss_bebr
