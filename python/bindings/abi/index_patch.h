#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "faiss_bebr/index/index_calls.h"
#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/vtable_patch.h"

namespace faiss_bebr::wheel {

/// Sets the ntotal and is_trained of a faiss::Index.
void sync_index_fields(void* object, size_t ntotal, bool trained);

/// Gives a faiss::Index its IndexImpl.
class IndexPatch : public VtablePatch {
public:
    /// A subclass of `base`, a faiss::Index class, whose Index methods forward to the impl.
    static Subclass subclass(const std::string& name, const std::string& base);

    IndexImpl& impl() const { return *impl_; }
    IndexCalls calls() const;

protected:
    /// Sets the object's fields to those of an empty, untrained index.
    IndexPatch(void* object, const Spec& spec);

    std::shared_ptr<IndexImpl> impl_;
};

/// A patch that is also the host of its impl: HostIndex, HostIVF or HostHNSW.
template <class Interface>
class HostPatch : public IndexPatch, protected Interface {
protected:
    using IndexPatch::IndexPatch;

    void sync_fields(size_t ntotal, bool trained) override {
        sync_index_fields(object(), ntotal, trained);
    }
    bool verbose() const override { return index::verbose(object()); }
};

/// Null unless `index`, a faiss::Index*, is an RBE index.
IndexImpl* impl_of(const void* index);
/// Throws unless `index` is an RBE index.
IndexCalls calls_of(const void* index);

}  // namespace faiss_bebr::wheel
