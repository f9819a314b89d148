#include "faiss_bebr/index_ivf_rbe.h"

#include <faiss/IndexFlat.h>

#include <algorithm>
#include <mutex>
#include <type_traits>
#include <utility>

#include "faiss_bebr/adapter/copy_on_write.h"
#include "faiss_bebr/adapter/inverted_lists.h"
#include "faiss_bebr/adapter/new_index.h"
#include "faiss_bebr/adapter/translate.h"
#include "faiss_bebr/base/fork.h"
#include "faiss_bebr/index/ivf/ivf_impl.h"

namespace faiss_bebr {

namespace {

/// Whether `read` finds a value other than 0. False in a FAISS that lacks the field which it reads.
template <class Read>
bool is_set(const faiss::ClusteringParameters& cp, const Read& read) {
    if constexpr (std::is_invocable_v<Read, const faiss::ClusteringParameters&>) {
        return static_cast<bool>(read(cp));
    }
    return false;
}

bool uses_later_fields(const faiss::ClusteringParameters& cp) {
    return is_set(cp, [](const auto& p) -> decltype(p.init_method) { return p.init_method; }) ||
           is_set(cp,
                  [](const auto& p) -> decltype(p.early_stop_threshold) {
                      return p.early_stop_threshold;
                  }) ||
           is_set(cp,
                  [](const auto& p) -> decltype(p.use_super_kmeans) { return p.use_super_kmeans; });
}

class LibraryIVF : public LibraryIndex<HostIVF, IndexIVFRBE> {
public:
    using LibraryIndex::LibraryIndex;

    IVFSettings settings() const override {
        return {index_.nprobe, index_.max_codes, static_cast<DirectMapType>(index_.direct_map.type),
                index_.quantizer_trains_alone};
    }

    void set_settings(const IVFSettings& settings) override {
        index_.nprobe = settings.nprobe;
        index_.max_codes = settings.max_codes;
        index_.direct_map.type = static_cast<faiss::DirectMap::Type>(settings.direct_map);
        index_.quantizer_trains_alone = static_cast<char>(settings.quantizer_trains_alone);
    }

    void set_nlist(size_t nlist) override { index_.nlist = index_.invlists->nlist = nlist; }
    DirectMapTables direct_map() override {
        return {index_.direct_map.array, index_.direct_map.hashtable};
    }

    bool by_residual() const override { return index_.by_residual; }
    int parallel_mode() const override { return index_.parallel_mode; }

    bool has_own_lists() const override {
        const auto* view = dynamic_cast<const InvertedListsRBE*>(index_.invlists);
        return view != nullptr && view->shows(index_.impl());
    }

    void count_work(void* stats, size_t queries, size_t lists, size_t codes) const override {
        static ForkSafe<std::mutex> mutex;
        const std::lock_guard lock(mutex);
        auto* total =
            stats != nullptr ? static_cast<faiss::IndexIVFStats*>(stats) : &faiss::indexIVF_stats;
        total->nq += queries;
        total->nlist += lists;
        total->ndis += codes;
    }

    QuantizerInfo quantizer() const override { return quantizer_info(index_.quantizer); }

    void train_quantizer(size_t n, const float* x) override {
        // The metric only makes FAISS refuse plain k-means for inner products.
        index_.train_q1(n, x, index_.verbose, faiss::METRIC_L2);
    }

    std::optional<KMeansOptions> k_means_options() const override {
        const faiss::ClusteringParameters& cp = index_.cp;
        if (index_.clustering_index != nullptr || cp.int_centroids || uses_later_fields(cp)) {
            return std::nullopt;
        }
        return KMeansOptions{cp.niter,
                             cp.nredo,
                             cp.verbose,
                             cp.spherical,
                             cp.min_points_per_centroid,
                             cp.max_points_per_centroid,
                             cp.seed};
    }

    void fill_quantizer(size_t n, const float* centroids) override {
        if (!index_.quantizer->is_trained) {
            index_.quantizer->train(static_cast<idx_t>(n), centroids);
        }
        index_.quantizer->add(static_cast<idx_t>(n), centroids);
    }

    void reset_quantizer() override { index_.quantizer->reset(); }

    void search_quantizer(size_t n, const float* x, size_t k, float* distances, idx_t* labels,
                          const void* params) const override {
        index_.quantizer->search(static_cast<idx_t>(n), x, static_cast<idx_t>(k), distances, labels,
                                 static_cast<const faiss::SearchParameters*>(params));
    }

