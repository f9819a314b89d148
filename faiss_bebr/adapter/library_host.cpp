#include "faiss_bebr/adapter/library_host.h"

#include <faiss/IndexFlatCodes.h>
#include <faiss/IndexHNSW.h>
#include <faiss/IndexIDMap.h>
#include <faiss/IndexIVF.h>
#include <faiss/IndexNSG.h>
#include <faiss/IndexPreTransform.h>
#include <faiss/IndexRefine.h>
#include <faiss/IndexRowwiseMinMax.h>
#include <faiss/clone_index.h>
#include <faiss/impl/ThreadedIndex.h>
#include <faiss/impl/io.h>
#include <faiss/index_factory.h>
#include <faiss/index_io.h>

#include <algorithm>
#include <type_traits>
#include <typeinfo>
#include <utility>

#include "faiss_bebr/adapter/copy_on_write.h"
#include "faiss_bebr/adapter/forwarding.h"
#include "faiss_bebr/adapter/new_index.h"
#include "faiss_bebr/adapter/stock_io.h"
#include "faiss_bebr/adapter/vectors.h"
#include "faiss_bebr/adapter/wrappers.h"
#include "faiss_bebr/base/error.h"

namespace faiss_bebr {

namespace {

faiss::Index* as_index(const void* index) {
    return static_cast<faiss::Index*>(const_cast<void*>(index));
}

OwnedIndex own(faiss::Index* index) {
    return {index, [](void* owned) { delete as_index(owned); }};
}

void** slot(faiss::Index*& child) {
    return reinterpret_cast<void**>(&child);
}

/// Shards and replicas keep their list of indexes protected.
struct ThreadedChildren : faiss::ThreadedIndex<faiss::Index> {
    static void list(faiss::ThreadedIndex<faiss::Index>& index, IndexFields& node) {
        for (auto& child : index.*(&ThreadedChildren::indices_)) {
            node.children.push_back(slot(child.first));
        }
    }
};

/// What Host::take_over_wrapper makes of a Class.
template <class Class>
using TakenOver = std::conditional_t<
    std::is_base_of_v<faiss::IndexRefine, Class>, Refined<Class>,
    std::conditional_t<std::is_same_v<faiss::IndexPreTransform, Class>, Untrained<Class>, Class>>;

/// If `index` is exactly one of these wrappers, a copy that does not own its children. Otherwise
/// null.
template <class Class, class... Others>
faiss::Index* shadow_among(const faiss::Index& index) {
    constexpr bool kRefines = std::is_base_of_v<faiss::IndexRefine, Class>;
    if (typeid(index) == typeid(Class) || typeid(index) == typeid(TakenOver<Class>)) {
        auto* copy = new Class(static_cast<const Class&>(index));
        copy->own_fields = false;
        if constexpr (kRefines) {
            copy->own_refine_index = false;
        }
        return copy;
    }
    if constexpr (sizeof...(Others) > 0) {
        return shadow_among<Others...>(index);
    }
    return nullptr;
}

/// Replaces `index` if it is exactly a Class.
template <class Class>
void take_over_if(faiss::Index*& index) {
    if (typeid(*index) == typeid(Class)) {
        delete std::exchange(index, new TakenOver<Class>(static_cast<Class&>(*index)));
    }
}

template <class Vector>
auto* resized(Vector& vector, size_t size) {
    owned_values(vector).resize(size);
    refresh(vector);
    return vector.data();
}

faiss::Index* shadow_of(const faiss::Index& index) {
    if (const auto* lists = dynamic_cast<const faiss::IndexIVF*>(&index)) {
        faiss::IndexIVF* copy = faiss::Cloner().clone_IndexIVF(lists);
        copy->own_fields = copy->own_invlists = false;
        return copy;
    }
    faiss::Index* copy = shadow_among<
#if FAISS_BEBR_FAISS_SINCE(1, 13, 2)
        faiss::IndexRefinePanorama,
#endif
        faiss::IndexRefine, faiss::IndexRefineFlat, faiss::IndexPreTransform, faiss::IndexIDMap,
        faiss::IndexIDMap2, faiss::IndexRowwiseMinMax, faiss::IndexRowwiseMinMaxFP16,
        faiss::IndexNSGFlat>(index);
    require(copy != nullptr, "an RBE index cannot be saved or cloned inside the class ",
            typeid(index).name());
    return copy;
}

/// Whether faiss::clone_index makes a better copy than a file does.
bool clones_well([[maybe_unused]] const faiss::Index& index) {
#if FAISS_BEBR_FAISS_SINCE(1, 8, 0)
    return true;
#else
    // These releases cannot clone IndexRefine, and make a graph that they then cannot save. A file
    // loses the settings for training, so it is worse for these two.
    const auto* lists = dynamic_cast<const faiss::IndexIVF*>(&index);
    const auto* transform = dynamic_cast<const faiss::IndexPreTransform*>(&index);
    return (lists != nullptr && dynamic_cast<faiss::IndexFlat*>(lists->quantizer) != nullptr) ||
           (transform != nullptr && !transform->is_trained);
#endif
}

bool* by_residual_of(faiss::IndexIVF& index) {
#if FAISS_BEBR_FAISS_SINCE(1, 8, 0)
    return &index.by_residual;
#else
    auto* ours = dynamic_cast<ByResidual*>(&index);
    return ours != nullptr ? &ours->by_residual : nullptr;
#endif
}

class LibraryHost : public Host {
public:
    IndexFields inspect(const void* address) const override {
        faiss::Index* index = as_index(address);
        IndexFields node;
        node.d = &index->d;
        node.ntotal = &index->ntotal;
        node.is_trained = &index->is_trained;
        node.metric = index->metric_type;
        node.mapped_codes = mapped_codes(*index);

        if (auto* lists = dynamic_cast<faiss::IndexIVF*>(index)) {
            node.role = Role::StockIVF;
            node.children = {slot(lists->quantizer)};
            node.quantizer_trains_alone = &lists->quantizer_trains_alone;
            node.by_residual = by_residual_of(*lists);
        }
        if (auto* owner = dynamic_cast<ImplOwner*>(index)) {
            node.role = Role::Ours;
            node.impl = &owner->impl();
        } else if (auto* map = dynamic_cast<faiss::IndexIDMap*>(index)) {
            node.role = Role::IdMap;
            node.id_map = {map->id_map.data(), map->id_map.size(), nullptr};
            node.children = {slot(map->index)};
            auto* two_way = dynamic_cast<faiss::IndexIDMap2*>(index);
            node.rev_map = two_way != nullptr ? &two_way->rev_map : nullptr;
        } else if (auto* transform = dynamic_cast<faiss::IndexPreTransform*>(index)) {
            node.role = Role::Transform;
            node.children = {slot(transform->index)};
            node.has_untrained_transform =
                std::any_of(transform->chain.begin(), transform->chain.end(),
                            [](const faiss::VectorTransform* step) { return !step->is_trained; });
        } else if (auto* refine = dynamic_cast<faiss::IndexRefine*>(index)) {
            node.role = Role::Refine;
            node.children = {slot(refine->base_index), slot(refine->refine_index)};
            node.owns_children = {&refine->own_fields, &refine->own_refine_index};
        } else if (auto* graph = dynamic_cast<faiss::IndexHNSW*>(index)) {
            node.children = {slot(graph->storage)};
        } else if (auto* scaled = dynamic_cast<faiss::IndexRowwiseMinMaxBase*>(index)) {
            node.role = Role::Holder;
            node.children = {slot(scaled->index)};
        } else if (auto* nsg = dynamic_cast<faiss::IndexNSG*>(index)) {
            node.role = Role::Holder;
            node.children = {slot(nsg->storage)};
        } else if (auto* threaded = dynamic_cast<faiss::ThreadedIndex<faiss::Index>*>(index)) {
            ThreadedChildren::list(*threaded, node);
        }
        return node;
    }

