#include "python/bindings/abi/wheel_host.h"

#include <malloc.h>

#include <cstdlib>
#include <cstring>
#include <new>

#include "faiss_bebr/index/refined_range.h"
#include "faiss_bebr/index/refined_search.h"
#include "python/bindings/abi/copy_on_write.h"
#include "python/bindings/abi/edited_table.h"
#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/index_methods.h"
#include "python/bindings/abi/index_patch.h"
#include "python/bindings/abi/indexes.h"
#include "python/bindings/abi/search_arguments.h"
#include "python/bindings/abi/stock.h"

namespace faiss_bebr {

namespace {

using namespace wheel;

/// An entry of faiss::ThreadedIndex::indices_.
struct Shard {
    void* index;
    void* worker;
};

void search_refined(const void* object, idx_t n, const float* x, idx_t k, float* distances,
                    idx_t* labels, const void* parameters) {
    const QuantizerInfo second = quantizer_info(wrapper::refine_index(object));
    const RefinedSearch refined{second.centroids, second.ntotal, second.d, second.metric,
                                wrapper::k_factor(object)};
    if (parameters != nullptr || !index::is_trained(object) ||
        second.metric != index::metric_type(object) || !refined.takes(n, k)) {
        return EditedTable::stock(index_methods().search, object)(object, n, x, k, distances,
                                                                  labels, parameters);
    }
    refined.search(n, x, k, distances, labels, [&](auto... all) {
        index_methods().search(wrapper::base_index(object), n, x, all..., nullptr);
    });
}

void search_refined_range(const void* object, idx_t n, const float* x, float radius, void* result,
                          const void* parameters) {
    const RefinedRange range(radius);
    EditedTable::stock(index_methods().range_search, object)(object, n, x, radius, result,
                                                             parameters);
    range.sift(static_cast<Metric>(index::metric_type(object)), output_of(result));
}

class WheelHost final : public Host {
public:
    IndexFields inspect(const void* object) const override {
        IndexFields node;
        node.d = &index::d(object);
        node.ntotal = &index::ntotal(object);
        node.is_trained = &index::is_trained(object);
        node.metric = index::metric_type(object);
        node.mapped_codes = mapped_codes(object);
        find_children(object, node);
        if (IndexImpl* impl = impl_of(object)) {
            node.role = Role::Ours;
            node.impl = impl;
        }
        return node;
    }

    OwnedIndex make(const Shape& shape, OwnedIndex quantizer) const override {
        if (shape.kind == IndexKind::Flat) {
            return make_flat(shape.spec);
        }
        if (shape.kind == IndexKind::HNSW) {
            return make_hnsw(shape.spec, shape.M);
        }
        OwnedIndex lists = make_ivf(shape.spec, shape.nlist, quantizer.get());
        ivf::own_fields(lists.get()) = quantizer.release() != nullptr;
        return lists;
    }

    OwnedIndex shadow(const void* object) const override {
        const size_t size = malloc_usable_size(const_cast<void*>(object));
        OwnedIndex copy(std::malloc(size), [](void* bytes) { std::free(bytes); });
        if (!copy) {
            throw std::bad_alloc();
        }
        std::memcpy(copy.get(), object, size);
        return copy;
    }

    void copy_settings(const void* from, void* to) const override {
        index::verbose(to) = index::verbose(from);
        index::metric_arg(to) = index::metric_arg(from);
        if (ivf_.contains(to)) {
            // faiss::ClusteringParameters is plain data, and clustering_index comes after it.
            std::memcpy(static_cast<void*>(&ivf::cp(to)), &ivf::cp(from),
                        *ivf::clustering_index.offset - *ivf::cp.offset);
            ivf::clustering_index(to) = ivf::clustering_index(from);
            ivf::parallel_mode(to) = ivf::parallel_mode(from);
            ivf::by_residual(to) = ivf::by_residual(from);
        }
    }

