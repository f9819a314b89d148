#include "python/bindings/abi/search_arguments.h"

#include <algorithm>

#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/library.h"
#include "python/bindings/abi/virtual_method.h"

namespace faiss_bebr::wheel {

namespace {

struct Bindings {
    Class translated{"IDSelectorTranslated", "IDSelector"};
    Class array{"IDSelectorArray", "IDSelector"};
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

}  // namespace

Selector selector_of(const void* selector) {
    const bool translated = selector != nullptr && bindings().translated.contains(selector);
    // IndexIDMap::range_search of FAISS 1.13 translates a missing selector too.
    if (selector == nullptr || (translated && id_selector::translated(selector) == nullptr)) {
        return {};
    }
    Selector ours{bindings().is_member.in(table_of(selector)), selector, translated};
    if (bindings().array.contains(selector)) {
        ours.listed = id_selector::array_ids(selector);
        ours.listed_count = id_selector::array_size(selector);
    }
    return ours;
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
