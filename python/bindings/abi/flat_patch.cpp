#include <utility>

#include "python/bindings/abi/index_patch.h"
#include "python/bindings/abi/indexes.h"
#include "python/bindings/abi/stock.h"

namespace faiss_bebr::wheel {

namespace {

class FlatPatch final : public HostPatch<HostIndex> {
public:
    /// @param view  null for an index with codes of its own
    FlatPatch(void* object, const Spec& spec, std::shared_ptr<IndexImpl> view)
        : HostPatch(object, spec) {
        impl_ = view ? std::move(view) : make_flat_impl(spec, *this);
    }
};

}  // namespace

const Subclass& flat_class() {
    static const Subclass& instance = keep(IndexPatch::subclass("IndexRBE", "Index"));
    return instance;
}

OwnedIndex make_flat(const Spec& spec) {
    OwnedIndex index = stock_factory(1, "Flat", static_cast<int>(spec.metric));
    VtablePatch::attach(std::make_unique<FlatPatch>(index.get(), spec, nullptr), flat_class());
    return index;
}

void patch_flat_view(void* object, const Spec& spec, std::shared_ptr<IndexImpl> view) {
    VtablePatch::attach(std::make_unique<FlatPatch>(object, spec, std::move(view)), flat_class());
}

}  // namespace faiss_bebr::wheel
