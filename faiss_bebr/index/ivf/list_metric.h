#pragma once

#include <cstddef>
#include <vector>

#include "faiss_bebr/codec/query_sample.h"
#include "faiss_bebr/index/ivf/centroid_search.h"
#include "faiss_bebr/index/ivf/host_ivf.h"

// Lists that were fitted to sample queries hold vectors that those queries score alike. A vector
// goes to the centroid that is nearest after both are multiplied by a few rows, the *list metric*.
// A centroid is the mean of its vectors in the user's space, so a query probes as it always does.

namespace faiss_bebr {

constexpr size_t kMostListMetricRows = 128;

/// The list metric of the sample's queries. Empty unless a trial with a few lists shows that
/// held-out queries reach their answers sooner with it.
/// @param probing  the metric of the coarse quantizer
std::vector<float> fit_list_metric(const QuerySample& sample, size_t nlist, Metric probing,
                                   KMeansOptions options);

/// k-means in a list metric.
Matrix k_means_in(const std::vector<float>& list_metric, Rows rows, size_t k,
                  KMeansOptions options);

/// Finds the centroids that are nearest in a list metric. Immutable.
class ListMetricSearch {
public:
    ListMetricSearch(std::vector<float> list_metric, const Matrix& centroids);
    ListMetricSearch(const ListMetricSearch&) = delete;
    ListMetricSearch& operator=(const ListMetricSearch&) = delete;

    /// Writes the n x k nearest, best first.
    void search(size_t n, const float* x, size_t k, Probe* out) const;

private:
    size_t d_;
    std::vector<float> list_metric_;
    Matrix points_;
    CentroidSearch search_;  ///< borrows the points
};

}  // namespace faiss_bebr
