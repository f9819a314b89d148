#pragma once

#include <cstdint>
#include <vector>

#include "faiss_bebr/index/ivf/coarse_quantizer.h"
#include "faiss_bebr/scan/score.h"

namespace faiss_bebr {

/// The usual centre (scan/code_store.h) of each list. Each is a centroid, or a mix of one and the
/// codec's own centre. It borrows everything, and may be shared by threads.
class Centres {
public:
    /// @param mix   as IndexState::centre_mix
    /// @param mean  the codec's centre
    Centres(const CoarseQuantizer& coarse, const std::vector<float>& mix,
            const std::vector<float>& mean, Metric metric)
        : coarse_(coarse), mix_(mix), mean_(mean), metric_(metric) {}

    /// Writes as many floats as the mean has; the mean itself for list -1.
    void write(idx_t list, float* out) const;
    /// A query's score with a centre: the base of the codes that have it.
    /// @param score    the query's exact score with the centre's centroid, or null if unknown
    /// @param scratch  as many floats as the mean has
    float base(const FloatQuery& query, idx_t list, const float* score, float* scratch) const;

    /// Whether a list has the mean itself, so that its codes are those of whole vectors.
    bool is_mean(idx_t list) const { return are_mixed() && mix(list)[0] == 0 && mix(list)[1] == 1; }
    bool are_mixed() const { return !mix_.empty(); }
    /// The weights of the centroid and of the mean, if the centres are mixed.
    const float* mix(idx_t list) const { return &mix_[2 * static_cast<size_t>(list)]; }

private:
    const CoarseQuantizer& coarse_;
    const std::vector<float>& mix_;
    const std::vector<float>& mean_;
    Metric metric_;
};

/// The mix that makes the codec's own centre that of every list.
std::vector<float> whole_vector_mix(size_t nlist);

}  // namespace faiss_bebr
