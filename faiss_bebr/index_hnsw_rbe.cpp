#include "faiss_bebr/index_hnsw_rbe.h"

#include <algorithm>
#include <mutex>
#include <utility>
#include <vector>

#include "faiss_bebr/adapter/new_index.h"
#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/adapter/vectors.h"
#include "faiss_bebr/base/fork.h"
#include "faiss_bebr/base/pages.h"
#include "faiss_bebr/index/hnsw/hnsw_impl.h"

namespace faiss_bebr {

namespace {

#if FAISS_BEBR_FAISS_SINCE(1, 11, 0)

using Neighbors = faiss::MaybeOwnedVector<int32_t>;

struct NeighborsOwner : faiss::MaybeOwnedVectorOwner {
    std::shared_ptr<const void> owner;
};

void resize(Neighbors& neighbors, size_t size) {
    if (neighbors.is_owned) {
        resize_sparingly(neighbors.owned_data, size, -1);
        neighbors.resize(size);  // Updates its own pointer and size.
    } else {
        neighbors = resized_copy({neighbors.data(), neighbors.size(), nullptr}, size, -1);
    }
}

std::shared_ptr<const void> owner_of(const Neighbors& neighbors) {
    return neighbors.owner;
}

Neighbors neighbors_from(const Span<int32_t>& neighbors) {
    if (!neighbors.owner) {
        return resized_copy(neighbors, neighbors.size, -1);
    }
    auto owner = std::make_shared<NeighborsOwner>();
    owner->owner = neighbors.owner;
    return Neighbors::create_view(const_cast<int32_t*>(neighbors.data), neighbors.size, owner);
}

#else

using Neighbors = std::vector<int32_t>;

void resize(Neighbors& neighbors, size_t size) {
    resize_sparingly(neighbors, size, -1);
}

std::shared_ptr<const void> owner_of(const Neighbors& /*neighbors*/) {
    return nullptr;
}

Neighbors neighbors_from(const Span<int32_t>& neighbors) {
    return resized_copy(neighbors, neighbors.size, -1);
}

#endif

class LibraryHNSW : public LibraryIndex<HostHNSW, faiss::IndexHNSW> {
public:
    LibraryHNSW(faiss::IndexHNSW& index, const std::unique_ptr<IndexRBE>& codes)
        : LibraryIndex(index), hnsw_(index.hnsw), codes_(codes) {}

    void sync_fields(size_t ntotal, bool trained) override {
        LibraryIndex::sync_fields(ntotal, trained);
        codes_->ntotal = index_.ntotal;
        codes_->is_trained = trained;
    }

    void get_settings(HNSWSettings& out) const override {
        out.cum_nneighbor_per_level = hnsw_.cum_nneighbor_per_level;
        out.entry_point = hnsw_.entry_point;
        out.max_level = hnsw_.max_level;
        out.ef_construction = hnsw_.efConstruction;
        out.ef_search = hnsw_.efSearch;
    }

    void set_settings(const HNSWSettings& settings) override {
        refresh(hnsw_.levels);
        refresh(hnsw_.offsets);
        hnsw_.cum_nneighbor_per_level = settings.cum_nneighbor_per_level;
        hnsw_.entry_point = settings.entry_point;
        hnsw_.max_level = settings.max_level;
        hnsw_.efConstruction = settings.ef_construction;
        hnsw_.efSearch = settings.ef_search;
    }

    int& ef_search() const override { return index_.hnsw.efSearch; }
    std::vector<int32_t>& levels() override { return owned_values(hnsw_.levels); }
    std::vector<size_t>& offsets() override { return owned_values(hnsw_.offsets); }

    Span<int32_t> neighbors() const override {
        return {hnsw_.neighbors.data(), hnsw_.neighbors.size(), owner_of(hnsw_.neighbors)};
    }

    int32_t* resize_neighbors(size_t size) override {
        resize(hnsw_.neighbors, size);
        return hnsw_.neighbors.data();
    }

    void assign_neighbors(const Span<int32_t>& neighbors) override {
        hnsw_.neighbors = neighbors_from(neighbors);
    }

    void count_work(size_t queries, size_t distances, [[maybe_unused]] size_t hops) const override {
        static ForkSafe<std::mutex> mutex;
        const std::lock_guard lock(mutex);
        faiss::hnsw_stats.n1 += queries;
        faiss::hnsw_stats.ndis += distances;
#if FAISS_BEBR_FAISS_SINCE(1, 9, 0)
        faiss::hnsw_stats.nhops += hops;
#endif
    }

private:
    faiss::HNSW& hnsw_;
    const std::unique_ptr<IndexRBE>& codes_;
};

}  // namespace

IndexHNSWRBE::IndexHNSWRBE(idx_t d, idx_t nbits, idx_t M, faiss::MetricType metric, idx_t planes)
    : IndexHNSWRBE(checked_spec(d, nbits, planes, metric),
                   translated([M] { return checked_M(M); })) {}

IndexHNSWRBE::IndexHNSWRBE(const Spec& spec, size_t M)
    : Forwarding(static_cast<int>(spec.d), static_cast<int>(M),
                 static_cast<faiss::MetricType>(spec.metric)) {
    describe(spec);
    hnsw.efSearch = HNSWImpl::kStandInEf;
    auto host = std::make_unique<LibraryHNSW>(*this, codes_);
    std::unique_ptr<HNSWImpl> graph = make_hnsw_impl(spec, M, *host);
    codes_.reset(new IndexRBE(spec, graph->storage()));
    storage = codes_.get();
    host_ = std::move(host);
    impl_ = std::move(graph);
}

void IndexHNSWRBE::permute_entries(const idx_t* perm) {
    translated([&] {
        dynamic_cast<HNSWImpl&>(calls().checked()).permute(perm);
        calls().entries_were_permuted(perm);
    });
}

faiss::Index* new_hnsw_index(const Spec& spec, size_t M) {
    return new IndexHNSWRBE(spec, M);
}

}  // namespace faiss_bebr
