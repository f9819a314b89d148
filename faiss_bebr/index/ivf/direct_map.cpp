#include "faiss_bebr/index/ivf/direct_map.h"

#include <algorithm>

#include "faiss_bebr/base/random.h"

namespace faiss_bebr {

namespace {

constexpr idx_t kUnknown = -1;

/// Calls visit(i, id_of(i)) for each i below n. A look-up in the hash table is three cache misses
/// in a row, so those of several ids are started side by side.
template <class IdOf, class Visit>
void for_each_prefetched(const std::unordered_map<idx_t, idx_t>& table, size_t n, const IdOf& id_of,
                         const Visit& visit) {
    constexpr size_t kGroup = 32;
    idx_t ids[kGroup];
    for (size_t first = 0; first < n; first += kGroup) {
        const size_t count = std::min(kGroup, n - first);
        for (size_t i = 0; i < count; ++i) {
            ids[i] = id_of(first + i);
        }
        for (size_t i = 0; i < count && !table.empty(); ++i) {
            const size_t bucket = table.bucket(ids[i]);
            if (const auto entry = table.begin(bucket); entry != table.end(bucket)) {
                prefetch_line(&*entry);
            }
        }
        for (size_t i = 0; i < count; ++i) {
            visit(first + i, ids[i]);
        }
    }
}

}  // namespace

std::vector<EntryPosition> sample_entries(const Stores& lists, size_t n, uint64_t seed) {
    size_t stored = 0;
    for (const CodeStore& list : lists) {
        stored += list.size();
    }
    std::vector<EntryPosition> positions;
    size_t list = 0;
    size_t before = 0;
    for (const size_t rank : Random(seed).sample(stored, n)) {
        for (; rank >= before + lists[list].size(); ++list) {
            before += lists[list].size();
        }
        positions.push_back({list, rank - before});
    }
    return positions;
}

DirectMapContents::DirectMapContents(DirectMapType wanted, const Stores& lists, size_t ntotal)
    : type(wanted) {
    if (type == DirectMapType::Array) {
        for_each_entry(lists, [&](idx_t id, EntryPosition /*position*/) {
            type = static_cast<size_t>(id) < ntotal ? type : DirectMapType::Hashtable;
        });
    }
    array.resize(type == DirectMapType::Array ? ntotal : 0, kUnknown);
    if (type != DirectMapType::None) {
        for_each_entry(lists, [&](idx_t id, EntryPosition position) {
            (type == DirectMapType::Array ? array[id] : hashtable[id]) = position.packed();
        });
    }
}

std::optional<EntryPosition> DirectMapView::find(idx_t id, const Stores& lists) const {
    idx_t value = kUnknown;
    if (type_ == DirectMapType::Array && static_cast<size_t>(id) < tables_.array.size()) {
        value = tables_.array[id];
    } else if (type_ == DirectMapType::Hashtable) {
        const auto entry = tables_.hashtable.find(id);
        value = entry != tables_.hashtable.end() ? entry->second : kUnknown;
    }
    const EntryPosition position = EntryPosition::unpacked(value);
    return position.exists_in(lists) ? std::optional(position) : std::nullopt;
}

std::optional<std::vector<EntryPosition>> DirectMapView::find_listed(const idx_t* listed, size_t n,
                                                                     const Stores& lists,
                                                                     size_t stored) const {
    if (type_ != DirectMapType::Hashtable || tables_.hashtable.size() != stored) {
        return std::nullopt;
    }
    std::vector<EntryPosition> positions;
    positions.reserve(std::min(n, stored));
    std::vector<idx_t> ids;
    ids.reserve(positions.capacity());
    for_each_prefetched(
        tables_.hashtable, n, [&](size_t i) { return listed[i]; },
        [&](size_t /*i*/, idx_t id) {
            if (const auto entry = tables_.hashtable.find(id); entry != tables_.hashtable.end()) {
                positions.push_back(EntryPosition::unpacked(entry->second));
                ids.push_back(id);
            }
        });
    for (size_t i = 0; i < ids.size(); ++i) {
        if (!positions[i].has_id(lists, ids[i])) {
            return std::nullopt;  // The lists were changed behind the map's back.
        }
    }
    return positions;
}

void DirectMapView::reserve(size_t n, const idx_t* ids, const idx_t* lists, size_t ntotal) {
    if (type_ == DirectMapType::Array && ntotal > tables_.array.size()) {
        if (ntotal > tables_.array.capacity()) {
            tables_.array.reserve(std::max(ntotal, tables_.array.size() / 8 * 9));
        }
        tables_.array.resize(ntotal, kUnknown);
    }
    size_t i = 0;
    try {
        for (; type_ == DirectMapType::Hashtable && i < n; ++i) {
            if (lists[i] >= 0) {
                tables_.hashtable.try_emplace(ids[i], kUnknown);
            }
        }
    } catch (...) {
        while (i-- > 0) {
            const auto entry = tables_.hashtable.find(ids[i]);
            if (entry != tables_.hashtable.end() && entry->second == kUnknown) {
                tables_.hashtable.erase(entry);
            }
        }
        throw;
    }
}

void DirectMapView::record(idx_t id, EntryPosition position) {
    if (type_ == DirectMapType::Hashtable) {
        if (const auto entry = tables_.hashtable.find(id); entry != tables_.hashtable.end()) {
            entry->second = position.packed();
        }
    } else if (type_ == DirectMapType::Array && static_cast<size_t>(id) < tables_.array.size()) {
        tables_.array[id] = position.packed();
    }
}

void DirectMapView::record(size_t list, const CodeStore& entries, const RowNumbers& rows) {
    for_each_prefetched(
        tables_.hashtable,
        std::lower_bound(rows.begin(), rows.end(), entries.size()) - rows.begin(),
        [&](size_t i) { return entries.id(rows[i]); },
        [&](size_t i, idx_t id) {
            record(id, {list, rows[i]});
        });
}

void DirectMapView::erase(const CodeStore& entries, const RowNumbers& rows) {
    for_each_prefetched(
        tables_.hashtable, rows.size(), [&](size_t i) { return entries.id(rows[i]); },
        [&](size_t /*i*/, idx_t id) { tables_.hashtable.erase(id); });
}

void DirectMapView::take(DirectMapContents& contents) {
    tables_.array.swap(contents.array);
    tables_.hashtable.swap(contents.hashtable);
    if (contents.type != type_) {
        IVFSettings settings = host_.settings();
        settings.direct_map = type_ = contents.type;
        host_.set_settings(settings);
    }
}

}  // namespace faiss_bebr
