#include "faiss_bebr/index/ivf/insertion.h"

#include <algorithm>

namespace faiss_bebr {

Insertion::Insertion(const NewEntries& entries, const Stores& lists, std::optional<size_t> offset)
    : entries_(entries), overwrites_(offset.has_value()) {
    order_.reserve(entries.n);
    for (size_t i = 0; i < entries.n; ++i) {
        if (entries.lists[i] >= 0) {
            order_.push_back(i);
        }
    }
    const auto by_list = [&](size_t a, size_t b) { return entries.lists[a] < entries.lists[b]; };
    if (!std::is_sorted(order_.begin(), order_.end(), by_list)) {
        std::stable_sort(order_.begin(), order_.end(), by_list);
    }
    for (const size_t entry : order_) {
        if (const size_t list = entries.lists[entry]; runs_.empty() || runs_.back().list != list) {
            runs_.push_back({list, offset.value_or(lists[list].size()), 0});
        }
        ++runs_.back().count;
    }
}

std::vector<idx_t> Insertion::positions() const {
    std::vector<idx_t> positions(entries_.n, -1);
    auto entry = order_.begin();
    for (const auto& [list, offset, count] : runs_) {
        for (size_t i = offset; i < offset + count; ++i, ++entry) {
            positions[*entry] = EntryPosition{list, i}.packed();
        }
    }
    return positions;
}

void Insertion::reserve(Stores& lists) const {
    for (const auto& [list, offset, count] : runs_) {
        for (size_t i = offset; overwrites_ && i < offset + count; ++i) {
            lists[list].reserve_change(i);
        }
        lists[list].reserve_more(overwrites_ ? 0 : count);
    }
}

void Insertion::apply(Stores& lists, DirectMapView* map) const {
    auto entry = order_.begin();
    for (const auto& [list, offset, count] : runs_) {
        lists[list].grow(overwrites_ ? 0 : count);
        for (size_t i = offset; i < offset + count; ++i, ++entry) {
            lists[list].put(i, entries_.codes + *entry * entries_.stride, entries_.ids[*entry]);
            if (map != nullptr) {
                map->record(entries_.ids[*entry], {list, i});
            }
        }
    }
}

}  // namespace faiss_bebr
