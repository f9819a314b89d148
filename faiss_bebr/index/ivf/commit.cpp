#include <algorithm>
#include <utility>

#include "faiss_bebr/index/ivf/ivf_rbe_impl.h"
#include "faiss_bebr/index/ivf/list_lengths.h"

namespace faiss_bebr {

void IVFRBEImpl::apply(IVFLists::Prepared& change, ListDraft* draft,
                       FunctionRef<void()> on_applied) {
    const float* const centroids = draft != nullptr ? draft->new_centroids() : nullptr;
    const size_t nlist = centroids != nullptr ? draft->contents().first.size() : nlist_;
    PendingEntries no_floats{spec_.d};
    const auto lock = locks_.exclusive_lock();
    if (centroids != nullptr) {
        // A flat quantizer keeps its memory when it is reset. So only the first call can fail, and
        // with new centroids, nothing below does.
        if (const size_t held = host_.quantizer().ntotal; held > 0) {
            host_.fill_quantizer(std::max(nlist, held + 1) - held, centroids);
            host_.reset_quantizer();
        }
        host_.fill_quantizer(nlist, centroids);
        coarse_.forget();
        host_.set_nlist(nlist_ = nlist);
    }
    lists_.commit(change);
    if (draft != nullptr) {
        draft->swap_coding(coding_);
    }
    std::swap(pending_, no_floats);
    on_applied();
}

void IVFRBEImpl::commit(ListDraft& draft, ListChange change) {
    const NewEntries added = change.added.entries();
    const size_t changed = change.added.entries().n + row_count(change.removed) +
                           (change.merged != nullptr ? change.merged->stored() : 0);
    if (!draft.has_copy()) {
        IVFLists::Prepared prepared = lists_.prepare(std::move(change));
        const size_t listed = prepared.changed_entries();
        return commit(std::move(prepared), &draft, listed, added);
    }
    draft.apply(std::move(change));
    commit(prepare_contents(draft), &draft, changed, added);
}

void IVFRBEImpl::commit(IVFLists::Prepared change, ListDraft* draft, size_t changed,
                        const NewEntries& added) {
    // The upkeep of a growing index moves the entries that were appended.
    const ListChange* const appending = grows_ ? nullptr : change.appending();
    // A fit that leaves out the last entries needs the lengths from before them.
    std::vector<ListLength> lengths;
    if (appending != nullptr && recall_.falls_due_within(changed)) {
        lengths = lists_.contents().lengths;
    }
    const bool is_whole = change.updates_host();
    std::optional<size_t> left_out;
    apply(change, draft, [&] {
        const size_t appended = appending != nullptr ? changed : 0;
        left_out = recall_.count({lists_.stored(), appended, changed - appended});
        growth_.changes += changed;
        for (size_t i = 0; grows_ && i < added.n; ++i) {
            if (added.lists[i] >= 0) {
                ++growth_.arrivals[added.lists[i]];
            }
        }
    });
    // Whoever writes through faiss::InvertedLists expects the entries to stay where they are.
    if (is_whole) {
        tend();
    }
    if (!left_out || !recall_.get(host_.settings().nprobe)) {
        return;
    }
    if (appending == nullptr) {
        return refit();
    }

    size_t seen = added.n;
    for (size_t left = *left_out; left > 0;) {
        left -= added.lists[--seen] >= 0 ? 1 : 0;
    }
    join(lengths, added, appending->added_lengths, seen);
    fit_rule(lengths, added.lists + seen, added.n - seen);
}

}  // namespace faiss_bebr
