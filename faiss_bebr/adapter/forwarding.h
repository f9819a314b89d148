#pragma once

#include <faiss/Index.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

#include "faiss_bebr/adapter/version.h"
#include "faiss_bebr/codec/spec.h"

namespace faiss_bebr {

class IndexImpl;
class HostIndex;
class IndexCalls;

/// What the three indexes have beside their FAISS base class. They cannot be copied or moved; use
/// faiss_bebr::clone_index.
class ImplOwner {
public:
    ImplOwner(const ImplOwner&) = delete;
    ImplOwner& operator=(const ImplOwner&) = delete;

    size_t nbits() const;
    /// Of the uniform layout RBE<bits>p<planes>; 0 if training chooses.
    size_t planes() const;
    /// Change them with faiss_bebr::configure.
    Options options() const;
    /// Nothing for a flat index, and once nprobe or efSearch has been assigned.
    std::optional<double> target_recall() const;

    /// For this library's own use; not a stable interface.
    IndexImpl& impl() const { return *impl_; }

protected:
    ImplOwner();
    ~ImplOwner();

    std::unique_ptr<HostIndex> host_;
    std::unique_ptr<IndexImpl> impl_;
};

/// The field that faiss::IndexIVF has from 1.8 on.
struct ByResidual {
#if !FAISS_BEBR_FAISS_SINCE(1, 8, 0)
    bool by_residual = true;
#endif
};

/// The methods of faiss::Index, forwarded to the impl. Any number of threads may call them at
/// once. They throw faiss::FaissException, and have then changed nothing.
template <class Base>
class Forwarding : public Base, public ImplOwner {
public:
    using idx_t = int64_t;

    void train(idx_t n, const float* x) override;
    void add(idx_t n, const float* x) override;
    void add_with_ids(idx_t n, const float* x, const idx_t* xids) override;
    void add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* xids) FAISS_BEBR_OVERRIDE_1_10;
    size_t remove_ids(const faiss::IDSelector& sel) override;
    void reset() override;
    void merge_from(faiss::Index& other, idx_t add_id = 0) override;
    void check_compatible_for_merge(const faiss::Index& other) const override;

    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                const faiss::SearchParameters* params = nullptr) const override;
    void search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                float* recons,
                                const faiss::SearchParameters* params = nullptr) const override;
    void range_search(idx_t n, const float* x, float radius, faiss::RangeSearchResult* result,
                      const faiss::SearchParameters* params = nullptr) const override;
    faiss::DistanceComputer* get_distance_computer() const override;

    void reconstruct(idx_t key, float* recons) const override;
    void reconstruct_batch(idx_t n, const idx_t* keys, float* recons) const override;
    void reconstruct_n(idx_t i0, idx_t ni, float* recons) const override;
    void compute_residual_n(idx_t n, const float* xs, float* residuals,
                            const idx_t* keys) const override;

    size_t sa_code_size() const override;
    void sa_encode(idx_t n, const float* x, uint8_t* bytes) const override;
    void sa_decode(idx_t n, const uint8_t* bytes, float* x) const override;

#if FAISS_BEBR_FAISS_SINCE(1, 14, 0)
    /// Not supported: throws.
    void search1(const float* x, faiss::ResultHandler& handler,
                 faiss::SearchParameters* params = nullptr) const override;
#endif
#if FAISS_BEBR_FAISS_SINCE(1, 14, 3)
    /// Trains on x, and ignores the queries.
    void train_with_queries(idx_t n, const float* x, idx_t n_train_q,
                            const float* xq_train) override;
#endif

protected:
    using Base::Base;

    /// Sets the fields of a new faiss::Index.
    void describe(const Spec& spec);
    IndexCalls calls() const;
};

}  // namespace faiss_bebr
