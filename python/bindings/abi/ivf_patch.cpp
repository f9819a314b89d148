#include <utility>

#include "python/bindings/abi/index_methods.h"
#include "python/bindings/abi/index_patch.h"
#include "python/bindings/abi/indexes.h"
#include "python/bindings/abi/inverted_lists.h"
#include "python/bindings/abi/search_arguments.h"
#include "python/bindings/abi/stock.h"

namespace faiss_bebr::wheel {

namespace {

constexpr char kBase[] = "IndexIVF";
constexpr int kFloat32 = 0;  // faiss::NumericType

using GetScanner = Method<void*(bool, const void*, const void*)>;

const GetScanner& get_scanner() {
    static const GetScanner method(kBase,
                                   "_ZNK5faiss8IndexIVF23get_InvertedListScannerEbPKNS_"
                                   "10IDSelectorEPKNS_19SearchParametersIVFE");
    return method;
}

struct Bindings {
    using Train = void(void*, size_t, const float*, bool, int);
    Train* train_q1 = symbol<Train>("_ZN5faiss15Level1Quantizer8train_q1EmPKfbNS_10MetricTypeE");
    void* stats = symbol("_ZN5faiss14indexIVF_statsE");

    Class flat{"IndexFlat"};
    Class flat_l2{"IndexFlatL2"};
    Class flat_ip{"IndexFlatIP"};

    // Other subclasses of IndexFlat, such as the Panorama ones, do not keep plain rows.
    bool keeps_rows(const void* index) const {
        return flat.is_exactly(index) || flat_l2.is_exactly(index) || flat_ip.is_exactly(index);
    }
};

const Bindings& bindings() {
    static const Bindings instance;
    return instance;
}

class IVFPatch final : public HostPatch<HostIVF> {
public:
    IVFPatch(void* object, const Spec& spec, size_t nlist) : HostPatch(object, spec) {
        impl_ = ivf_ = make_ivf_impl(spec, nlist, *this);
        void* view = ivf::invlists(object);
        ivf::nlist(object) = invlists::nlist(view) = nlist;
        ivf::code_size(object) = invlists::code_size(view) = IVFImpl::list_code_size(spec);
        ivf::nprobe(object) = IVFImpl::stand_in_nprobe(nlist);
        ivf::by_residual(object) = true;
        patch_inverted_lists(view, ivf_);
    }

    void* get_inverted_list_scanner(bool store_pairs, const void* selector,
                                    const void* parameters) const {
        std::unique_ptr<IVFImpl::Scanner> scanner = ivf_->scanner();
        // The object was made as an IndexIVFFlat, whose scanner comes with the base's fields set.
        void* stock = get_scanner().in(stock_table())(object(), store_pairs, selector, parameters);
        patch_scanner(stock, std::move(scanner), ivf::code_size(object()));
        return stock;
    }

private:
    IVFSettings settings() const override {
        return {ivf::nprobe(object()), ivf::max_codes(object()),
                static_cast<DirectMapType>(ivf::direct_map_type(object())),
                ivf::quantizer_trains_alone(object())};
    }

    void set_settings(const IVFSettings& settings) override {
        ivf::nprobe(object()) = settings.nprobe;
        ivf::max_codes(object()) = settings.max_codes;
        ivf::direct_map_type(object()) = static_cast<int>(settings.direct_map);
        ivf::quantizer_trains_alone(object()) = static_cast<char>(settings.quantizer_trains_alone);
    }

    void set_nlist(size_t nlist) override {
        ivf::nlist(object()) = invlists::nlist(ivf::invlists(object())) = nlist;
    }

    DirectMapTables direct_map() override {
        std::vector<idx_t>& array = ivf::direct_map_array(object());
        return {array, member_after<std::unordered_map<idx_t, idx_t>>(array)};
    }

    bool by_residual() const override { return ivf::by_residual(object()); }
    int parallel_mode() const override { return ivf::parallel_mode(object()); }

    bool has_own_lists() const override {
        return impl_of_inverted_lists(ivf::invlists(object())) == ivf_;
    }

    void count_work(void* stats, size_t queries, size_t lists, size_t codes) const override {
        void* counters = stats != nullptr ? stats : bindings().stats;
        stats::count(stats::ivf_queries(counters), queries);
        stats::count(stats::ivf_lists(counters), lists);
        stats::count(stats::ivf_codes(counters), codes);
    }

