#include <algorithm>
#include <numeric>
#include <unordered_map>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/base/parallel.h"
#include "faiss_bebr/index/admitted_rows.h"
#include "faiss_bebr/index/checks.h"
#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"

namespace faiss_bebr {

namespace {

constexpr size_t kTaskLists = 16;

/// The entries for which is_member(id) holds. Asks it on all threads.
template <class IsMember>
std::vector<ListRows> entries_where(const Stores& lists, const IsMember& is_member) {
    std::vector<ListRows> entries(lists.size());
    parallel_ranges(lists.size(), kTaskLists, [&](size_t first, size_t count) {
        const IsMember test = is_member;  // A copy that can stay in registers.
        RowNumbers scratch;
        for (size_t list = first; list < first + count; ++list) {
            if (const size_t next = list + 1; next < lists.size() && lists[next].size() > 0) {
                const CodeStore::View view = lists[next].segment(0);
                prefetch_bytes(view.ids, view.size * sizeof(idx_t));
            }
            scratch.resize(std::max(scratch.size(), lists[list].size()));
            size_t* end = scratch.data();
            for_each_id(lists[list], [&](idx_t id, size_t row) {
                // No branch on the answer, which is as good as random.
                *end = row;
                end += test(id) ? 1 : 0;
            });
            entries[list] = {list, {scratch.data(), end}};
        }
    });
    const auto is_empty = [](const ListRows& some) { return some.rows.empty(); };
    entries.erase(std::remove_if(entries.begin(), entries.end(), is_empty), entries.end());
    return entries;
}

}  // namespace

std::vector<ListRows> IVFRBEImpl::selected_entries(const Selector& selector) const {
    const SelectorIds ids = SelectorIds::of(selector);
    if (ids.kind != SelectorIds::Kind::Array) {
        return entries_where(lists_.first(),
                             [selector](idx_t id) { return selector.is_member(id); });
    }
    if (const auto positions =
            lists_.map().find_listed(ids.array, ids.array_size, lists_.first(), lists_.stored())) {
        return entries_at(*positions);
    }
    // The selector itself would compare each entry with each of its ids.
    const AdmittedIds admitted(selector, lists_.stored());
    return entries_where(lists_.first(),
                         [quick = admitted.selector()](idx_t id) { return quick.is_member(id); });
}

size_t IVFRBEImpl::remove_rows(const RowNumbers& rows) {
    if (rows.empty()) {
        return 0;
    }
    const size_t ntotal = lists_.ntotal();
    std::vector<idx_t> removed_below(ntotal + 1);
    for (const size_t row : rows) {
        removed_below[row + 1] = 1;
    }
    std::partial_sum(removed_below.begin(), removed_below.end(), removed_below.begin());
    const auto shift = [&](size_t id) { return removed_below[std::min(id, ntotal)]; };

    ListChange change;
    change.removed = entries_where(
        lists_.first(), [&](size_t id) { return id < ntotal && shift(id) != shift(id + 1); });
    change.renumber = [&](CodeStore& list) {
        list.change_ids([&](idx_t id) { return id < 0 ? id : id - shift(id); });
    };
    // The wrapper removes the rows that are in no list too, and aborts if the counts differ.
    const size_t listed = row_count(change.removed);
    const size_t unlisted =
        std::min(lists_.contents().unlisted, rows.size() - std::min(rows.size(), listed));
    change.more_unlisted = -static_cast<ptrdiff_t>(unlisted);
    commit(lists_.prepare(std::move(change)));
    return listed + unlisted;
}

size_t IVFRBEImpl::remove_ids(const Selector& selector) {
    const auto writer_lock = locks_.writer_lock();
    if (holds_floats()) {
        const size_t before = pending_.size();
        set_pending(pending_.without(selector));
        return before - pending_.size();
    }
    if (selector.translated) {
        return remove_rows(AdmittedRows(selector, lists_.ntotal()).numbers());
    }
    ListChange change;
    change.removed = selected_entries(selector);
    const size_t count = row_count(change.removed);
    if (count > 0) {
        commit(lists_.prepare(std::move(change)));
    }
    return count;
}

void IVFRBEImpl::reset() {
    const auto writer_lock = locks_.writer_lock();
    clear(prepare_empty_lists(coding_, lists_.first().size()));
}

}  // namespace faiss_bebr
