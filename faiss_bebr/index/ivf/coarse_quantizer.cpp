#include "faiss_bebr/index/ivf/coarse_quantizer.h"

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/scratch.h"
#include "faiss_bebr/index/checks.h"

namespace faiss_bebr {

CoarseQuantizer::CoarseQuantizer(const HostIVF& host, const QuantizerInfo& info, size_t nlist,
                                 size_t d, std::vector<float> list_metric, CentroidBits coarsest)
    : host_(host), info_(info), list_metric_(std::move(list_metric)) {
    require(info.identity != nullptr, "the index has no coarse quantizer");
    require(info.d == d, "the coarse quantizer has d = ", info.d, ", but must have d = ", d);
    require(info.ntotal == nlist, "the coarse quantizer holds ", info.ntotal,
            " centroids, but the index has ", nlist, " lists");
    if (info.is_flat_l2_or_ip()) {
        // In a mapped file they can start at any byte.
        if (reinterpret_cast<uintptr_t>(info.centroids) % alignof(float) != 0) {
            decoded_.resize(nlist * d);
            std::memcpy(decoded_.data(), static_cast<const void*>(info.centroids),
                        nlist * d * sizeof(float));
        }
        const float* const centroids = decoded_.empty() ? info.centroids : decoded_.data();
        const auto metric = static_cast<Metric>(info.metric);
        flat_ = coarsest == CentroidBits::Nibbles
                    ? CentroidSearch::for_queries(centroids, nlist, d, metric)
                    : CentroidSearch(centroids, nlist, d, metric);
    } else if (info.is_rbe) {
        decoded_.resize(nlist * d);
        for (size_t list = 0; list < nlist; ++list) {
            host.reconstruct_centroid(static_cast<idx_t>(list), &decoded_[list * d]);
        }
    }
}

CoarseQuantizer::CoarseQuantizer(const HostIVF& host, Matrix centroids, Metric metric,
                                 std::vector<float> list_metric)
    : host_(host), decoded_(std::move(centroids.values)), list_metric_(std::move(list_metric)) {
    info_.d = centroids.cols;
    info_.ntotal = centroids.rows;
    info_.metric = static_cast<int>(metric);
    flat_.emplace(decoded_.data(), centroids.rows, centroids.cols, metric);
}

bool CoarseQuantizer::matches(const QuantizerInfo& info) const {
    return info.identity == info_.identity && info.centroids == info_.centroids &&
           info.d == info_.d && info.ntotal == info_.ntotal && info.metric == info_.metric &&
           info.trained == info_.trained;
}

bool CoarseQuantizer::gives_exact_scores(Metric metric) const {
    return flat_ && info_.metric == static_cast<int>(metric);
}

void CoarseQuantizer::search(size_t n, const float* x, size_t k, const void* params, Probe* out,
                             const RoughScores* all) const {
    if (flat_ && params == nullptr) {
        flat_->search(n, x, k, out, all);
        return;
    }
    Scratch<float> distances(n * k);
    Scratch<idx_t> labels(n * k);
    host_.search_quantizer(n, x, k, distances.data(), labels.data(), params);
    for (size_t i = 0; i < n * k; ++i) {
        require(labels[i] < static_cast<idx_t>(info_.ntotal), "the coarse quantizer named list ",
                labels[i], ", but there are ", info_.ntotal);
        out[i] = {distances[i], labels[i] < 0 ? -1 : static_cast<int32_t>(labels[i])};
    }
}

void CoarseQuantizer::assign(size_t n, const float* x, size_t k, Probe* out) const {
    if (list_metric_.empty()) {
        return search(n, x, k, nullptr, out);
    }
    std::call_once(by_list_metric_once_, [this] {
        Matrix centroids(size(), info_.d);
        std::vector<float> scratch(info_.d);
        for (size_t list = 0; list < size(); ++list) {
            std::copy_n(centroid(list, scratch.data()), info_.d, centroids.row(list));
        }
        by_list_metric_.emplace(list_metric_, centroids);
    });
    by_list_metric_->search(n, x, k, out);
}

const float* CoarseQuantizer::centroid(size_t list, float* scratch) const {
    if (flat_ || !decoded_.empty()) {
        return (decoded_.empty() ? info_.centroids : decoded_.data()) + list * info_.d;
    }
    host_.reconstruct_centroid(static_cast<idx_t>(list), scratch);
    require(are_in_range(scratch, info_.d), "a centroid of the quantizer is not finite");
    return scratch;
}

std::shared_ptr<const CoarseQuantizer> CoarseQuantizerCache::get(
    const HostIVF& host, size_t nlist, size_t d, const std::vector<float>& list_metric,
    CentroidBits coarsest) const {
    const QuantizerInfo info = host.quantizer();
    const std::lock_guard<std::mutex> lock(mutex_);
    if (!coarse_ || !coarse_->matches(info) || coarsest != coarsest_) {
        coarse_ =
            std::make_shared<const CoarseQuantizer>(host, info, nlist, d, list_metric, coarsest);
        coarsest_ = coarsest;
    }
    return coarse_;
}

void CoarseQuantizerCache::forget() const {
    const std::lock_guard<std::mutex> lock(mutex_);
    coarse_.reset();
}

}  // namespace faiss_bebr
