#include "faiss_bebr/index/ivf/lists.h"

#include <algorithm>
#include <numeric>
#include <unordered_map>
#include <utility>

#include "faiss_bebr/base/error.h"
#include "faiss_bebr/index/ivf/list_lengths.h"

namespace faiss_bebr {

namespace {

/// The heads of a longer list may not stay in the cache. Set by the `updates` benchmark.
constexpr size_t kMostPrefetchedRows = 2048;

/// May throw, and changes nothing that can be seen. After it, apply_change cannot throw.
void reserve_change(const ListChange& change, Stores& lists) {
    const bool grows = change.added.growth() > 0 || change.merged != nullptr;
    for (const auto& [list, rows] : change.removed) {
        if (!grows) {
            lists[list].reserve_erase_unordered(rows);
        }
        for (size_t i = 0; grows && i < rows.size(); ++i) {
            lists[list].reserve_change(rows[i]);
            lists[list].reserve_change(lists[list].size() - 1 - i);
        }
    }
    for (size_t list = 0; change.renumber && list < lists.size(); ++list) {
        for (size_t i = 0; i < lists[list].size(); i += CodeStore::kSegmentRows) {
            lists[list].reserve_change(i);
        }
    }
    for (size_t list = 0; change.merged != nullptr && list < lists.size(); ++list) {
        lists[list].reserve_more(change.merged->first[list].size());
    }
    change.added.reserve(lists);
}

/// @param map  null, or one that can follow the change entry by entry
void apply_change(const ListChange& change, Stores& lists, DirectMapView* map) {
    change.added.apply(lists, map);
    for (size_t list = 0; change.merged != nullptr && list < lists.size(); ++list) {
        lists[list].append(change.merged->first[list], change.add_id);
    }
    const std::vector<ListRows>& removed = change.removed;
    for (size_t i = 0; map != nullptr && change.added.growth() == 0 && i < removed.size(); ++i) {
        map->erase(lists[removed[i].list], removed[i].rows);
    }
    // With a gap in most blocks, nearly all heads of a list are written to.
    const auto if_dense = [&](const ListRows& gaps) {
        const size_t most = std::min(kMostPrefetchedRows, gaps.rows.size() * kBlockRows);
        return lists[gaps.list].size() <= most ? &lists[gaps.list] : nullptr;
    };
    for (size_t i = 0; i < removed.size(); ++i) {
        const auto& [list, rows] = removed[i];
        lists[list].erase_unordered(rows,
                                    i + 1 < removed.size() ? if_dense(removed[i + 1]) : nullptr);
        lists[list].release_spare_room();
        if (map != nullptr) {
            map->record(list, lists[list], rows);
        }
    }
    for (size_t list = 0; change.renumber && list < lists.size(); ++list) {
        change.renumber(lists[list]);
    }
}

/// Whether a direct map cannot follow the change entry by entry, and must be filled anew.
bool needs_new_map(const ListChange& change, DirectMapType type) {
    const bool only_removes = !change.removed.empty() && change.added.growth() == 0;
    return change.updates_host && type != DirectMapType::None &&
           (change.merged != nullptr || change.renumber ||
            (only_removes && type == DirectMapType::Array));
}

}  // namespace

size_t row_count(const std::vector<ListRows>& rows) {
    return std::accumulate(rows.begin(), rows.end(), size_t{0},
                           [](size_t sum, const ListRows& some) { return sum + some.rows.size(); });
}

std::vector<ListRows> entries_at(const std::vector<EntryPosition>& positions) {
    std::vector<ListRows> entries;
    std::unordered_map<size_t, size_t> place_of_list;
    for (const EntryPosition& position : positions) {
        const auto [place, is_new] = place_of_list.try_emplace(position.list, entries.size());
        if (is_new) {
            entries.push_back({position.list, {}});
        }
        entries[place->second].rows.push_back(position.offset);
    }
    for (auto& [list, rows] : entries) {
        std::sort(rows.begin(), rows.end());
        rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
    }
    return entries;
}

ListRows ListRows::range(size_t list, size_t first, size_t n) {
    RowNumbers rows(n);
    std::iota(rows.begin(), rows.end(), first);
    return {list, std::move(rows)};
}

std::vector<EntryPosition> IVFLists::find(const char* call, size_t n, const idx_t* ids) const {
    const DirectMapView map(host_);
    require(map.type() != DirectMapType::None, call,
            ": inverted lists need a direct map to find an id; call make_direct_map first");
    std::vector<EntryPosition> positions(n);
    for (size_t i = 0; i < n; ++i) {
        const std::optional<EntryPosition> position = map.find(ids[i], first());
        require(position.has_value(), call, ": unknown id ", ids[i]);
        positions[i] = *position;
    }
    return positions;
}

IVFLists::Prepared IVFLists::prepare(ListChange change) const {
    Prepared next;
    next.stored_ = stored_ + change.added.growth() - row_count(change.removed);
    next.unlisted_ = contents_.unlisted + change.more_unlisted;
    next.changed_ = change.added.growth() + row_count(change.removed) +
                    (change.added.overwrites() ? change.added.entries().n : 0);
    next.appends_ =
        next.changed_ == change.added.growth() && change.merged == nullptr && !change.renumber;
    if (!contents_.lengths.empty() && !next.appends_) {
        std::vector<ListLength>& lengths = next.lengths_.emplace(contents_.lengths);
        join(lengths, change.added.entries(), change.added_lengths, change.added_lengths.size());
        for (size_t list = 0; list < change.merged_lengths.size(); ++list) {
            join(lengths[list], change.merged_lengths[list]);
        }
    }
    if (change.merged != nullptr) {
        next.changed_ += change.merged->stored();
        next.stored_ += change.merged->stored();
        next.unlisted_ += change.merged->unlisted;
    }
    next.change_ = std::move(change);
    if (!contents_.second.empty()) {
        prepare_second_entries(next);
    }
    if (const DirectMapType type = map().type(); needs_new_map(next.change_, type)) {
        // Filling a map can fail, so the change is made on a copy.
        Stores& lists = next.first_.emplace(first());
        reserve_change(next.change_, lists);
        apply_change(std::exchange(next.change_, {}), lists, nullptr);
        next.map_.emplace(type, lists, next.stored_ + next.unlisted_);
    }
    return next;
}

IVFLists::Prepared IVFLists::prepare(ListContents contents, std::optional<DirectMapType> map) {
    Prepared next;
    next.stored_ = contents.stored();
    next.unlisted_ = contents.unlisted;
    next.change_.updates_host = map.has_value();
    if (map) {
        next.map_.emplace(*map, contents.first, next.stored_ + next.unlisted_);
    }
    next.lengths_ = std::move(contents.lengths);
    next.first_ = std::move(contents.first);
    next.second_ = std::move(contents.second);
    return next;
}

void IVFLists::commit(Prepared& next) {
    const ListChange& change = next.change_;
    DirectMapView map(host_);
    const bool map_follows = change.updates_host && map.type() != DirectMapType::None;
    reserve_change(change, contents_.first);
    next.second_added_.reserve(contents_.second);
    // Last, since the places can be seen.
    if (const NewEntries& added = change.added.entries(); map_follows && added.n > 0) {
        map.reserve(added.n, added.ids, added.lists, next.stored_ + next.unlisted_);
    }

    // Nothing throws from here on.
    apply_change(change, contents_.first, map_follows ? &map : nullptr);
    next.second_added_.apply(contents_.second, nullptr);
    if (next.first_) {
        contents_.first.swap(*next.first_);
    }
    if (next.second_) {
        contents_.second.swap(*next.second_);
    }
    if (next.map_) {
        map.take(*next.map_);
    }
    if (next.lengths_) {
        contents_.lengths.swap(*next.lengths_);
    } else {
        join(contents_.lengths, change.added.entries(), change.added_lengths,
             change.added_lengths.size());
    }
    lengths_differ_widely_ = differ_widely(contents_.lengths);
    stored_ = next.stored_;
    contents_.unlisted = next.unlisted_;
    if (change.updates_host) {
        host_.sync_fields(ntotal(), !first().empty());
    }
}

}  // namespace faiss_bebr
