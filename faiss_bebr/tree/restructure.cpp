#include "faiss_bebr/tree/restructure.h"

#include <algorithm>
#include <memory>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/format/grammar.h"
#include "faiss_bebr/index/code_set.h"
#include "faiss_bebr/tree/clone.h"
#include "faiss_bebr/tree/factory.h"
#include "faiss_bebr/tree/nodes.h"
#include "faiss_bebr/tree/walk.h"

namespace faiss_bebr {

namespace {

/// The factory string of an index of this structure.
std::string description_of(const std::string& structure, const Spec& spec) {
    const std::string codes =
        concat("RBE", spec.nbits, spec.planes > 0 ? concat("p", spec.planes) : "");
    if (structure == "Flat") {
        return codes;
    }
    const bool is_known = structure.rfind("IVF", 0) == 0 || structure.rfind("HNSW", 0) == 0;
    require(
        is_known && !names_rbe(structure.substr(0, structure.find('('))), "restructure: \"",
        structure,
        "\" is no structure; write Flat, IVF, IVF<nlist> or HNSW<M>, such as IVF4096 or HNSW16");
    return concat(structure, ",", codes);
}

/// Puts the rows in the order of their ids.
/// @return whether those are the rows' numbers
bool sort_by_id(CodeSet& rows) {
    std::vector<size_t> order(rows.size());
    std::iota(order.begin(), order.end(), 0);
    if (!std::is_sorted(rows.ids.begin(), rows.ids.end())) {
        std::stable_sort(order.begin(), order.end(),
                         [&](size_t a, size_t b) { return rows.ids[a] < rows.ids[b]; });
        rows.permute(order);
        std::iota(order.begin(), order.end(), 0);
    }
    return std::equal(order.begin(), order.end(), rows.ids.begin(),
                      [](size_t row, size_t id) { return row == id; });
}

/// Gives a new index those options of the old one that it can have.
void carry_options(IndexImpl& impl, Options options, DirectMapType direct_map) {
    IndexState state;
    impl.visit([&state](const IndexState& empty) { state = empty; });
    options.lists_per_vector = state.kind == IndexKind::IVF ? options.lists_per_vector : 1;
    options.edge_bits = state.kind == IndexKind::HNSW ? options.edge_bits : 0;
    state.options = options;
    state.stores.clear();
    state.ivf_settings.direct_map = direct_map;
    impl.restore(state);
}

/// @param needs_numbers  whether a wrapper takes the ids for row numbers
OwnedIndex restructure_ours(const Host& host, const IndexFields& old, const std::string& structure,
                            bool needs_numbers) {
    check_fixed_fields(old);
    const Spec spec = old.impl->spec();
    const std::string description = description_of(structure, spec);
    CodeSet rows = old.impl->code_set();
    const Binarizer binarizer = rows.coding.binarizer;
    OwnedIndex index = build_tree(host, static_cast<int64_t>(spec.d), description, old.metric,
                                  binarizer.codec ? &binarizer : nullptr);
    require(host.inspect(index.get()).role == Role::Ours, "restructure: \"", structure,
            "\" is more than one stage");
    IndexImpl& impl = *host.inspect(index.get()).impl;
    DirectMapType direct_map = DirectMapType::None;
    old.impl->visit([&](const IndexState& state) { direct_map = state.ivf_settings.direct_map; });
    carry_options(impl, rows.coding.options, direct_map);
    if (const std::optional<double> target = old.impl->target_recall()) {
        impl.set_target_recall(target);
    }

    const bool has_own_ids = impl.kind() == IndexKind::IVF;
    const bool needs_map = !has_own_ids && !sort_by_id(rows);
    require(!(needs_map && needs_numbers),
            "restructure: the ids of the lists are not the row numbers of the wrapper around them");
    const std::vector<idx_t> ids = needs_map ? rows.ids : std::vector<idx_t>();
    if (binarizer.codec) {
        impl.adopt(std::move(rows));
    } else if (rows.size() > 0) {
        require(!has_own_ids || impl.grows(), "restructure: the index is not trained, and ",
                structure, " needs codes; train it first, or write IVF");
        impl.add(static_cast<idx_t>(rows.size()), rows.floats.data(),
                 has_own_ids ? rows.ids.data() : nullptr);
    }
    if (const auto names = old.impl->attachments().string_ids()) {
        CarriedIds carried = *names;
        carried.under_id_map = carried.under_id_map || needs_map;
        impl.attachments().set_string_ids(std::make_shared<const CarriedIds>(std::move(carried)));
    }
    return needs_map ? under_id_map(host, std::move(index), ids, direct_map != DirectMapType::None)
                     : std::move(index);
}

OwnedIndex restructure_node(const Host& host, const void* index, const std::string& structure,
                            bool needs_numbers) {
    const IndexFields node = host.inspect(index);
    if (node.role == Role::Ours) {
        return restructure_ours(host, node, structure, needs_numbers);
    }
    const bool is_wrapper =
        node.role == Role::IdMap || node.role == Role::Transform || node.role == Role::Refine;
    require(
        is_wrapper && holds_rbe(host, child_of(node, 0)),
        "restructure: the index must be an RBE index, bare or under IDMap, transforms and Refine");
    return clone_around(host, index, [&](size_t slot, const void* child) {
        return slot == 0 ? restructure_node(host, child, structure,
                                            needs_numbers || node.role != Role::Transform)
                         : clone_tree(host, child);
    });
}

}  // namespace

OwnedIndex restructure_tree(const Host& host, const void* index, const std::string& structure) {
    require(index != nullptr, "restructure: the index is null");
    return restructure_node(host, index, structure, false);
}

}  // namespace faiss_bebr
