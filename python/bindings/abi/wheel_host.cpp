#include "python/bindings/abi/wheel_host.h"

#include <malloc.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>

#include "python/bindings/abi/copy_on_write.h"
#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/index_methods.h"
#include "python/bindings/abi/index_patch.h"
#include "python/bindings/abi/indexes.h"
#include "python/bindings/abi/stock.h"
#include "python/bindings/abi/wrappers.h"

namespace faiss_bebr {

namespace {

using namespace wheel;

/// An entry of faiss::ThreadedIndex::indices_.
struct Shard {
    void* index;
    void* worker;
};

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
    void* take_over_wrapper(void* object) const override {
        (refine_.contains(object) ? take_over_refine : take_over_transform)(object);
        return object;
    }
    ReadLimits read_limits() const override { return wheel::read_limits(); }

    size_t plain_code_size(const void* object) const override {
        return flat_codes_.contains(object) && has_plain_codes(type_of(object))
                   ? index_methods().sa_code_size(object)
                   : 0;
    }
    uint8_t* resize_codes(void* object, size_t bytes) const override {
        MaybeOwnedVector<uint8_t>& codes = flat::codes(object);
        codes.own();
        codes.owned_data.resize(bytes);
        codes.show_owned_data();
        return codes.c_ptr;
    }
    idx_t* resize_id_map(void* object, size_t size) const override {
        wrapper::id_map.own(object);
        wrapper::id_map.values(object).resize(size);
        wrapper::id_map.refresh(object);
        return wrapper::id_map.values(object).data();
    }

    void add(void* object, size_t n, const float* x) const override {
        index_methods().add(object, static_cast<idx_t>(n), x);
    }
    void encode(const void* object, size_t n, const float* x, uint8_t* codes) const override {
        index_methods().sa_encode(object, static_cast<idx_t>(n), x, codes);
    }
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
            if (id_map2_.contains(object)) {
                node.rev_map =
                    &wrapper::id_map.next_member<std::unordered_map<idx_t, idx_t>>(object);
            }
        } else if (transform_.contains(object)) {
            node.role = Role::Transform;
            node.children = {&wrapper::transformed_index(object)};
            const std::vector<void*>& chain = wrapper::chain(object);
            node.has_untrained_transform =
                std::any_of(chain.begin(), chain.end(),
                            [](const void* step) { return !wrapper::transform_is_trained(step); });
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
    Class id_map2_{"IndexIDMap2Template<Index>"};
    Class flat_codes_{"IndexFlatCodes"};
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
