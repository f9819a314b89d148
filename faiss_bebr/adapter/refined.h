#pragma once

#include <faiss/IndexRefine.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/DistanceComputer.h>

#include <memory>

#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/adapter/version.h"
#include "faiss_bebr/index/refined_range.h"
#include "faiss_bebr/index/refined_search.h"

namespace faiss_bebr {

/// An IndexRefine whose searches are a RefinedSearch and a RefinedRange. FAISS saves it as a Stock.
template <class Stock>
class Refined final : public Stock {
public:
    /// Takes over the stages of `stock`.
    explicit Refined(Stock& stock) : Stock(stock) {
        stock.own_fields = stock.own_refine_index = false;
    }

    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                const faiss::SearchParameters* params = nullptr) const override {
        const QuantizerInfo second = quantizer_info(this->refine_index);
        const RefinedSearch refined{second.centroids, second.ntotal, second.d, second.metric,
                                    this->k_factor};
        if (params != nullptr || !this->is_trained || second.metric != this->metric_type ||
            !refined.takes(n, k)) {
            return Stock::search(n, x, k, distances, labels, params);
        }
        translated([&] {
            refined.search(n, x, k, distances, labels,
                           [&](auto... all) { this->base_index->search(n, x, all...); });
        });
    }

    void range_search(idx_t n, const float* x, float radius, faiss::RangeSearchResult* result,
                      const faiss::SearchParameters* params = nullptr) const override {
        const RefinedRange range(radius);
#if FAISS_BEBR_FAISS_SINCE(1, 10, 0)
        Stock::range_search(n, x, radius, result, params);
#else
        this->base_index->range_search(n, x, radius, result, params);
        const std::unique_ptr<faiss::DistanceComputer> distances(
            this->refine_index->get_distance_computer());
        for (idx_t q = 0; q < n; ++q) {
            distances->set_query(x + q * this->d);
            for (size_t at = result->lims[q]; at < result->lims[q + 1]; ++at) {
                result->distances[at] = (*distances)(result->labels[at]);
            }
        }
#endif
        range.sift(static_cast<Metric>(this->metric_type), output_of(result));
    }
};

}  // namespace faiss_bebr
