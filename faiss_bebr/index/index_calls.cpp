#include "faiss_bebr/index/index_calls.h"

#include <algorithm>
#include <exception>
#include <limits>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/base/runtime.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/code_set.h"
#include "faiss_bebr/index/imposed_selector.h"
#include "faiss_bebr/index/result_handler.h"

namespace faiss_bebr {

namespace {

constexpr float kNaN = std::numeric_limits<float>::quiet_NaN();

void warn_in_region(const std::exception& error, const char* outcome) {
    runtime().warn(concat(error.what(), "; no error can leave an OpenMP region, so ", outcome));
}

IndexState trained_state(const IndexImpl& impl, const char* call) {
    IndexState copy;
    impl.visit([&copy](const IndexState& state) { copy = state; });
    require(copy.trained || copy.pending.size == 0, call,
            ": the vectors have no codes until the index is trained");
    return copy;
}

}  // namespace

void check_fixed_field(const char* name, int64_t found, int64_t made_with) {
    require(found == made_with, "changing ", name,
            " is not supported by RBE indexes: it was set to ", found,
            ", but the index was made with ", made_with, "; set it back, or make a new index");
}

IndexImpl& IndexCalls::checked() const {
    const Spec spec = impl_.spec();
    check_fixed_field("d", fields_.d, static_cast<int64_t>(spec.d));
    check_fixed_field("metric_type", fields_.metric, static_cast<int64_t>(spec.metric));
    check_fixed_field("nlist", static_cast<int64_t>(fields_.nlist),
                      static_cast<int64_t>(fields_.nlist_of_invlists));
    check_fixed_field("code_size", static_cast<int64_t>(fields_.code_size),
                      static_cast<int64_t>(fields_.code_size_of_invlists));
    return impl_;
}

void IndexCalls::search(idx_t n, const float* x, const SearchOutput& out,
                        const SearchParams& params) const {
    if (const Selector* const imposed = ImposedSelector::current()) {
        require(!params.selector,
                "search: there is a selector for each query, so the params must hold none");
        SearchParams own = params;
        own.selector = *imposed;
        const ImposedSelector none(nullptr);  // The quantizer may be an RBE index too.
        return search(n, x, out, own);
    }
    try {
        checked().search(n, x, out, params);
    } catch (const std::exception& error) {
        // Fast-scan indexes call their quantizer in a region that catches nothing.
        if (!in_foreign_region() || n <= 0 || x == nullptr || out.k <= 0 ||
            out.distances == nullptr || out.labels == nullptr || params.preassigned) {
            throw;
        }
        warn_in_region(error, "such a query has no results");
        search_one_by_one(n, x, out, params);
    }
    impl_.attachments().refinement().prefetch(n * out.k, out.labels);
}

void IndexCalls::search_one_by_one(idx_t n, const float* x, const SearchOutput& out,
                                   const SearchParams& params) const {
    for (idx_t q = 0; q < n; ++q) {
        const idx_t at = q * out.k;
        const SearchOutput one{
            out.k, out.distances + at, out.labels + at,
            out.reconstructions != nullptr ? out.reconstructions + at * fields_.d : nullptr};
        try {
            checked().search(1, x + q * fields_.d, one, params);
        } catch (const std::exception&) {
            std::fill_n(one.distances, one.k, worst_distance(impl_.spec().metric));
            std::fill_n(one.labels, one.k, -1);
            if (one.reconstructions != nullptr) {
                std::fill_n(one.reconstructions, one.k * fields_.d, kNaN);
            }
        }
    }
}

RangeResults IndexCalls::range_search(idx_t n, const float* x, float radius,
                                      const SearchParams& params) const {
    RangeResults results = checked().range_search(n, x, radius, params);
    if (const MappedRows rows = impl_.attachments().refinement(); !rows.mapping.expired()) {
        std::vector<idx_t> labels;
        for (const std::vector<Match>& matches : results) {
            for (const Match& match : matches) {
                labels.push_back(match.label);
            }
        }
        rows.prefetch(labels.size(), labels.data());
    }
    return results;
}

void IndexCalls::reconstruct(idx_t n, const idx_t* ids, float* out) const {
    try {
        checked().reconstruct(n, ids, out);
    } catch (const std::exception& error) {
        // Stock IVF indexes ask for centroids in such regions, and Index::reconstruct_n for rows.
        if (!in_foreign_region() || n <= 0 || out == nullptr) {
            throw;
        }
        warn_in_region(error, "the result is NaN");
        std::fill_n(out, n * fields_.d, kNaN);
    }
}

size_t IndexCalls::remove_ids(const Selector& selector) const {
    const auto names = impl_.attachments().string_ids();
    const bool moves_names =
        names && !names->under_id_map && (impl_.kind() != IndexKind::IVF || selector.translated);
    std::vector<idx_t> kept;
    for (idx_t id = 0; moves_names && id < *fields_.ntotal; ++id) {
        if (!selector.is_member(id)) {
            kept.push_back(id);
        }
    }
    const size_t removed = checked().remove_ids(selector);
    if (moves_names && removed > 0) {
        impl_.attachments().move_string_ids(kept);
    }
    return removed;
}

void IndexCalls::reset() const {
    checked().reset();
    impl_.attachments().set_string_ids(nullptr);
}

void IndexCalls::merge_from(IndexImpl* other, idx_t add_id) const {
    IndexImpl& source = impl_to_merge(other);
    checked().merge_from(source, add_id);
    source.attachments().set_string_ids(nullptr);
}

void IndexCalls::permute_flat_entries(const idx_t* order) const {
    IndexState state = trained_state(checked(), "permute_entries");
    if (state.stores.empty()) {
        return;
    }
    const CodeStore& store = state.stores[0];
    checked_count("permute_entries", static_cast<idx_t>(store.size()), order);
    CodeStore permuted(store.layout());
    permuted.reserve_more(store.size());
    std::vector<bool> seen(store.size());
    std::vector<uint8_t> code(store.layout().code_size());
    for (size_t i = 0; i < store.size(); ++i) {
        const auto from = static_cast<size_t>(order[i]);
        require(from < seen.size() && !seen[from], "permute_entries: entry ", i, " is ", order[i],
                ", so this is not a permutation of the ids");
        seen[from] = true;
        store.get(from, code.data());
        permuted.append(1, code.data(), code.size(), nullptr);
    }
    state.stores[0] = std::move(permuted);
    impl_.restore(state);
    entries_were_permuted(order);
}

void IndexCalls::entries_were_permuted(const idx_t* order) const {
    if (impl_.attachments().string_ids()) {
        impl_.attachments().move_string_ids({order, order + *fields_.ntotal});
    }
}

std::vector<uint8_t> IndexCalls::flat_codes() const {
    const IndexState state = trained_state(checked(), "codes");
    const size_t size = impl_.code_size();
    std::vector<uint8_t> codes(state.stores.empty() ? 0 : state.stores[0].size() * size);
    const Coding coding = Coding::of(state);
    std::vector<uint8_t> code(coding.loose_size());
    for (size_t i = 0; i < codes.size() / size; ++i) {
        state.stores[0].get(i, code.data());
        write_standalone(coding, code.data(), coding.codec().model().centre.data(),
                         {&codes[i * size], size, false});
    }
    return codes;
}

}  // namespace faiss_bebr
