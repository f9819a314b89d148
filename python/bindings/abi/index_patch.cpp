#include "python/bindings/abi/index_patch.h"

#include "python/bindings/abi/distance_computer.h"
#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/index_methods.h"
#include "python/bindings/abi/indexes.h"
#include "python/bindings/abi/search_arguments.h"

namespace faiss_bebr::wheel {

IndexImpl* impl_of(const void* index) {
    const bool ours =
        index != nullptr && (flat_class().contains(index) || ivf_class().contains(index) ||
                             hnsw_class().contains(index));
    return ours ? &static_cast<IndexPatch&>(VtablePatch::of(index)).impl() : nullptr;
}

IndexCalls calls_of(const void* index) {
    require(impl_of(index) != nullptr, "the index is not an RBE index");
    return static_cast<IndexPatch&>(VtablePatch::of(index)).calls();
}

IndexCalls IndexPatch::calls() const {
    PublicFields fields{index::d(object()), index::metric_type(object()), index::ntotal(object())};
    if (impl_->kind() == IndexKind::IVF && ivf::invlists(object()) != nullptr) {
        fields.nlist = ivf::nlist(object());
        fields.code_size = ivf::code_size(object());
        fields.nlist_of_invlists = invlists::nlist(ivf::invlists(object()));
        fields.code_size_of_invlists = invlists::code_size(ivf::invlists(object()));
    }
    return {*impl_, fields};
}

Subclass IndexPatch::subclass(const std::string& name, const std::string& base) {
    const IndexMethods& methods = index_methods();
    Subclass result(name, base);
    result.override<&IndexPatch::train>(methods.train);
    result.override<&IndexPatch::train_with_queries>(methods.train_with_queries);
    result.override<&IndexPatch::add>(methods.add);
    result.override<&IndexPatch::add_with_ids>(methods.add_with_ids);
    result.override<&IndexPatch::add_sa_codes>(methods.add_sa_codes);
    result.override<&IndexPatch::reset>(methods.reset);
    result.override<&IndexPatch::remove_ids>(methods.remove_ids);
    result.override<&IndexPatch::merge_from>(methods.merge_from);
    result.override<&IndexPatch::check_compatible_for_merge>(methods.check_compatible_for_merge);
    result.override<&IndexPatch::search>(methods.search);
    result.override<&IndexPatch::search1>(methods.search1);
    result.override<&IndexPatch::range_search>(methods.range_search);
    result.override<&IndexPatch::search_and_reconstruct>(methods.search_and_reconstruct);
    result.override<&IndexPatch::reconstruct>(methods.reconstruct);
    result.override<&IndexPatch::reconstruct_batch>(methods.reconstruct_batch);
    result.override<&IndexPatch::reconstruct_n>(methods.reconstruct_n);
    result.override<&IndexPatch::compute_residual_n>(methods.compute_residual_n);
    result.override<&IndexPatch::get_distance_computer>(methods.get_distance_computer);
    result.override<&IndexPatch::sa_code_size>(methods.sa_code_size);
    result.override<&IndexPatch::sa_encode>(methods.sa_encode);
    result.override<&IndexPatch::sa_decode>(methods.sa_decode);
    return result;
}

IndexPatch::IndexPatch(void* object, const Spec& spec) : VtablePatch(object) {
    index::d(object) = static_cast<int>(spec.d);
    sync_index_fields(object, 0, false);
}

void IndexPatch::train(idx_t n, const float* x) {
    train_with_queries(n, x, 0, nullptr);
}

void IndexPatch::train_with_queries(idx_t n, const float* x, idx_t query_count,
                                    const float* queries) {
    calls().checked().train(n, x, query_count, queries);
}

void IndexPatch::add(idx_t n, const float* x) {
    calls().checked().add(n, x, nullptr);
}

void IndexPatch::add_with_ids(idx_t n, const float* x, const idx_t* ids) {
    calls().checked().add(n, x, ids);
}

void IndexPatch::add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) {
    calls().checked().add_codes(n, codes, ids);
}

void IndexPatch::reset() {
    calls().reset();
}

size_t IndexPatch::remove_ids(const void* selector) {
    return calls().remove_ids(selector_of(selector));
}

void IndexPatch::merge_from(void* other, idx_t add_id) {
    calls().merge_from(impl_of(other), add_id);
}

void IndexPatch::check_compatible_for_merge(const void* other) const {
    calls().checked().check_compatible_for_merge(impl_to_merge(impl_of(other)));
}

void IndexPatch::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                        const void* parameters) const {
    calls().search(n, x, {k, distances, labels, nullptr, true}, params_of(parameters));
}

void IndexPatch::search1(const float* /*x*/, void* /*handler*/, void* /*parameters*/) const {
    unsupported("search1", kSearchInstead);
}

void IndexPatch::range_search(idx_t n, const float* x, float radius, void* result,
                              const void* parameters) const {
    write_matches(calls().range_search(n, x, radius, params_of(parameters)), output_of(result));
}

void IndexPatch::search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances,
                                        idx_t* labels, float* reconstructions,
                                        const void* parameters) const {
    calls().search(n, x, {k, distances, labels, reconstructions}, params_of(parameters));
}

void IndexPatch::reconstruct(idx_t id, float* out) const {
    calls().reconstruct(1, &id, out);
}

void IndexPatch::reconstruct_batch(idx_t n, const idx_t* ids, float* out) const {
    calls().reconstruct(n, ids, out);
}

void IndexPatch::reconstruct_n(idx_t first, idx_t n, float* out) const {
    calls().checked().reconstruct_n(first, n, out);
}

void IndexPatch::compute_residual_n(idx_t n, const float* x, float* residuals,
                                    const idx_t* ids) const {
    calls().checked().compute_residuals(n, x, ids, residuals);
}

void* IndexPatch::get_distance_computer() const {
    return make_distance_computer(impl_->distances());
}

size_t IndexPatch::sa_code_size() const {
    return impl_->code_size();
}

void IndexPatch::sa_encode(idx_t n, const float* x, uint8_t* codes) const {
    calls().checked().encode(n, x, codes);
}

void IndexPatch::sa_decode(idx_t n, const uint8_t* codes, float* x) const {
    calls().checked().decode(n, codes, x);
}

void sync_index_fields(void* object, size_t ntotal, bool trained) {
    index::ntotal(object) = static_cast<idx_t>(ntotal);
    index::is_trained(object) = trained;
}

}  // namespace faiss_bebr::wheel