    void reconstruct_centroid(idx_t list, float* out) const override {
        index_.quantizer->reconstruct(list, out);
    }
};

}  // namespace

IndexIVFRBE::IndexIVFRBE(faiss::Index* quantizer, idx_t d, idx_t nlist, idx_t nbits,
                         faiss::MetricType metric, idx_t planes)
    : IndexIVFRBE(checked_spec(d, nbits, planes, metric),
                  translated([nlist] { return checked_nlist(nlist); })) {
    this->quantizer = quantizer;
    quantizer_trains_alone = translated(
        [&] { return accept_quantizer(impl_->spec(), static_cast<HostIVF&>(*host_).quantizer()); });
}

IndexIVFRBE::IndexIVFRBE(const Spec& spec, size_t nlist) {
    describe(spec);
    this->nlist = nlist;
    nprobe = IVFImpl::stand_in_nprobe(nlist);
    code_size = IVFImpl::list_code_size(spec);
    cp.niter = 10;  // as the other constructor of faiss::Level1Quantizer sets it
    cp.spherical = spec.metric == Metric::InnerProduct;

    auto host = std::make_unique<LibraryIVF>(*this);
    impl_ = make_ivf_impl(spec, nlist, *host);
    host_ = std::move(host);
    invlists = new InvertedListsRBE(static_cast<IVFImpl&>(*impl_), nlist, code_size);
    own_invlists = true;
}

IVFImpl& IndexIVFRBE::lists() const {
    return static_cast<IVFImpl&>(calls().checked());
}

#if FAISS_BEBR_FAISS_SINCE(1, 8, 0)
void IndexIVFRBE::train_encoder(idx_t /*n*/, const float* /*x*/, const idx_t* /*assign*/) {
    translated([] { unsupported("train_encoder", kTrainInstead); });
}

void IndexIVFRBE::add_core(idx_t n, const float* x, const idx_t* xids, const idx_t* precomputed_idx,
                           void* /*inverted_list_context*/) {
#else
void IndexIVFRBE::train_residual(idx_t /*n*/, const float* /*x*/) {
    translated([] { unsupported("train_residual", kTrainInstead); });
}

void IndexIVFRBE::add_core(idx_t n, const float* x, const idx_t* xids,
                           const idx_t* precomputed_idx) {
#endif
    translated([&] { lists().add_core(n, x, xids, precomputed_idx); });
}

#if FAISS_BEBR_FAISS_SINCE(1, 16, 0)
void IndexIVFRBE::train_ex(idx_t n, const void* x, faiss::NumericType numeric_type) {
    translated([&] { require(numeric_type == faiss::Float32, kFloat32Only); });
    train(n, static_cast<const float*>(x));
}

void IndexIVFRBE::train_encoded(idx_t /*n*/, const uint8_t* /*x*/, const faiss::Index* /*codec*/) {
    translated([] { unsupported("train_encoded", kDecodeInstead); });
}
#endif

void IndexIVFRBE::update_vectors(int nv, const idx_t* idx, const float* v) {
    translated([&] { lists().update_vectors(nv, idx, v); });
}

void IndexIVFRBE::search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* assign,
                                     const float* /*centroid_dis*/, float* distances, idx_t* labels,
                                     bool store_pairs, const faiss::SearchParametersIVF* params,
                                     faiss::IndexIVFStats* stats) const {
    translated([&] {
        calls().search(n, x, {k, distances, labels, nullptr, true},
                       params_of(params).with({assign, store_pairs, stats}));
    });
}

void IndexIVFRBE::range_search_preassigned(idx_t nx, const float* x, float radius,
                                           const idx_t* keys, const float* /*coarse_dis*/,
                                           faiss::RangeSearchResult* result, bool store_pairs,
                                           const faiss::SearchParametersIVF* params,
                                           faiss::IndexIVFStats* stats) const {
    translated([&] {
        const SearchParams ours = params_of(params).with({keys, store_pairs, stats});
        write_matches(calls().range_search(nx, x, radius, ours), output_of(result));
    });
}

void IndexIVFRBE::search_and_return_codes(idx_t n, const float* x, idx_t k, float* distances,
                                          idx_t* labels, uint8_t* codes, bool include_listno,
                                          const faiss::SearchParameters* params) const {
    translated([&] {
        SearchParams ours = params_of(params);
        ours.return_pairs = true;
        lists().search(n, x, {k, distances, labels}, ours);

        const size_t prefix = include_listno ? coarse_code_size() : 0;
        for (idx_t i = 0; i < n * k; i++, codes += prefix + code_size) {
            if (labels[i] < 0) {
                std::fill_n(codes, prefix + code_size, 0xff);
                continue;
            }
            const size_t list = faiss::lo_listno(labels[i]);
            if (include_listno) {
                encode_listno(static_cast<idx_t>(list), codes);
            }
            lists().read_entries(list, faiss::lo_offset(labels[i]), 1, &labels[i], codes + prefix);
        }
    });
}

#if FAISS_BEBR_FAISS_SINCE(1, 11, 0)
faiss::InvertedListScanner* IndexIVFRBE::get_InvertedListScanner(
    bool store_pairs, const faiss::IDSelector* sel,
    const faiss::SearchParametersIVF* /*params*/) const {
#else
faiss::InvertedListScanner* IndexIVFRBE::get_InvertedListScanner(
    bool store_pairs, const faiss::IDSelector* sel) const {
#endif
    return new InvertedListScannerRBE(*this, static_cast<IVFImpl&>(*impl_), store_pairs, sel);
}

void IndexIVFRBE::encode_vectors(idx_t n, const float* x, const idx_t* list_nos, uint8_t* codes,
                                 bool include_listno) const {
    translated([&] { lists().encode_vectors(n, x, list_nos, codes, include_listno); });
}

void IndexIVFRBE::decode_vectors(idx_t n, const uint8_t* codes, const idx_t* list_nos,
                                 float* x) const {
    translated([&] { lists().decode_vectors(n, codes, list_nos, x); });
}

void IndexIVFRBE::reconstruct_from_offset(int64_t list_no, int64_t offset, float* recons) const {
    translated([&] { lists().reconstruct_from_offset(list_no, offset, recons); });
}

void IndexIVFRBE::copy_subset_to(faiss::IndexIVF& other, SubsetType subset_type, idx_t a1,
                                 idx_t a2) const {
    translated([&] { lists().copy_subset_to(impl_of(other), subset_type, a1, a2); });
}

faiss::IndexIVF* new_ivf_index(const Spec& spec, size_t nlist) {
    return new IndexIVFRBE(spec, nlist);
}

}  // namespace faiss_bebr