    QuantizerInfo quantizer() const override { return quantizer_info(ivf::quantizer(object())); }

    void train_quantizer(size_t n, const float* x) override {
        // Level1Quantizer has no virtual methods, so it starts at its first member.
        void* level1 = static_cast<void*>(&ivf::quantizer(object()));
        // The metric only makes FAISS refuse plain k-means for inner products.
        bindings().train_q1(level1, n, x, verbose(), static_cast<int>(Metric::L2));
    }

    std::optional<KMeansOptions> k_means_options() const override {
        if (ivf::clustering_index(object()) != nullptr || cp::int_centroids(object()) ||
            cp::init_method.value_or(object(), 0) != 0 ||
            cp::early_stop_threshold.value_or(object(), 0) != 0 ||
            cp::use_super_kmeans.value_or(object(), false)) {
            return std::nullopt;
        }
        return KMeansOptions{cp::niter(object()),
                             cp::nredo(object()),
                             cp::verbose(object()),
                             cp::spherical(object()),
                             cp::min_points_per_centroid(object()),
                             cp::max_points_per_centroid(object()),
                             cp::seed(object())};
    }

    void fill_quantizer(size_t n, const float* centroids) override {
        void* const quantizer = ivf::quantizer(object());
        if (!index::is_trained(quantizer)) {
            index_methods().train(quantizer, static_cast<idx_t>(n), centroids);
        }
        index_methods().add(quantizer, static_cast<idx_t>(n), centroids);
    }

    void reset_quantizer() override { index_methods().reset(ivf::quantizer(object())); }

    void search_quantizer(size_t n, const float* x, size_t k, float* distances, idx_t* labels,
                          const void* params) const override {
        index_methods().search(ivf::quantizer(object()), static_cast<idx_t>(n), x,
                               static_cast<idx_t>(k), distances, labels, params);
    }

    void reconstruct_centroid(idx_t list, float* out) const override {
        index_methods().reconstruct(ivf::quantizer(object()), list, out);
    }

