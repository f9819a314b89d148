#include "faiss_bebr/adapter/translate.h"

#include <faiss/IndexFlat.h>
#include <faiss/IndexIDMap.h>
#include <faiss/IndexIVF.h>
#include <faiss/IndexPreTransform.h>
#include <faiss/IndexRefine.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/HNSW.h>
#include <faiss/impl/IDSelector.h>

#include <algorithm>
#include <string_view>
#include <typeinfo>

#include "faiss_bebr/adapter/copy_on_write.h"
#include "faiss_bebr/adapter/forwarding.h"
#include "faiss_bebr/adapter/version.h"
#include "faiss_bebr/index/selector_ids.h"

namespace faiss_bebr {
namespace {

// By name, because older releases keep the class private, and under the second name.
bool is_translated(const faiss::IDSelector& selector) {
    const std::string_view name = typeid(selector).name();
    return name.find("IDSelectorTranslated") != std::string_view::npos ||
           name.find("IDTranslatedSelector") != std::string_view::npos;
}

void describe_selector(const void* object, SelectorIds& out) {
    using Kind = SelectorIds::Kind;
    const auto* selector = static_cast<const faiss::IDSelector*>(object);
    // A subclass may have another is_member.
    const std::type_info& type = typeid(*selector);
    if (type == typeid(faiss::IDSelectorRange)) {
        const auto* range = static_cast<const faiss::IDSelectorRange*>(selector);
        out.kind = Kind::Range;
        out.imin = range->imin;
        out.imax = range->imax;
    } else if (type == typeid(faiss::IDSelectorArray)) {
        const auto* array = static_cast<const faiss::IDSelectorArray*>(selector);
        out.kind = Kind::Array;
        out.array = array->ids;
        out.array_size = array->n;
    } else if (type == typeid(faiss::IDSelectorBatch)) {
        const auto* batch = static_cast<const faiss::IDSelectorBatch*>(selector);
        out.kind = Kind::Batch;
        out.set = &batch->set;
        out.bits = batch->bloom.data();
        out.bytes = batch->bloom.size();
    } else if (type == typeid(faiss::IDSelectorBitmap)) {
        const auto* bitmap = static_cast<const faiss::IDSelectorBitmap*>(selector);
        out.kind = Kind::Bitmap;
        out.bits = bitmap->bitmap;
        out.bytes = bitmap->n;
    }
#if FAISS_BEBR_FAISS_SINCE(1, 8, 0)
    if (type == typeid(faiss::IDSelectorTranslated)) {
        const auto* outer = static_cast<const faiss::IDSelectorTranslated*>(selector);
        out = SelectorIds::translated(selector_of(outer->sel), outer->id_map.data(),
                                      outer->id_map.size());
    }
#endif
}

const char* wrapper_of(const faiss::SearchParameters& params) {
#if FAISS_BEBR_FAISS_SINCE(1, 8, 0)
    const auto* refine = dynamic_cast<const faiss::IndexRefineSearchParameters*>(&params);
    if (refine != nullptr && refine->base_index_params != nullptr) {
        return "IndexRefine";
    }
#endif
    const auto* transform = dynamic_cast<const faiss::SearchParametersPreTransform*>(&params);
    return transform != nullptr && transform->index_params != nullptr ? "IndexPreTransform"
                                                                      : nullptr;
}

}  // namespace

IndexImpl* impl_of(const faiss::Index& index) {
    const auto* owner = dynamic_cast<const ImplOwner*>(&index);
    return owner != nullptr ? &owner->impl() : nullptr;
}

Spec checked_spec(int64_t d, int64_t nbits, int64_t planes, faiss::MetricType metric) {
    return translated([&] { return Spec::checked(d, nbits, planes, metric); });
}

QuantizerInfo quantizer_info(const faiss::Index* index) {
    if (index == nullptr) {
        return {};
    }
    const bool is_flat = keeps_flat_rows(*index);
    return {index,
            static_cast<size_t>(index->d),
            static_cast<size_t>(index->ntotal),
            index->is_trained,
            index->metric_type,
            is_flat ? static_cast<const faiss::IndexFlat*>(index)->get_xb() : nullptr,
            impl_of(*index) != nullptr,
            is_flat};
}

Selector selector_of(const faiss::IDSelector* selector) {
#if FAISS_BEBR_FAISS_SINCE(1, 8, 0)
    // Up to FAISS 1.13, IndexIDMap::range_search translates a missing selector too.
    const auto* translation = dynamic_cast<const faiss::IDSelectorTranslated*>(selector);
    if (translation != nullptr && translation->sel == nullptr) {
        return {};
    }
#endif
    return {[](const void* self, idx_t id) {
                return static_cast<const faiss::IDSelector*>(self)->is_member(id);
            },
            selector, selector != nullptr && is_translated(*selector), describe_selector};
}

SearchParams params_of(const faiss::SearchParameters* params) {
    SearchParams ours;
    if (params == nullptr) {
        return ours;
    }
    ours.selector = selector_of(params->sel);
    if (const auto* lists = dynamic_cast<const faiss::SearchParametersIVF*>(params)) {
        ours.nprobe = lists->nprobe;
        ours.max_codes = lists->max_codes;
        ours.quantizer_params = lists->quantizer_params;
#if FAISS_BEBR_FAISS_SINCE(1, 14, 2)
        ours.ensure_topk_full = lists->ensure_topk_full;
        ours.max_empty_result_buckets = lists->max_empty_result_buckets;
#endif
    } else if (const auto* graph = dynamic_cast<const faiss::SearchParametersHNSW*>(params)) {
        ours.ef_search = graph->efSearch;
    } else {
        ours.meant_for = wrapper_of(*params);
    }
    return ours;
}

RangeOutput output_of(faiss::RangeSearchResult* out) {
    require(out != nullptr, "range_search: the result is null");
    return {out->nq, out->lims, out->labels, out->distances, [out] { out->do_allocation(); }};
}

}  // namespace faiss_bebr
