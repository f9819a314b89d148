#pragma once

#include <cstddef>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "faiss_bebr/base/fork.h"
#include "faiss_bebr/index/ivf/centroid_search.h"
#include "faiss_bebr/index/ivf/host_ivf.h"
#include "faiss_bebr/index/ivf/list_metric.h"

namespace faiss_bebr {

/// The coarse quantizer of inverted lists, whatever index it is. Immutable.
class CoarseQuantizer {
public:
    /// Throws unless the quantizer holds nlist centroids of d values.
    /// @param list_metric  as in IndexState
    /// @param coarsest     to which a flat quantizer's centroids may be rounded
    CoarseQuantizer(const HostIVF& host, const QuantizerInfo& info, size_t nlist, size_t d,
                    std::vector<float> list_metric, CentroidBits coarsest);

    /// A flat one, of centroids that the host's quantizer does not hold yet.
    CoarseQuantizer(const HostIVF& host, Matrix centroids, Metric metric,
                    std::vector<float> list_metric);

    /// Whether this still describes the quantizer.
    bool matches(const QuantizerInfo& info) const;
    bool assigns_by_inner_product() const {
        return info_.metric == static_cast<int>(Metric::InnerProduct) && list_metric_.empty();
    }
    size_t size() const { return info_.ntotal; }
    /// Whether the scores that `search` gives are exact_score(metric, query, centroid).
    bool gives_exact_scores(Metric metric) const;

    /// Writes the n x k nearest lists, best first.
    /// @param params  a faiss::SearchParameters for the quantizer, or null
    /// @param all     null, or written if the quantizer is flat and there are no params
    void search(size_t n, const float* x, size_t k, const void* params, Probe* out,
                const RoughScores* all = nullptr) const;
    /// Writes the n x k lists that suit vectors best: the nearest in the list metric, if there is
    /// one.
    void assign(size_t n, const float* x, size_t k, Probe* out) const;
    /// @param scratch  d floats, which the result may point to
    const float* centroid(size_t list, float* scratch) const;

private:
    const HostIVF& host_;
    QuantizerInfo info_;
    std::optional<CentroidSearch> flat_;
    /// Decoding the centroids of an RBE quantizer at every probe would be most of a search.
    /// Those of a flat one are here if it keeps them unaligned.
    std::vector<float> decoded_;

    std::vector<float> list_metric_;
    // A search does not need it.
    mutable std::once_flag by_list_metric_once_;
    mutable std::optional<ListMetricSearch> by_list_metric_;
};

/// Keeps a CoarseQuantizer for as long as the user leaves the quantizer alone. For any number of
/// threads.
class CoarseQuantizerCache {
public:
    std::shared_ptr<const CoarseQuantizer> get(const HostIVF& host, size_t nlist, size_t d,
                                               const std::vector<float>& list_metric,
                                               CentroidBits coarsest) const;
    void forget() const;

private:
    mutable ForkSafe<std::mutex> mutex_;
    mutable std::shared_ptr<const CoarseQuantizer> coarse_;
    mutable CentroidBits coarsest_ = CentroidBits::Bytes;
};

}  // namespace faiss_bebr
