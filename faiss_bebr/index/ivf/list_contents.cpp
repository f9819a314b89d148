#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/ivf/lists.h"

// Makes new contents from old ones, keeping the second entries in step with the first.

namespace faiss_bebr {

namespace {

constexpr uint32_t kDropped = UINT32_MAX;

/// What becomes of the places of dropped entries: CodeStore::erase_unordered fills them with the
/// last entries, CodeStore::erase closes them, and an overwrite leaves them.
enum class Gaps { Filled, Closed, Left };

std::vector<size_t> sizes_of(const Stores& lists) {
    std::vector<size_t> sizes(lists.size());
    std::transform(lists.begin(), lists.end(), sizes.begin(),
                   [](const CodeStore& list) { return list.size(); });
    return sizes;
}

/// Where each entry of a list goes when some are dropped.
std::vector<uint32_t> offsets_after(size_t size, const RowNumbers& dropped, Gaps gaps) {
    std::vector<uint32_t> offsets(size);
    std::iota(offsets.begin(), offsets.end(), 0);
    for (const size_t row : dropped) {
        offsets[row] = kDropped;
    }
    auto gap = dropped.begin();
    for (size_t from = size; gaps == Gaps::Filled && from-- > size - dropped.size();) {
        offsets[from] = offsets[from] == kDropped ? kDropped : *gap++;
    }
    for (size_t from = 0, to = 0; gaps == Gaps::Closed && from < size; ++from) {
        offsets[from] = offsets[from] == kDropped ? kDropped : to++;
    }
    return offsets;
}

StoreLayout second_layout(StoreLayout first) {
    first.sign_bytes = first.head_bytes;
    return first;
}

/// Writes the code of a second entry: that of its first entry without the tail.
void cut_tail(const uint8_t* code, const StoreLayout& first, const StoreLayout& second,
              uint8_t* out) {
    std::memcpy(out, code, second.head_bytes);
    std::memcpy(out + second.head_bytes, code + first.sign_bytes, second.extra_bytes());
}

/// Drops the second entries of dropped first entries, and lets the others follow theirs. It reads
/// the id of every second entry.
/// @param sizes  of the lists before the entries are dropped
void relocate(Stores& second, const std::vector<size_t>& sizes,
              const std::vector<ListRows>& dropped, Gaps gaps) {
    std::vector<std::vector<uint32_t>> offsets(sizes.size());  // empty where nothing moves
    for (const auto& [list, rows] : dropped) {
        offsets[list] = offsets_after(sizes[list], rows, gaps);
    }
    // -1 if the first entry is dropped, or never was there.
    const auto id_after = [&](idx_t id) -> idx_t {
        const auto [list, offset] = EntryPosition::unpacked(id);
        if (list >= sizes.size() || offset >= sizes[list]) {
            return -1;
        }
        const size_t after = offsets[list].empty() ? offset : offsets[list][offset];
        return after == kDropped ? -1 : EntryPosition{list, after}.packed();
    };
    RowNumbers orphans;
    for (CodeStore& store : second) {
        orphans.clear();
        bool any_moves = false;
        for_each_id(store, [&](idx_t id, size_t row) {
            if (const idx_t after = id_after(id); after >= 0) {
                any_moves = any_moves || after != id;
            } else {
                orphans.push_back(row);
            }
        });
        if (!orphans.empty()) {
            store.erase_unordered(orphans);
            store.release_spare_room();
        }
        if (any_moves) {
            store.change_ids(id_after);
        }
    }
}

/// Appends the second entries of other lists, whose heads may have another length.
/// @param offsets  for each list, where the other's first entries start in ours
void append_second_entries(Stores& second, const ListContents& other,
                           const std::vector<size_t>& offsets) {
    std::vector<uint8_t> whole(other.first[0].layout().code_size() + sizeof(CentreNumber));
    std::vector<uint8_t> codes;
    std::vector<idx_t> ids;
    for (size_t list = 0; list < second.size(); ++list) {
        const CodeStore& from = other.second[list];
        const StoreLayout& layout = second[list].layout();
        codes.resize(from.size() * layout.code_size());
        ids.clear();
        for (size_t i = 0; i < from.size(); ++i) {
            EntryPosition position = EntryPosition::unpacked(from.id(i));
            if (!position.exists_in(other.first)) {
                continue;
            }
            uint8_t* const code = &codes[ids.size() * layout.code_size()];
            if (from.layout() == layout) {
                from.get(i, code);
            } else {
                other.first[position.list].get(position.offset, whole.data());
                cut_tail(whole.data(), other.first[0].layout(), layout, code);
            }
            position.offset += offsets[position.list];
            ids.push_back(position.packed());
        }
        second[list].append(ids.size(), codes.data(), layout.code_size(), ids.data());
    }
}

}  // namespace

ListContents ListContents::empty(const Options& options, size_t nlist, const StoreLayout& layout) {
    return {Stores(nlist, CodeStore(layout)),
            Stores(options.lists_per_vector > 1 ? nlist : 0, CodeStore(second_layout(layout)))};
}

ListContents ListContents::of(const IndexState& state, const StoreLayout& layout) {
    ListContents contents = state.stores.empty()
                                ? empty(state.options, state.trained ? state.nlist : 0, layout)
                                : ListContents{state.stores, state.second_stores};
    contents.unlisted = state.unlisted;
    contents.lengths = state.list_lengths;
    const auto is_valid = [](const ListLength& own) {
        return std::isfinite(own.longest) && std::isfinite(own.mean) && own.count >= 0 &&
               std::isfinite(own.count);
    };
    require(contents.lengths.empty() ||
                (contents.lengths.size() == contents.first.size() &&
                 std::all_of(contents.lengths.begin(), contents.lengths.end(), is_valid)),
            "the index is corrupted: the lengths of its lists do not fit them");
    const auto suits = [&](const CodeStore& store) {
        return store.layout() == second_layout(contents.first[0].layout());
    };
    const size_t count = state.options.lists_per_vector > 1 ? contents.first.size() : 0;
    require(contents.second.size() == count &&
                std::all_of(contents.second.begin(), contents.second.end(), suits),
            "the index is corrupted: its second entries do not fit its lists");
    return contents;
}

size_t ListContents::stored() const {
    return std::accumulate(first.begin(), first.end(), size_t{0},
                           [](size_t sum, const CodeStore& list) { return sum + list.size(); });
}

void ListContents::resize(size_t nlist) {
    first.resize(nlist, CodeStore(first[0].layout()));
    second.resize(second.empty() ? 0 : nlist, CodeStore(second_layout(first[0].layout())));
    lengths.resize(lengths.empty() ? 0 : nlist);
}

ListContents ListContents::rearranged(const Options& options, const StoreLayout& layout) const {
    ListContents next = empty(options, first.size(), layout);
    next.unlisted = unlisted;
    next.lengths = lengths;
    for (size_t list = 0; list < first.size(); ++list) {
        next.first[list] = first[list].rearranged(layout);
    }
    if (!next.second.empty() && !second.empty()) {
        if (first[0].layout() == layout) {
            next.second = second;
        } else {
            append_second_entries(next.second, *this, std::vector<size_t>(first.size()));
        }
    }
    return next;
}

ListContents ListContents::without(const std::vector<ListRows>& dropped) const {
    ListContents rest{first, second};
    for (const auto& [list, rows] : dropped) {
        rest.first[list].erase(rows);
        rest.first[list].release_spare_room();
    }
    if (!second.empty()) {
        relocate(rest.second, sizes_of(first), dropped, Gaps::Closed);
    }
    return rest;
}

ListContents ListContents::permuted(const std::vector<size_t>& order) const {
    ListContents next = *this;
    std::vector<size_t> new_numbers(first.size(), first.size());
    for (size_t list = 0; list < first.size(); ++list) {
        next.first[list] = first.at(order.at(list));
        new_numbers[order[list]] = list;
        if (!lengths.empty()) {
            next.lengths[list] = lengths[order[list]];
        }
    }
    for (size_t list = 0; list < second.size(); ++list) {
        next.second[list] = second[order[list]];
        next.second[list].change_ids([&](idx_t id) {
            const auto [own, offset] = EntryPosition::unpacked(id);
            return EntryPosition{own < first.size() ? new_numbers[own] : own, offset}.packed();
        });
    }
    return next;
}

void IVFLists::prepare_second_entries(Prepared& next) const {
    const ListChange& change = next.change_;
    const NewEntries& added = change.added.entries();
    const StoreLayout& layout = contents_.second[0].layout();
    const size_t stride = layout.code_size();
    next.second_ids_ = change.added.positions();
    next.second_codes_ = std::make_unique<uint8_t[]>(added.n * stride);
    uint8_t* const codes = next.second_codes_.get();
    for (size_t i = 0; i < added.n; ++i) {
        cut_tail(added.codes + i * added.stride, first()[0].layout(), layout, codes + i * stride);
    }
    const NewEntries entries{added.n, codes, stride, next.second_ids_.data(),
                             change.second_lists.data()};
    if (!change.added.overwrites() && change.merged == nullptr && change.removed.empty()) {
        // Nothing moves, so no copy is needed, and the cost is that of the new rows alone.
        next.second_added_ = Insertion(entries, contents_.second);
        return;
    }
    Stores& second = next.second_.emplace(contents_.second);
    std::vector<size_t> sizes = sizes_of(first());
    for (const auto& [list, offset, count] : change.added.runs()) {
        if (change.added.overwrites()) {
            relocate(second, sizes, {ListRows::range(list, offset, count)}, Gaps::Left);
        } else {
            sizes[list] += count;
        }
    }
    const Insertion insertion(entries, second);
    insertion.reserve(second);
    insertion.apply(second, nullptr);
    if (change.merged != nullptr) {
        append_second_entries(second, *change.merged, sizes);
    }
    if (!change.removed.empty()) {
        relocate(second, sizes, change.removed, Gaps::Filled);
    }
}

}  // namespace faiss_bebr