    OwnedIndex make(const Shape& shape, OwnedIndex quantizer) const override {
        if (shape.kind == IndexKind::Flat) {
            return own(new_flat_index(shape.spec));
        }
        if (shape.kind == IndexKind::HNSW) {
            return own(new_hnsw_index(shape.spec, shape.M));
        }
        faiss::IndexIVF* ivf = new_ivf_index(shape.spec, shape.nlist);
        ivf->quantizer = release(std::move(quantizer));
        ivf->own_fields = true;
        return own(ivf);
    }

    OwnedIndex shadow(const void* index) const override { return own(shadow_of(*as_index(index))); }

    void copy_settings(const void* from, void* to) const override {
        as_index(to)->verbose = as_index(from)->verbose;
        as_index(to)->metric_arg = as_index(from)->metric_arg;
        if (auto* lists = dynamic_cast<faiss::IndexIVF*>(as_index(to))) {
            auto& original = dynamic_cast<faiss::IndexIVF&>(*as_index(from));
            lists->cp = original.cp;
            lists->clustering_index = original.clustering_index;
            lists->parallel_mode = original.parallel_mode;
            *by_residual_of(*lists) = *by_residual_of(original);
        }
    }

    bool can_map() const override { return FAISS_BEBR_FAISS_SINCE(1, 11, 0); }

