#include "faiss_bebr/index/ivf/admitted_entries.h"

#include <algorithm>

namespace faiss_bebr {

AdmittedEntries::AdmittedEntries(const AdmittedIds& ids, const Stores& lists)
    : ids_(ids), lists_(lists), known_(lists.size(), {0, kUnknown, kUnknown}) {
    words_.reserve(1024);
}

void AdmittedEntries::prefetch(size_t list) const {
    /// The hardware goes on by itself after so many.
    constexpr size_t kMostIds = 256;
    if (known_[list].count == kUnknown && lists_[list].size() > 0) {
        const CodeStore::View view = lists_[list].segment(0);
        prefetch_bytes(view.ids, std::min(view.size, kMostIds) * sizeof(idx_t));
    }
}

size_t AdmittedEntries::count(size_t list) {
    if (known_[list].count == kUnknown) {
        const CodeStore& store = lists_[list];
        const size_t first = words_.size();
        words_.resize(first + divide_up(store.size(), kBlockRows));
        for (size_t index = 0; index < store.segment_count(); ++index) {
            const CodeStore::View view = store.segment(index);
            ids_.write_mask(view.ids, view.size,
                            &words_[first + index * CodeStore::kSegmentRows / kBlockRows]);
        }
        known_[list].first_word = first;
        known_[list].count = count_bits(words_.data() + first, store.size());
    }
    return known_[list].count;
}

size_t AdmittedEntries::count_second(size_t list, const CodeStore& second) {
    if (known_[list].second_count == kUnknown) {
        const Selector selector = ids_.selector();
        size_t count = 0;
        for_each_id(second, [&](idx_t id, size_t /*row*/) {
            const EntryPosition first = EntryPosition::unpacked(id);
            count +=
                first.exists_in(lists_) && selector.is_member(lists_[first.list].id(first.offset));
        });
        known_[list].second_count = count;
    }
    return known_[list].second_count;
}

}  // namespace faiss_bebr