    bool can_map() const override { return true; }
    void* copy_on_write(void* object) const override {
        wheel::copy_on_write(object);
        return object;
    }
    void* take_over_refine(void* object) const override {
        EditedTable::give_to(object, [](EditedTable& table) {
            table.replace(index_methods().search, search_refined);
            table.replace(index_methods().range_search, search_refined_range);
        });
        return object;
    }
    ReadLimits read_limits() const override { return wheel::read_limits(); }

    void train(void* object, size_t n, const float* x) const override {
        index_methods().train(object, static_cast<idx_t>(n), x);
    }
    void search(const void* object, size_t n, const float* x, const SearchOutput& out,
                const void* params) const override {
        index_methods().search(object, static_cast<idx_t>(n), x, out.k, out.distances, out.labels,
                               params);
    }
    void apply_transforms(const void* object, size_t n, const float* x, size_t d,
                          float* out) const override {
        take_transformed(apply_chain_(object, static_cast<idx_t>(n), x), x, n * d, out);
    }
    void check_compatible_for_merge(const void* object, const void* other) const override {
        index_methods().check_compatible_for_merge(object, other);
    }
    void merge_from(void* object, void* other, idx_t add_id) const override {
        index_methods().merge_from(object, other, add_id);
    }
    void reconstruct(const void* object, size_t n, float* out) const override {
        index_methods().reconstruct_n(object, 0, static_cast<idx_t>(n), out);
    }

    OwnedIndex stock_factory(int d, const std::string& description, int metric) const override {
        return wheel::stock_factory(d, description, metric);
    }
    OwnedIndex stock_clone(const void* object) const override { return wheel::stock_clone(object); }
    void stock_write(const void* object, const Sink& sink) const override {
        wheel::stock_write(object, sink);
    }
    OwnedIndex stock_read(const StockInput& input) const override {
        return wheel::stock_read(input);
    }

private:
    void find_children(const void* object, IndexFields& node) const {
        if (ivf_.contains(object)) {
            node.role = Role::StockIVF;
            node.children = {&ivf::quantizer(object)};
            node.quantizer_trains_alone = &ivf::quantizer_trains_alone(object);
            node.by_residual = &ivf::by_residual(object);
        } else if (id_map_.contains(object)) {
            node.role = Role::IdMap;
            node.id_map = wrapper::id_map.view(object);
            node.children = {&wrapper::id_map_index(object)};
        } else if (transform_.contains(object)) {
            node.role = Role::Transform;
            node.children = {&wrapper::transformed_index(object)};
        } else if (refine_.contains(object)) {
            node.role = Role::Refine;
            node.children = {&wrapper::base_index(object), &wrapper::refine_index(object)};
            node.owns_children = {&wrapper::own_base_index(object),
                                  &wrapper::own_refine_index(object)};
        } else if (hnsw_.contains(object)) {
            node.children = {&hnsw::storage(object)};
        } else if (min_max_.contains(object)) {
            node.role = Role::Holder;
            node.children = {&wrapper::scaled_index(object)};
        } else if (nsg_.contains(object)) {
            node.role = Role::Holder;
            node.children = {&wrapper::nsg_storage(object)};
        } else if (threaded_.contains(object)) {
            for (Shard& shard : member_after<std::vector<Shard>>(wrapper::own_indices(object))) {
                node.children.push_back(&shard.index);
            }
        }
    }

    Class ivf_{"IndexIVF"};
    Class hnsw_{"IndexHNSW"};
    Class nsg_{"IndexNSG"};
    Class id_map_{"IndexIDMapTemplate<Index>"};
    Class transform_{"IndexPreTransform"};
    Class refine_{"IndexRefine"};
    Class min_max_{"IndexRowwiseMinMaxBase"};
    Class threaded_{"ThreadedIndex<Index>"};

    using ApplyChain = const float*(const void*, idx_t, const float*);
    ApplyChain* apply_chain_ =
        symbol<ApplyChain>("_ZNK5faiss17IndexPreTransform11apply_chainElPKf");
};

}  // namespace

const Host& wheel_host() {
    static const WheelHost instance;
    return instance;
}

void set_inner_index(void* id_map_index, void* index) {
    wrapper::id_map_index(id_map_index) = index;
}

}  // namespace faiss_bebr
