#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/codec/spec.h"
#include "faiss_bebr/index/ivf/rounded_centroids.h"

namespace faiss_bebr {

/// A list, and a score that says how near it is.
struct Probe {
    float score;
    int32_t list;  ///< -1 for none

    /// Nearest first; of equal scores, the lower list.
    bool operator<(const Probe& other) const {
        return score != other.score ? score > other.score : list < other.list;
    }
};

/// Room for n queries' scores with every centroid, as far as rounded ones tell them.
struct RoughScores {
    float* values;  ///< n rows, `stride` apart
    size_t stride;
    /// For each query, by how much its values may be off. An infinity if they tell centroids apart
    /// too poorly to be of use, and are not written.
    float* errors;
};

/// Finds the nearest of a flat quantizer's centroids. Reading their floats would take longer than
/// the rest of a search, so a rounded copy picks the few that are then compared exactly.
/// Immutable; the floats are borrowed.
class CentroidSearch {
public:
    CentroidSearch(const float* centroids, size_t count, size_t d, Metric metric,
                   CentroidBits bits = CentroidBits::Bytes);
    /// For single queries, which wait for memory: in nibbles if the centroids are many, and if
    /// nibbles tell them apart.
    static CentroidSearch for_queries(const float* centroids, size_t count, size_t d,
                                      Metric metric);

    CentroidBits bits() const { return bits_; }

    /// Writes the n x k nearest, best first, with their exact scores. k is at most their number.
    /// @param all  may be null
    /// @return how many centroids were compared in floats
    size_t search(size_t n, const float* x, size_t k, Probe* out,
                  const RoughScores* all = nullptr) const;

private:
    struct Rounded {
        float unit;
        float margin;  ///< in units of the rough scores
        int32_t sum;
    };

    Rounded round_query(const float* x, float* offset, int8_t* bytes) const;
    /// @return how many centroids were compared in floats
    size_t choose(const float* x, float* rough, const Rounded& rounded, size_t k, Probe* out) const;
    /// @return their error
    float write_scores(const float* x, const float* rough, const Rounded& rounded,
                       float* out) const;

    const float* centroids_;
    size_t count_;
    size_t d_;
    Metric metric_;
    CentroidBits bits_;
    std::vector<float> mean_;
    RoundedCentroids rounded_;
};

}  // namespace faiss_bebr
