#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "faiss_bebr/index/index_impl.h"

namespace faiss_bebr {

/// What some public fields of a faiss::Index hold at this moment. Anyone can assign them.
struct PublicFields {
    int d = 0;
    int metric = 0;
    /// Only a call that changes the index may read it, since an add writes it beside searches.
    const idx_t* ntotal = nullptr;

    // faiss::IndexIVF only. The first and the third are 0 if it grows, since it writes those
    // itself.
    size_t nlist = 0;
    size_t code_size = 0;
    size_t nlist_of_invlists = 0;
    size_t code_size_of_invlists = 0;
};

/// The way from a virtual method of a faiss::Index to its IndexImpl, in both adapters. It refuses
/// assigned fields, keeps the attachments up to date, and lets no error of a search or a
/// reconstruction out into an OpenMP region of FAISS. Made anew for each call.
class IndexCalls {
public:
    IndexCalls(IndexImpl& impl, const PublicFields& fields) : impl_(impl), fields_(fields) {}

    /// Throws if a field that is fixed at construction has been given another value.
    IndexImpl& checked() const;

    /// Inside a foreign region, a query that fails has no results, and there is a warning.
    void search(idx_t n, const float* x, const SearchOutput& out, const SearchParams& params) const;
    RangeResults range_search(idx_t n, const float* x, float radius,
                              const SearchParams& params) const;
    /// Inside a foreign region, a failure gives NaNs and a warning.
    void reconstruct(idx_t n, const idx_t* ids, float* out) const;

    size_t remove_ids(const Selector& selector) const;
    void reset() const;
    /// @param other  null stands for an index that is not an RBE index
    void merge_from(IndexImpl* other, idx_t add_id) const;

    /// IndexFlatCodes::permute_entries, for a flat index that nothing else changes meanwhile.
    void permute_flat_entries(const idx_t* order) const;
    /// For after IndexHNSW::permute_entries.
    void entries_were_permuted(const idx_t* order) const;
    /// A copy of IndexFlatCodes::codes: ntotal x code_size bytes.
    std::vector<uint8_t> flat_codes() const;

private:
    void search_one_by_one(idx_t n, const float* x, const SearchOutput& out,
                           const SearchParams& params) const;

    IndexImpl& impl_;
    PublicFields fields_;
};

/// Throws unless a field that is fixed at construction still has its value.
void check_fixed_field(const char* name, int64_t found, int64_t made_with);

}  // namespace faiss_bebr
