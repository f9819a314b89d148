#pragma once

#include <faiss/Index.h>
#include <faiss/impl/FaissException.h>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/host_index.h"
#include "faiss_bebr/index/index_calls.h"
#include "faiss_bebr/index/ivf/host_ivf.h"
#include "faiss_bebr/index/search_arguments.h"

namespace faiss_bebr {

// Between FAISS's types and the impl's.

/// Returns what `call` does, throwing faiss::FaissException in place of Error.
template <class Call>
auto translated(const Call& call) {
    try {
        return call();
    } catch (const Error& error) {
        throw faiss::FaissException(error.what());
    }
}

/// Spec::checked, for a constructor's arguments.
Spec checked_spec(int64_t d, int64_t nbits, int64_t planes, faiss::MetricType metric);

/// Null unless `index` is an RBE index.
IndexImpl* impl_of(const faiss::Index& index);

/// @param index  may be null
QuantizerInfo quantizer_info(const faiss::Index* index);

Selector selector_of(const faiss::IDSelector* selector);

/// @param params  of any subclass, or null
SearchParams params_of(const faiss::SearchParameters* params);

RangeOutput output_of(faiss::RangeSearchResult* out);

/// A HostIndex, HostIVF or HostHNSW over the fields of a faiss::Index.
template <class Interface, class IndexType>
class LibraryIndex : public Interface {
public:
    explicit LibraryIndex(IndexType& index) : index_(index) {}

    void sync_fields(size_t ntotal, bool trained) override {
        index_.ntotal = static_cast<idx_t>(ntotal);
        index_.is_trained = trained;
    }
    bool verbose() const override { return index_.verbose; }

protected:
    IndexType& index_;
};

}  // namespace faiss_bebr
