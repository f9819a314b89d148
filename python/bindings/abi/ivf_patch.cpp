#include <utility>

#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/index_patch.h"
#include "python/bindings/abi/indexes.h"
#include "python/bindings/abi/inverted_lists.h"
#include "python/bindings/abi/search_arguments.h"
#include "python/bindings/abi/stock.h"
#include "python/bindings/abi/wheel_ivf.h"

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

/// The methods that faiss::IndexIVF adds to faiss::Index. The impl computes what it needs of the
/// coarse distances, so callers may pass zeros for them.
class IVFPatch final : public IndexPatch {
public:
    IVFPatch(void* object, const Spec& spec, size_t nlist)
        : IndexPatch(object, spec), host_(object), ivf_(make_ivf_impl(spec, nlist, host_)) {
        set_impl(ivf_);
        host_.set_impl(ivf_.get());

        void* view = ivf::invlists(object);
        ivf::nlist(object) = invlists::nlist(view) = nlist;
        ivf::code_size(object) = invlists::code_size(view) = IVFImpl::list_code_size(spec);
        ivf::by_residual(object) = true;
        patch_inverted_lists(view, ivf_);
    }

    void train_ex(idx_t n, const void* x, int numeric_type) {
        require(numeric_type == kFloat32, kFloat32Only);
        train(n, static_cast<const float*>(x));
    }

    void train_encoder(idx_t /*n*/, const float* /*x*/, const idx_t* /*lists*/) {
        unsupported("train_encoder", kTrainInstead);
    }

    void train_encoded(idx_t /*n*/, const uint8_t* /*codes*/, const void* /*codec*/) {
        unsupported("train_encoded", kDecodeInstead);
    }

    void add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* lists,
                  void* /*context*/) {
        checked().add_core(n, x, ids, lists);
    }

    void update_vectors(int n, const idx_t* ids, const float* x) {
        checked().update_vectors(n, ids, x);
    }

    void encode_vectors(idx_t n, const float* x, const idx_t* lists, uint8_t* codes,
                        bool include_list_numbers) const {
        checked().encode_vectors(n, x, lists, codes, include_list_numbers);
    }

    void decode_vectors(idx_t n, const uint8_t* codes, const idx_t* lists, float* x) const {
        checked().decode_vectors(n, codes, lists, x);
    }

    void reconstruct_from_offset(idx_t list, idx_t offset, float* out) const {
        checked().reconstruct_from_offset(list, offset, out);
    }

    void copy_subset_to(void* other, int type, idx_t a1, idx_t a2) const {
        checked().copy_subset_to(impl_of(other), type, a1, a2);
    }

    void search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* lists,
                            const float* /*coarse_distances*/, float* distances, idx_t* labels,
                            bool store_pairs, const void* parameters, void* stats) const {
        calls().search(n, x, {k, distances, labels, nullptr, true},
                       params_of(parameters).with({lists, store_pairs, stats}));
    }

    void range_search_preassigned(idx_t n, const float* x, float radius, const idx_t* lists,
                                  const float* /*coarse_distances*/, void* result, bool store_pairs,
                                  const void* parameters, void* stats) const {
        const SearchParams params = params_of(parameters).with({lists, store_pairs, stats});
        write_matches(calls().range_search(n, x, radius, params), output_of(result));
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
    IVFImpl& checked() const { return static_cast<IVFImpl&>(calls().checked()); }

    WheelIVF host_;
    std::shared_ptr<IVFImpl> ivf_;
};

void override_searches(Subclass& result) {
    using Search = Method<void(idx_t, const float*, idx_t, const idx_t*, const float*, float*,
                               idx_t*, bool, const void*, void*)>;
    using RangeSearch = Method<void(idx_t, const float*, float, const idx_t*, const float*, void*,
                                    bool, const void*, void*)>;
    // IndexIVFInterface declares these two, so they are in both tables.
    for (const std::string& prefix : {std::string("_Z"), result.second_base_prefix()}) {
        result.override<&IVFPatch::search_preassigned>(
            Search(kBase, prefix + "NK5faiss8IndexIVF18search_preassignedElPKflPKlS2_PfPlbPKNS_"
                                   "19SearchParametersIVFEPNS_13IndexIVFStatsE"));
        result.override<&IVFPatch::range_search_preassigned>(RangeSearch(
            kBase, prefix + "NK5faiss8IndexIVF24range_search_preassignedElPKffPKlS2_PNS_"
                            "17RangeSearchResultEbPKNS_19SearchParametersIVFEPNS_"
                            "13IndexIVFStatsE"));
    }
    result.override<&IVFPatch::get_inverted_list_scanner>(get_scanner());
}

Subclass make_ivf_class() {
    using Self = IVFPatch;
    Subclass result = IndexPatch::subclass("IndexIVFRBE", kBase);
    override_searches(result);
    result.override<&Self::train_encoder>(Method<void(idx_t, const float*, const idx_t*)>(
        "IndexIVFPQ", "_ZN5faiss10IndexIVFPQ13train_encoderElPKfPKl"));
    result.override<&Self::add_core>(
        Method<void(idx_t, const float*, const idx_t*, const idx_t*, void*)>(
            kBase, "_ZN5faiss8IndexIVF8add_coreElPKfPKlS4_Pv"));
    result.override<&Self::update_vectors>(Method<void(int, const idx_t*, const float*)>(
        kBase, "_ZN5faiss8IndexIVF14update_vectorsEiPKlPKf"));
    result.override<&Self::encode_vectors>(
        Method<void(idx_t, const float*, const idx_t*, uint8_t*, bool)>(
            "IndexIVFFlat", "_ZNK5faiss12IndexIVFFlat14encode_vectorsElPKfPKlPhb"));
    result.override<&Self::decode_vectors>(
        Method<void(idx_t, const uint8_t*, const idx_t*, float*)>(
            kBase, "_ZNK5faiss8IndexIVF14decode_vectorsElPKhPKlPf"));
    result.override<&Self::reconstruct_from_offset>(Method<void(idx_t, idx_t, float*)>(
        kBase, "_ZNK5faiss8IndexIVF23reconstruct_from_offsetEllPf"));
    result.override<&Self::copy_subset_to>(Method<void(void*, int, idx_t, idx_t)>(
        kBase, "_ZNK5faiss8IndexIVF14copy_subset_toERS0_NS_13InvertedLists13subset_type_tEll"));

    // Since 1.16
    result.override<&Self::train_ex>(Method<void(idx_t, const void*, int)>::find(
        kBase, "_ZN5faiss8IndexIVF8train_exElPKvNS_11NumericTypeE"));
    result.override<&Self::train_encoded>(Method<void(idx_t, const uint8_t*, const void*)>::find(
        kBase, "_ZN5faiss8IndexIVF13train_encodedElPKhPKNS_5IndexE"));
    return result;
}

}  // namespace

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
