#include "python/bindings/abi/wrappers.h"

#include "faiss_bebr/index/refined_range.h"
#include "faiss_bebr/index/refined_search.h"
#include "faiss_bebr/tree/stages.h"
#include "faiss_bebr/tree/untrained.h"
#include "faiss_bebr/tree/walk.h"
#include "python/bindings/abi/edited_table.h"
#include "python/bindings/abi/fields.h"
#include "python/bindings/abi/index_methods.h"
#include "python/bindings/abi/indexes.h"
#include "python/bindings/abi/library.h"
#include "python/bindings/abi/search_arguments.h"
#include "python/bindings/abi/wheel_host.h"

namespace faiss_bebr::wheel {

namespace {

// The stock form of a member of IndexMethods, which also works before the wrapper is trained.

template <auto kMethod, class... Arguments>
void adding(const void* object, Arguments... arguments) {
    const auto stock = EditedTable::stock(index_methods().*kMethod, object);
    if (index::is_trained(object)) {
        return stock(object, arguments...);
    }
    add_untrained(wheel_host(), const_cast<void*>(object),
                  [&](void* copy) { stock(copy, arguments...); });
}

template <auto kMethod, class... Arguments>
void searching(const void* object, Arguments... arguments) {
    const auto stock = EditedTable::stock(index_methods().*kMethod, object);
    if (index::is_trained(object)) {
        return stock(object, arguments...);
    }
    search_untrained(wheel_host(), object, [&](const void* copy) { stock(copy, arguments...); });
}

void allow_untrained(EditedTable& table) {
    const IndexMethods& methods = index_methods();
    table.replace(methods.add, adding<&IndexMethods::add>);
    table.replace(methods.add_with_ids, adding<&IndexMethods::add_with_ids>);
    table.replace(methods.search, searching<&IndexMethods::search>);
    table.replace(methods.range_search, searching<&IndexMethods::range_search>);
    table.replace(methods.search_and_reconstruct, searching<&IndexMethods::search_and_reconstruct>);
}

void search_refined(const void* object, idx_t n, const float* x, idx_t k, float* distances,
                    idx_t* labels, const void* parameters) {
    const QuantizerInfo second = quantizer_info(wrapper::refine_index(object));
    const RefinedSearch refined{second.centroids, second.ntotal, second.d, second.metric,
                                wrapper::k_factor(object)};
    if (parameters != nullptr || !index::is_trained(object) ||
        second.metric != index::metric_type(object) || !refined.takes(n, k)) {
        return searching<&IndexMethods::search>(object, n, x, k, distances, labels, parameters);
    }
    refined.search(n, x, k, distances, labels, [&](auto... all) {
        index_methods().search(wrapper::base_index(object), n, x, all..., nullptr);
    });
}

void search_refined_range(const void* object, idx_t n, const float* x, float radius, void* result,
                          const void* parameters) {
    if (!holds_rbe(wheel_host(), wrapper::base_index(object))) {
        return searching<&IndexMethods::range_search>(object, n, x, radius, result, parameters);
    }
    const RefinedRange range(radius);
    searching<&IndexMethods::range_search>(object, n, x, radius, result, parameters);
    range.sift(static_cast<Metric>(index::metric_type(object)), output_of(result));
}

size_t remove_from_stages(const void* object, const void* selector) {
    try {
        return remove_refined(wheel_host(), const_cast<void*>(object), selector_of(selector));
    } catch (const Error& error) {
        throw_faiss_exception(error.what());
    }
}

}  // namespace

void take_over_transform(void* index) {
    EditedTable::give_to(index, allow_untrained);
}

void take_over_refine(void* index) {
    EditedTable::give_to(index, [](EditedTable& table) {
        allow_untrained(table);
        table.replace(index_methods().search, search_refined);
        table.replace(index_methods().range_search, search_refined_range);
        table.replace(index_methods().remove_ids, remove_from_stages);
    });
}

}  // namespace faiss_bebr::wheel
