#include "python/bindings/abi/index_patch.h"

#include "python/bindings/abi/distance_computer.h"
#include "python/bindings/abi/index_methods.h"
#include "python/bindings/abi/indexes.h"
#include "python/bindings/abi/search_arguments.h"

namespace faiss_bebr::wheel {

namespace {

IndexCalls calls_to(const void* index) {
    return VtablePatch::of<IndexPatch>(index).calls();
}

IndexImpl& checked(const void* index) {
    return calls_to(index).checked();
}

}  // namespace

IndexImpl* impl_of(const void* index) {
    const bool ours =
        index != nullptr && (flat_class().contains(index) || ivf_class().contains(index) ||
                             hnsw_class().contains(index));
    return ours ? &VtablePatch::of<IndexPatch>(index).impl() : nullptr;
}

IndexCalls calls_of(const void* index) {
    require(impl_of(index) != nullptr, "the index is not an RBE index");
    return calls_to(index);
}

IndexCalls IndexPatch::calls() const {
    PublicFields fields{index::d(object()), index::metric_type(object()), &index::ntotal(object())};
    if (impl_->kind() == IndexKind::IVF && ivf::invlists(object()) != nullptr) {
        fields.nlist = impl_->grows() ? 0 : ivf::nlist(object());
        fields.code_size = ivf::code_size(object());
        fields.nlist_of_invlists = impl_->grows() ? 0 : invlists::nlist(ivf::invlists(object()));
        fields.code_size_of_invlists = invlists::code_size(ivf::invlists(object()));
    }
    return {*impl_, fields};
}

Subclass IndexPatch::subclass(const std::string& name, const std::string& base) {
    const IndexMethods& methods = index_methods();
    Subclass result(name, base);
    result.override(methods.train, [](auto self, idx_t n, const float* x) {
        checked(self).train(n, x, 0, nullptr);
    });
    result.override(methods.train_with_queries,
                    [](auto self, auto... all) { checked(self).train(all...); });
    result.override(methods.add,
                    [](auto self, idx_t n, const float* x) { checked(self).add(n, x, nullptr); });
    result.override(methods.add_with_ids,
                    [](auto self, auto... all) { checked(self).add(all...); });
    result.override(methods.add_sa_codes,
                    [](auto self, auto... all) { checked(self).add_codes(all...); });
    result.override(methods.reset, [](auto self) { calls_to(self).reset(); });
    result.override(methods.remove_ids, [](auto self, const void* selector) {
        return calls_to(self).remove_ids(selector_of(selector));
    });
    result.override(methods.merge_from, [](auto self, void* other, idx_t add_id) {
        calls_to(self).merge_from(impl_of(other), add_id);
    });
    result.override(methods.check_compatible_for_merge, [](auto self, const void* other) {
        checked(self).check_compatible_for_merge(impl_to_merge(impl_of(other)));
    });

    result.override(methods.search, [](auto self, idx_t n, const float* x, idx_t k,
                                       float* distances, idx_t* labels, const void* params) {
        calls_to(self).search(n, x, {k, distances, labels, nullptr, true}, params_of(params));
    });
    result.override(methods.search_and_reconstruct, [](auto self, idx_t n, const float* x, idx_t k,
                                                       float* distances, idx_t* labels, float* rows,
                                                       const void* params) {
        calls_to(self).search(n, x, {k, distances, labels, rows}, params_of(params));
    });
    result.override(methods.range_search, [](auto self, idx_t n, const float* x, float radius,
                                             void* out, const void* params) {
        write_matches(calls_to(self).range_search(n, x, radius, params_of(params)), output_of(out));
    });
    result.override(methods.search1, [](auto...) { unsupported("search1", kSearchInstead); });
    result.override(methods.get_distance_computer, [](auto self) {
        return make_distance_computer(of<IndexPatch>(self).impl().distances());
    });

    result.override(methods.reconstruct, [](auto self, idx_t id, float* out) {
        calls_to(self).reconstruct(1, &id, out);
    });
    result.override(methods.reconstruct_batch,
                    [](auto self, auto... all) { calls_to(self).reconstruct(all...); });
    result.override(methods.reconstruct_n,
                    [](auto self, auto... all) { checked(self).reconstruct_n(all...); });
    result.override(methods.compute_residual_n,
                    [](auto self, idx_t n, const float* x, float* out, const idx_t* ids) {
                        checked(self).compute_residuals(n, x, ids, out);
                    });
    result.override(methods.sa_code_size,
                    [](auto self) { return of<IndexPatch>(self).impl().code_size(); });
    result.override(methods.sa_encode,
                    [](auto self, auto... all) { checked(self).encode(all...); });
    result.override(methods.sa_decode,
                    [](auto self, auto... all) { checked(self).decode(all...); });
    return result;
}

IndexPatch::IndexPatch(void* object, const Spec& spec) : VtablePatch(object) {
    index::d(object) = static_cast<int>(spec.d);
    sync_index_fields(object, 0, false);
}

void sync_index_fields(void* object, size_t ntotal, bool trained) {
    index::ntotal(object) = static_cast<idx_t>(ntotal);
    index::is_trained(object) = trained;
}

}  // namespace faiss_bebr::wheel
