#include <numeric>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/ivf/list_lengths.h"
#include "faiss_bebr/index/ivf/new_centres.h"

namespace faiss_bebr {

const idx_t* IVFRBEImpl::checked_ids(size_t n, const idx_t* ids,
                                     std::vector<idx_t>& numbers) const {
    require(ids == nullptr || lists_.map().type() != DirectMapType::Array,
            "add_with_ids: an array direct map needs sequential ids; use "
            "set_direct_map_type(DirectMap.Hashtable)");
    numbers.resize(ids == nullptr ? n : 0);
    std::iota(numbers.begin(), numbers.end(), ntotal());
    return ids != nullptr ? ids : numbers.data();
}

IVFRBEImpl::StagedRows IVFRBEImpl::stage(ListDraft& draft, const NewRows& rows,
                                         const Drift& drift) const {
    std::vector<idx_t> lists = rows.lists != nullptr ? std::vector(rows.lists, rows.lists + rows.n)
                                                     : std::vector<idx_t>(rows.n);
    bool assigns = rows.lists == nullptr;
    if (grows_ && host_.by_residual() && takes_centres(draft.coding())) {
        const IVFCoder coder = draft.coder();
        parallel_ranges(assigns ? rows.n : 0, EncodedPiece::kMostRows,
                        [&](size_t first, size_t count) {
                            coder.assign(count, rows.x + first * spec_.d, &lists[first]);
                        });
        assigns = false;
        add_centres(draft, {rows.x, rows.n, spec_.d}, lists.data());
    }
    AddedCodes added =
        encode_added(draft.coding(), drift, rows.n, rows.x,
                     draft.coder().usual_centres(lists.data(), assigns), host_.verbose());
    draft.set_further(added.further);
    ListChange change = draft.insertion(
        {rows.n, added.codes.data(), draft.coding().loose_size(), rows.ids, lists.data()});
    change.more_unlisted = static_cast<ptrdiff_t>(rows.n - change.added.growth());
    return {std::move(added), std::move(lists), std::move(change)};
}

std::string IVFRBEImpl::store_rows(const char* call, const NewRows& rows,
                                   std::vector<ListRows> old_entries) {
    if (lists_.ntotal() == 0) {
        coarse_.forget();  // Until now the user could refill the quantizer in place.
    }
    ListDraft next = draft(call);
    // Drawing all lists anew then takes no longer than their upkeep would.
    if (grows_ && rows.n > lists_.stored() && rows.lists == nullptr && old_entries.empty()) {
        return store_redrawn(coding_, pending_, {coding_}, rows);
    }
    StagedRows staged = stage(next, rows, drift_);
    if (!old_entries.empty()) {
        check_lists(call, rows.n, staged.lists.data(), 0);
    }
    staged.change.removed = std::move(old_entries);
    return commit(next, std::move(staged));
}

std::string IVFRBEImpl::commit(ListDraft& draft, StagedRows staged) {
    commit(draft, std::move(staged.change));
    drift_ = std::move(staged.added.drift);
    return std::move(staged.added.warning);
}

void IVFRBEImpl::add(idx_t n, const float* x, const idx_t* ids) {
    add_to_lists(n, x, ids, nullptr);
}

void IVFRBEImpl::add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* lists) {
    require(lists != nullptr || n == 0, "add_core: the lists are missing");
    add_to_lists(n, x, ids, lists);
}

void IVFRBEImpl::add_to_lists(idx_t n, const float* x, const idx_t* ids, const idx_t* lists) {
    const size_t count = checked_rows("add", n, x, spec_.d, "; nothing was added");
    auto writer_lock = locks_.writer_lock();
    if (lists != nullptr) {
        check_lists("add", count, lists, -1);
    }
    std::vector<idx_t> numbers;
    const NewRows rows{count, x, checked_ids(count, ids, numbers), lists};
    const std::string warning =
        holds_floats() && lists == nullptr ? store_pending(rows) : store_rows("add", rows);
    writer_lock.unlock();
    warn_if_any(warning);
}

void IVFRBEImpl::add_codes(idx_t n, const uint8_t* codes, const idx_t* ids) {
    const size_t count = checked_count("add_sa_codes", n, codes);
    const auto writer_lock = locks_.writer_lock();
    check_usable("add_sa_codes");
    const std::vector<idx_t> lists = read_list_numbers("add_sa_codes", count, codes);
    check_biases("add_sa_codes", count, codes + number_bytes_, code_size());
    std::vector<idx_t> numbers;
    ids = checked_ids(count, ids, numbers);
    std::vector<uint8_t> loose =
        loose_codes(coding_, count, codes + number_bytes_, code_size(), /*has_bias=*/true);
    if (grows_) {
        store_code_set({coding_, {ids, ids + count}, std::move(loose)});
    } else {
        commit(lists_.prepare(
            insertion(lists_.contents(), [this] { return coder("add_sa_codes"); },
                      {count, loose.data(), coding_.loose_size(), ids, lists.data()})));
    }
}

}  // namespace faiss_bebr