    std::shared_ptr<IVFImpl> ivf_;
};

IVFImpl& checked(const void* index) {
    return static_cast<IVFImpl&>(VtablePatch::of<IVFPatch>(index).calls().checked());
}

/// The impl computes what it needs of the coarse distances, so callers may pass zeros for them.
void override_searches(Subclass& result) {
    using Search = Method<void(idx_t, const float*, idx_t, const idx_t*, const float*, float*,
                               idx_t*, bool, const void*, void*)>;
    using RangeSearch = Method<void(idx_t, const float*, float, const idx_t*, const float*, void*,
                                    bool, const void*, void*)>;
    const auto search = [](auto self, idx_t n, const float* x, idx_t k, const idx_t* lists,
                           const float* /*coarse_distances*/, float* distances, idx_t* labels,
                           bool store_pairs, const void* parameters, void* stats) {
        const SearchParams params = params_of(parameters).with({lists, store_pairs, stats});
        VtablePatch::of<IVFPatch>(self).calls().search(n, x, {k, distances, labels, nullptr, true},
                                                       params);
    };
    const auto range_search = [](auto self, idx_t n, const float* x, float radius,
                                 const idx_t* lists, const float* /*coarse_distances*/, void* out,
                                 bool store_pairs, const void* parameters, void* stats) {
        const SearchParams params = params_of(parameters).with({lists, store_pairs, stats});
        write_matches(VtablePatch::of<IVFPatch>(self).calls().range_search(n, x, radius, params),
                      output_of(out));
    };
    // IndexIVFInterface declares these two, so they are in both tables.
    for (const std::string& prefix : {std::string("_Z"), result.second_base_prefix()}) {
        result.override(
            Search(kBase, prefix + "NK5faiss8IndexIVF18search_preassignedElPKflPKlS2_PfPlbPKNS_"
                                   "19SearchParametersIVFEPNS_13IndexIVFStatsE"),
            search);
        result.override(
            RangeSearch(kBase, prefix +
                                   "NK5faiss8IndexIVF24range_search_preassignedElPKffPKlS2_PNS_"
                                   "17RangeSearchResultEbPKNS_19SearchParametersIVFEPNS_"
                                   "13IndexIVFStatsE"),
            range_search);
    }
    result.override(get_scanner(), [](auto self, auto... all) {
        return VtablePatch::of<IVFPatch>(self).get_inverted_list_scanner(all...);
    });
}

Subclass make_ivf_class() {
    Subclass result = IndexPatch::subclass("IndexIVFRBE", kBase);
    override_searches(result);
    result.override(Method<void(idx_t, const float*, const idx_t*)>(
                        "IndexIVFPQ", "_ZN5faiss10IndexIVFPQ13train_encoderElPKfPKl"),
                    [](auto...) { unsupported("train_encoder", kTrainInstead); });
    result.override(Method<void(idx_t, const float*, const idx_t*, const idx_t*, void*)>(
                        kBase, "_ZN5faiss8IndexIVF8add_coreElPKfPKlS4_Pv"),
                    [](auto self, idx_t n, const float* x, const idx_t* ids, const idx_t* lists,
                       void* /*context*/) { checked(self).add_core(n, x, ids, lists); });
    result.override(Method<void(int, const idx_t*, const float*)>(
                        kBase, "_ZN5faiss8IndexIVF14update_vectorsEiPKlPKf"),
                    [](auto self, auto... all) { checked(self).update_vectors(all...); });
    result.override(Method<void(idx_t, const float*, const idx_t*, uint8_t*, bool)>(
                        "IndexIVFFlat", "_ZNK5faiss12IndexIVFFlat14encode_vectorsElPKfPKlPhb"),
                    [](auto self, auto... all) { checked(self).encode_vectors(all...); });
    result.override(Method<void(idx_t, const uint8_t*, const idx_t*, float*)>(
                        kBase, "_ZNK5faiss8IndexIVF14decode_vectorsElPKhPKlPf"),
                    [](auto self, auto... all) { checked(self).decode_vectors(all...); });
    result.override(Method<void(idx_t, idx_t, float*)>(
                        kBase, "_ZNK5faiss8IndexIVF23reconstruct_from_offsetEllPf"),
                    [](auto self, auto... all) { checked(self).reconstruct_from_offset(all...); });
    result.override(
        Method<void(void*, int, idx_t, idx_t)>(
            kBase, "_ZNK5faiss8IndexIVF14copy_subset_toERS0_NS_13InvertedLists13subset_type_tEll"),
        [](auto self, void* other, auto... rest) {
            checked(self).copy_subset_to(impl_of(other), rest...);
        });

    // Since 1.16
    result.override(Method<void(idx_t, const void*, int)>::find(
                        kBase, "_ZN5faiss8IndexIVF8train_exElPKvNS_11NumericTypeE"),
                    [](auto self, idx_t n, const void* x, int numeric_type) {
                        require(numeric_type == kFloat32, kFloat32Only);
                        checked(self).train(n, static_cast<const float*>(x), 0, nullptr);
                    });
    result.override(Method<void(idx_t, const uint8_t*, const void*)>::find(
                        kBase, "_ZN5faiss8IndexIVF13train_encodedElPKhPKNS_5IndexE"),
                    [](auto...) { unsupported("train_encoded", kDecodeInstead); });
    return result;
}

}  // namespace

QuantizerInfo quantizer_info(const void* quantizer) {
    QuantizerInfo info;
    if (quantizer == nullptr) {
        return info;
    }
    info.identity = quantizer;
    info.d = index::d(quantizer);
    info.ntotal = index::ntotal(quantizer);
    info.trained = index::is_trained(quantizer);
    info.metric = index::metric_type(quantizer);
    info.is_rbe = impl_of(quantizer) != nullptr;
    info.is_flat = bindings().keeps_rows(quantizer);
    if (info.is_flat) {
        info.centroids = reinterpret_cast<const float*>(flat::codes(quantizer).c_ptr);
    }
    return info;
}

const Subclass& ivf_class() {
    static const Subclass& instance = keep(make_ivf_class());
    return instance;
}

OwnedIndex make_ivf(const Spec& spec, size_t nlist, void* quantizer) {
    OwnedIndex index = stock_factory(1, "IVF1,Flat", static_cast<int>(spec.metric));
    void* object = index.get();
    VtablePatch::attach(std::make_unique<IVFPatch>(object, spec, nlist), ivf_class());
    const OwnedIndex replaced = own_index(std::exchange(ivf::quantizer(object), quantizer));
    ivf::own_fields(object) = false;
    return index;
}

}  // namespace faiss_bebr::wheel