    void* copy_on_write(void* index) const override {
        return faiss_bebr::copy_on_write(as_index(index));
    }

    void* take_over_wrapper(void* address) const override {
        faiss::Index* index = as_index(address);
        take_over_if<faiss::IndexPreTransform>(index);
        take_over_if<faiss::IndexRefine>(index);
        take_over_if<faiss::IndexRefineFlat>(index);
#if FAISS_BEBR_FAISS_SINCE(1, 13, 2)
        take_over_if<faiss::IndexRefinePanorama>(index);
#endif
        return index;
    }

    ReadLimits read_limits() const override {
#if FAISS_BEBR_FAISS_SINCE(1, 14, 2)
        return {faiss::get_deserialization_vector_byte_limit(),
                faiss::get_deserialization_loop_limit()};
#else
        return {};
#endif
    }

    size_t plain_code_size(const void* index) const override {
        const auto* flat = dynamic_cast<const faiss::IndexFlatCodes*>(as_index(index));
        return flat != nullptr && has_plain_codes(typeid(*flat)) ? flat->code_size : 0;
    }

    uint8_t* resize_codes(void* index, size_t bytes) const override {
        return resized(dynamic_cast<faiss::IndexFlatCodes&>(*as_index(index)).codes, bytes);
    }

    idx_t* resize_id_map(void* index, size_t size) const override {
        return resized(dynamic_cast<faiss::IndexIDMap&>(*as_index(index)).id_map, size);
    }

    void add(void* index, size_t n, const float* x) const override {
        as_index(index)->add(static_cast<idx_t>(n), x);
    }

    void encode(const void* index, size_t n, const float* x, uint8_t* codes) const override {
        as_index(index)->sa_encode(static_cast<idx_t>(n), x, codes);
    }

    void train(void* index, size_t n, const float* x) const override {
        as_index(index)->train(static_cast<idx_t>(n), x);
    }

    void search(const void* index, size_t n, const float* x, const SearchOutput& out,
                const void* params) const override {
        as_index(index)->search(static_cast<idx_t>(n), x, out.k, out.distances, out.labels,
                                static_cast<const faiss::SearchParameters*>(params));
    }

    void apply_transforms(const void* index, size_t n, const float* x, size_t d,
                          float* out) const override {
        const auto& transforms = dynamic_cast<const faiss::IndexPreTransform&>(*as_index(index));
        take_transformed(transforms.apply_chain(static_cast<idx_t>(n), x), x, n * d, out);
    }

    void check_compatible_for_merge(const void* index, const void* other) const override {
        as_index(index)->check_compatible_for_merge(*as_index(other));
    }

    void merge_from(void* index, void* other, idx_t add_id) const override {
        as_index(index)->merge_from(*as_index(other), add_id);
    }

    void reconstruct(const void* index, size_t n, float* out) const override {
        as_index(index)->reconstruct_n(0, static_cast<idx_t>(n), out);
    }

    OwnedIndex stock_factory(int d, const std::string& description, int metric) const override {
        return own(
            faiss::index_factory(d, description.c_str(), static_cast<faiss::MetricType>(metric)));
    }

    OwnedIndex stock_clone(const void* index) const override {
        if (!clones_well(*as_index(index))) {
            faiss::VectorIOWriter writer;
            faiss::write_index(as_index(index), &writer);
            faiss::VectorIOReader reader;
            reader.data = std::move(writer.data);
            return own(faiss::read_index(&reader));
        }
        return own(faiss::clone_index(as_index(index)));
    }

    void stock_write(const void* index, const Sink& sink) const override {
        faiss_bebr::stock_write(as_index(index), sink);
    }

    OwnedIndex stock_read(const StockInput& input) const override {
        return own(faiss_bebr::stock_read(input));
    }
};

}  // namespace

const Host& library_host() {
    static const LibraryHost host;
    return host;
}

}  // namespace faiss_bebr
