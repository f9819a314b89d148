#include "python/bindings/abi/search_arguments.h"

#include <algorithm>

#include "faiss_bebr/index/selector_ids.h"
#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/library.h"
#include "python/bindings/abi/virtual_method.h"

namespace faiss_bebr::wheel {

namespace {

struct Bindings {
    Class translated{"IDSelectorTranslated", "IDSelector"};
    Class range{"IDSelectorRange", "IDSelector"};
    Class array{"IDSelectorArray", "IDSelector"};
    Class batch{"IDSelectorBatch", "IDSelector"};
    Class bitmap{"IDSelectorBitmap", "IDSelector"};
    Class ivf_parameters{"SearchParametersIVF", "SearchParameters"};
    Class hnsw_parameters{"SearchParametersHNSW", "SearchParameters"};
    Class refine_parameters{"IndexRefineSearchParameters", "SearchParameters"};
    Class transform_parameters{"SearchParametersPreTransform", "SearchParameters"};
    Method<bool(idx_t)> is_member{"IDSelectorRange", "_ZNK5faiss15IDSelectorRange9is_memberEl"};
    Method<void()> do_allocation{"RangeSearchResult",
                                 "_ZN5faiss17RangeSearchResult13do_allocationEv"};
};

const Bindings& bindings() {
    static const Bindings instance;
    return instance;
}

/// The members of faiss::IDSelectorBatch ahead of nbits, which SWIG does not show.
struct BatchStart {
    const void* table;
    std::unordered_set<idx_t> set;
    std::vector<uint8_t> bloom;
};

void describe_selector(const void* selector, SelectorIds& out) {
    using Kind = SelectorIds::Kind;
    if (bindings().translated.is_exactly(selector)) {
        const Span<idx_t> id_map = wrapper::id_map.view_at(id_selector::id_map(selector));
        out = SelectorIds::translated(selector_of(id_selector::translated(selector)), id_map.data,
                                      id_map.size);
    } else if (bindings().range.is_exactly(selector)) {
        out.kind = Kind::Range;
        out.imin = id_selector::imin(selector);
        out.imax = id_selector::imax(selector);
    } else if (bindings().array.is_exactly(selector)) {
        out.kind = Kind::Array;
        out.array = id_selector::array_ids(selector);
        out.array_size = id_selector::array_size(selector);
    } else if (bindings().batch.is_exactly(selector) &&
               id_selector::batch_nbits.offset == sizeof(BatchStart)) {
        const auto& [table, set, bloom] = *static_cast<const BatchStart*>(selector);
        out.kind = Kind::Batch;
        out.set = &set;
        out.bits = bloom.data();
        out.bytes = bloom.size();
    } else if (bindings().bitmap.is_exactly(selector)) {
        out.kind = Kind::Bitmap;
        out.bits = id_selector::bitmap(selector);
        out.bytes = id_selector::bitmap_bytes(selector);
    }
}

}  // namespace

Selector selector_of(const void* selector) {
    const bool translated = selector != nullptr && bindings().translated.contains(selector);
    // IndexIDMap::range_search of FAISS 1.13 translates a missing selector too.
    if (selector == nullptr || (translated && id_selector::translated(selector) == nullptr)) {
        return {};
    }
    return {bindings().is_member.in(table_of(selector)), selector, translated, describe_selector};
}

SearchParams params_of(const void* parameters) {
    SearchParams params;
    if (parameters == nullptr) {
        return params;
    }
    params.selector = selector_of(search_params::sel(parameters));
    if (bindings().ivf_parameters.contains(parameters)) {
        params.nprobe = search_params::nprobe(parameters);
        params.max_codes = search_params::max_codes(parameters);
        params.ensure_topk_full = search_params::ensure_topk_full.value_or(parameters, false);
        params.max_empty_result_buckets =
            search_params::max_empty_result_buckets.value_or(parameters, 0);
        params.quantizer_params = search_params::quantizer_params(parameters);
    } else if (bindings().hnsw_parameters.contains(parameters)) {
        params.ef_search = search_params::ef_search(parameters);
    } else if (bindings().refine_parameters.contains(parameters) &&
               search_params::base_index_params(parameters) != nullptr) {
        params.meant_for = "IndexRefine";
    } else if (bindings().transform_parameters.contains(parameters) &&
               search_params::index_params(parameters) != nullptr) {
        params.meant_for = "IndexPreTransform";
    }
    return params;
}

RangeOutput output_of(void* result) {
    return {range_result::nq(result), range_result::lims(result), range_result::labels(result),
            range_result::distances(result), [result] { bindings().do_allocation(result); }};
}

}  // namespace faiss_bebr::wheel
