#pragma once

#include <faiss/IndexPreTransform.h>
#include <faiss/IndexRefine.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/DistanceComputer.h>

#include <memory>

#include "faiss_bebr/adapter/library_host.h"
#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/adapter/version.h"
#include "faiss_bebr/index/refined_range.h"
#include "faiss_bebr/index/refined_search.h"
#include "faiss_bebr/tree/stages.h"
#include "faiss_bebr/tree/untrained.h"
#include "faiss_bebr/tree/walk.h"

namespace faiss_bebr {

// The classes of Host::take_over_wrapper. FAISS saves each as its stock class.

/// A wrapper that adds and searches before it is trained.
template <class Stock>
class Untrained : public Stock {
public:
    /// Takes over what `stock` owns.
    explicit Untrained(Stock& stock) : Stock(stock) { stock.own_fields = false; }

    void add(idx_t n, const float* x) override {
        adding([&](Stock& self) { self.Stock::add(n, x); });
    }
    void add_with_ids(idx_t n, const float* x, const idx_t* ids) override {
        adding([&](Stock& self) { self.Stock::add_with_ids(n, x, ids); });
    }
    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                const faiss::SearchParameters* params = nullptr) const override {
        searching(
            [&](const Stock& self) { self.Stock::search(n, x, k, distances, labels, params); });
    }
    void range_search(idx_t n, const float* x, float radius, faiss::RangeSearchResult* result,
                      const faiss::SearchParameters* params = nullptr) const override {
        searching(
            [&](const Stock& self) { self.Stock::range_search(n, x, radius, result, params); });
    }
    void search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                float* rows,
                                const faiss::SearchParameters* params = nullptr) const override {
        searching([&](const Stock& self) {
            self.Stock::search_and_reconstruct(n, x, k, distances, labels, rows, params);
        });
    }

private:
    template <class Add>
    void adding(const Add& call) {
        if (this->is_trained) {
            return call(*this);
        }
        add_untrained(library_host(), this, [&](void* copy) { call(*static_cast<Stock*>(copy)); });
    }
    template <class Search>
    void searching(const Search& call) const {
        if (this->is_trained) {
            return call(*this);
        }
        search_untrained(library_host(), this,
                         [&](const void* copy) { call(*static_cast<const Stock*>(copy)); });
    }
};

/// An IndexRefine that removes rows, and whose searches are a RefinedSearch and a RefinedRange.
template <class Stock>
class Refined final : public Untrained<Stock> {
public:
    explicit Refined(Stock& stock) : Untrained<Stock>(stock) { stock.own_refine_index = false; }

    size_t remove_ids(const faiss::IDSelector& selector) override {
        return translated(
            [&] { return remove_refined(library_host(), this, selector_of(&selector)); });
    }

    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                const faiss::SearchParameters* params = nullptr) const override {
        const QuantizerInfo second = quantizer_info(this->refine_index);
        const RefinedSearch refined{second.centroids, second.ntotal, second.d, second.metric,
                                    this->k_factor};
        if (params != nullptr || !this->is_trained || second.metric != this->metric_type ||
            !refined.takes(n, k)) {
            return Untrained<Stock>::search(n, x, k, distances, labels, params);
        }
        translated([&] {
            refined.search(n, x, k, distances, labels,
                           [&](auto... all) { this->base_index->search(n, x, all...); });
        });
    }

    void range_search(idx_t n, const float* x, float radius, faiss::RangeSearchResult* result,
                      const faiss::SearchParameters* params = nullptr) const override {
        if (!holds_rbe(library_host(), this->base_index)) {
            return Untrained<Stock>::range_search(n, x, radius, result, params);
        }
        const RefinedRange range(radius);
#if FAISS_BEBR_FAISS_SINCE(1, 10, 0)
        Untrained<Stock>::range_search(n, x, radius, result, params);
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
