#pragma once

#include <cstddef>
#include <optional>
#include <unordered_map>
#include <vector>

#include "faiss_bebr/index/host_index.h"
#include "faiss_bebr/index/index_state.h"

namespace faiss_bebr {

/// The two containers of a faiss::DirectMap.
struct DirectMapTables {
    std::vector<idx_t>& array;
    std::unordered_map<idx_t, idx_t>& hashtable;
};

/// What the coarse quantizer is at this moment. Users may replace it between calls.
struct QuantizerInfo {
    const void* identity = nullptr;  ///< its address; null if there is none
    size_t d = 0;
    size_t ntotal = 0;
    bool trained = false;
    int metric = 0;                    ///< a faiss::MetricType
    const float* centroids = nullptr;  ///< ntotal x d, if it is flat
    bool is_rbe = false;               ///< whether it is one of this library's indexes
    bool is_flat = false;              ///< whether it is an IndexFlat, FlatL2 or FlatIP

    bool is_flat_l2_or_ip() const {
        return is_flat && (metric == static_cast<int>(Metric::L2) ||
                           metric == static_cast<int>(Metric::InnerProduct));
    }
};

/// The fields of faiss::ClusteringParameters that k_means.h honours.
struct KMeansOptions {
    int niter = 0;
    int nredo = 1;
    bool verbose = false;
    bool spherical = false;
    int min_points_per_centroid = 0;
    int max_points_per_centroid = 0;
    int seed = 0;
};

/// A faiss::IndexIVF.
class HostIVF : public HostIndex {
public:
    virtual IVFSettings settings() const = 0;
    /// Sets the fields alone; the impl fills the direct map's tables.
    virtual void set_settings(const IVFSettings& settings) = 0;
    /// Sets the field of the index and that of its invlists. Never throws.
    virtual void set_nlist(size_t nlist) = 0;
    virtual DirectMapTables direct_map() = 0;
    virtual bool by_residual() const = 0;
    virtual int parallel_mode() const = 0;
    /// False once the user has put other inverted lists in place of the impl's.
    virtual bool has_own_lists() const = 0;
    /// Adds to faiss::indexIVF_stats, or to `stats` (a faiss::IndexIVFStats) if it is not null.
    virtual void count_work(void* stats, size_t queries, size_t lists, size_t codes) const = 0;

    virtual QuantizerInfo quantizer() const = 0;
    /// Level1Quantizer::train_q1. Rows are as wide as the quantizer, here and below.
    virtual void train_quantizer(size_t n, const float* x) = 0;
    /// The index's `cp`. Nothing if it has a clustering_index, or if `cp` asks for more than these.
    virtual std::optional<KMeansOptions> k_means_options() const = 0;
    /// Adds centroids to the quantizer, and first trains it on them if it needs that.
    virtual void fill_quantizer(size_t n, const float* centroids) = 0;
    virtual void reset_quantizer() = 0;
    /// @param params  a faiss::SearchParameters, or null
    virtual void search_quantizer(size_t n, const float* x, size_t k, float* distances,
                                  idx_t* labels, const void* params) const = 0;
    virtual void reconstruct_centroid(idx_t list, float* out) const = 0;
};

}  // namespace faiss_bebr
