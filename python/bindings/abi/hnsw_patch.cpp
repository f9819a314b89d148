#include <utility>

#include "faiss_bebr/base/pages.h"
#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/index_patch.h"
#include "python/bindings/abi/indexes.h"
#include "python/bindings/abi/stock.h"

namespace faiss_bebr::wheel {

namespace {

using Neighbors = MaybeOwnedVector<int32_t>;

void make_owned(Neighbors& neighbors, std::vector<int32_t> values) {
    neighbors = {true, std::move(values), nullptr, 0, nullptr, nullptr, 0};
    neighbors.show_owned_data();
}

class HNSWPatch final : public HostPatch<HostHNSW> {
public:
    HNSWPatch(void* object, const Spec& spec, size_t M)
        : HostPatch(object, spec),
          hnsw_(make_hnsw_impl(spec, M, *this)),
          storage_(hnsw::storage(object)) {
        impl_ = hnsw_;
        hnsw::ef_search(object) = HNSWImpl::kStandInEf;
        // The storage keeps the impl alive, in case the user takes it over with own_fields.
        const auto release = [graph = hnsw_](const IndexImpl* view) { delete view; };
        patch_flat_view(storage_, spec, {hnsw_->storage().release(), release});
    }

    void permute_entries(const idx_t* order) {
        calls().checked();
        hnsw_->permute(order);
        calls().entries_were_permuted(order);
    }

private:
    void sync_fields(size_t ntotal, bool trained) override {
        HostPatch::sync_fields(ntotal, trained);
        if (hnsw::storage(object()) == storage_) {
            sync_index_fields(storage_, ntotal, trained);
        }
    }

    void get_settings(HNSWSettings& out) const override {
        out.cum_nneighbor_per_level = hnsw::cum_nneighbor_per_level(object());
        out.entry_point = hnsw::entry_point(object());
        out.max_level = hnsw::max_level(object());
        out.ef_construction = hnsw::ef_construction(object());
        out.ef_search = hnsw::ef_search(object());
    }

    void set_settings(const HNSWSettings& settings) override {
        hnsw::levels.refresh(object());
        hnsw::offsets.refresh(object());
        hnsw::cum_nneighbor_per_level(object()) = settings.cum_nneighbor_per_level;
        hnsw::entry_point(object()) = settings.entry_point;
        hnsw::max_level(object()) = settings.max_level;
        hnsw::ef_construction(object()) = settings.ef_construction;
        hnsw::ef_search(object()) = settings.ef_search;
    }

    int& ef_search() const override { return hnsw::ef_search(object()); }
    std::vector<int32_t>& levels() override { return hnsw::levels.values(object()); }
    std::vector<size_t>& offsets() override { return hnsw::offsets.values(object()); }

    Span<int32_t> neighbors() const override {
        const Neighbors& neighbors = hnsw::neighbors(object());
        return {neighbors.c_ptr, neighbors.c_size, neighbors.owner};
    }

    int32_t* resize_neighbors(size_t size) override {
        Neighbors& neighbors = hnsw::neighbors(object());
        if (neighbors.is_owned) {
            resize_sparingly(neighbors.owned_data, size, -1);
            neighbors.show_owned_data();
        } else {
            make_owned(neighbors,
                       resized_copy({neighbors.c_ptr, neighbors.c_size, nullptr}, size, -1));
        }
        return neighbors.c_ptr;
    }

    void assign_neighbors(const Span<int32_t>& from) override {
        Neighbors& neighbors = hnsw::neighbors(object());
        if (from.owner) {
            auto* data = const_cast<int32_t*>(from.data);
            neighbors = {false, {}, data, from.size, from.owner, data, from.size};
        } else {
            make_owned(neighbors, resized_copy(from, from.size, -1));
        }
    }

    void count_work(size_t queries, size_t distances, size_t hops) const override {
        stats::count(stats::hnsw_queries(stats_), queries);
        stats::count(stats::hnsw_distances(stats_), distances);
        stats::count(stats::hnsw_hops(stats_), hops);
    }

    std::shared_ptr<HNSWImpl> hnsw_;
    void* storage_;
    void* stats_ = symbol("_ZN5faiss10hnsw_statsE");
};

Subclass make_hnsw_class() {
    Subclass result = IndexPatch::subclass("IndexHNSWRBE", "IndexHNSW");
    result.override(
        Method<void(const idx_t*)>("IndexHNSW", "_ZN5faiss9IndexHNSW15permute_entriesEPKl"),
        [](auto self, const idx_t* order) {
            VtablePatch::of<HNSWPatch>(self).permute_entries(order);
        });
    return result;
}

}  // namespace

const Subclass& hnsw_class() {
    static const Subclass& instance = keep(make_hnsw_class());
    return instance;
}

OwnedIndex make_hnsw(const Spec& spec, size_t M) {
    OwnedIndex index = stock_factory(1, concat("HNSW", M), static_cast<int>(spec.metric));
    VtablePatch::attach(std::make_unique<HNSWPatch>(index.get(), spec, M), hnsw_class());
    return index;
}

}  // namespace faiss_bebr::wheel
